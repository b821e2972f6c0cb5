"""Problem files and the built-in cases, which are problem files too."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data.text import read_text
from ..errors import InputError, unknown
from .document import KEYS, Document, Table, require_table
from .equation import Problem
from .tomltext import read_toml

MAX_BYTES = 1 << 20
"""The largest problem file. Bulky data belong in files of their own, so this only stops a file given by mistake."""
CASES = Path(__file__).with_name("cases")


def case_files() -> dict[str, Path]:
    """Return the file of each built-in case, by the case's name."""
    return {path.stem: path for path in sorted(CASES.glob("*.toml"))}


def load_problem(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem from a TOML file, or a built-in case by its name.

    It is not collective: each rank that calls it reads the file by itself. Expressions are parsed and never evaluated
    by Python, so a problem file can run no code.

    Parameters
    ----------
    source
        The path of a problem file, or the name of a case that `biharm cases` lists. A file wins over a case with the
        same name. Paths inside the file are relative to the file's folder.
    overrides
        Values that replace the file's, as `--set` does on the command line. A plain key names a parameter, as in
        `{"k": 40}`. A dotted key names any key of the file, as in `{"equation.alpha": 1}` or `{"boundary.xmin.u": 1}`.

    Returns
    -------
    Problem
        The problem, named after its file. It is a `Plate` if the file has the table `[plate]`, a `Flow` if it has
        `[flow]`, and a `PhaseField` if it has `[phase_field]`.

    Raises
    ------
    InputError
        If there is no such file or case, if the file is not TOML, or if a key or a value cannot be used.

    Examples
    --------
    >>> load_problem("clamped-cube", {"domain.grid": 16})
    <Problem 'clamped-cube' on [0, 1] × [0, 1] × [0, 1], clamped, grid 16×16×16>

    >>> from pathlib import Path
    >>> _ = Path("beam.toml").write_text('''
    ... [parameters]
    ... span = 2
    ... [domain]
    ... x = [0, "span"]
    ... [plate]
    ... rigidity = 1
    ... ''')
    >>> load_problem("beam.toml", {"span": 5})
    <Plate 'beam' on [0, 5], clamped>
    """
    path = _find_file(source)
    content = read_toml(read_text(path, MAX_BYTES), str(path))
    try:
        content = _normalise_keys(content)
        if overrides:
            for key, value in overrides.items():
                _override(content, key, value)
        problem = Document(content, path.parent).problem(name=path.stem)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    record = {**problem.statement.record, "document": content}
    problem.statement = replace(problem.statement, record=record)
    return problem


def _find_file(source: str | os.PathLike[str]) -> Path:
    """Return the path that `source` stands for. A missing file with an ending is left for the reader to refuse."""
    path = Path(source)
    if os.path.isfile(path):
        return path
    cases = case_files()
    case_name = str(source).lower()
    if case_name in cases:
        return cases[case_name]
    if not os.path.exists(path) and not path.suffix:
        raise unknown("case or file", source, cases)
    return path


def _normalise_keys(value: Any) -> Any:
    """Return a value with all its keys in lower case and in one spelling.

    The names of parameters are left alone, so that E and e can differ. So are those of load cases and combinations.
    """
    if isinstance(value, list):
        return [_normalise_keys(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = key.lower().replace("-", "_").replace("center", "centre")
        if name in table:
            raise InputError(f"the key {name!r} is given twice, in different spellings")
        if name in ("parameters", "combinations"):
            table[name] = item
        elif name == "load_cases" and isinstance(item, Mapping):
            table[name] = {case: _normalise_keys(loads) for case, loads in item.items()}
        else:
            table[name] = _normalise_keys(item)
    return table


def _override(content: Table, dotted_key: str, value: Any) -> None:
    """Set one parameter or key in a file's content."""
    *path, key = dotted_key.strip().split(".")
    is_named = bool(path) and path[0].lower() in ("load_cases", "combinations")
    path = [name if is_named and depth == 1 else name.lower() for depth, name in enumerate(path)]
    if not path:
        _override_parameter(content, key, value, may_be_new=False)
    elif path == ["parameters"]:
        _override_parameter(content, key, value, may_be_new=True)
    elif path[0] == "combinations":
        _table_at(content, path)[key] = value
    elif path == ["load_cases"]:
        _table_at(content, path)[key] = _normalise_keys(value)
    else:
        table = _table_at(content, path)
        table[key.lower().replace("-", "_")] = _normalise_keys(value)


def _override_parameter(content: Table, name: str, value: Any, may_be_new: bool) -> None:
    """Set a parameter. Its name may be in any letter case, if only one parameter fits."""
    parameters = require_table(content.get("parameters", {}), "[parameters]")
    if name not in parameters:
        matches = [known for known in parameters if known.lower() == name.lower()]
        if len(matches) == 1:
            name = matches[0]
        elif not may_be_new:
            raise _unknown_parameter(name, parameters)
    content["parameters"] = parameters | {name: value}


def _unknown_parameter(name: str, parameters: Table) -> InputError:
    """Return the error for an override that names no parameter. It may be a key without its table."""
    for section, keys in KEYS.items():
        if name.lower() in keys:
            return InputError(f"there is no parameter {name!r}; did you mean {section}.{name.lower()}?")
    return unknown("parameter", name, parameters)


def _table_at(content: Table, path: list[str]) -> Table:
    """Return the table at a path of keys, and create those on the way that are missing."""
    table = content
    for name in path:
        if table is content.get("boundary"):
            # A face whose data are set keeps the type that it had, which may be a bare word or the default.
            face = table.get(name, table.get("default", "no-slip" if "flow" in content else "clamped"))
            table[name] = dict(face) if isinstance(face, dict) else {"type": face}
        table = require_table(table.setdefault(name, {}), name)
    return table
