"""Problem files and the built-in cases, which are problem files too."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from ..data.grid import AXES, Box
from ..data.parser import number
from ..data.tables import File
from ..data.text import read_text
from ..errors import InputError, unknown
from ..shapes.figures import Circle, Ellipse, Figure, Polygon, Rectangle
from .boundary import Condition, condition_type
from .equation import Problem
from .inputs import read_parameters
from .loads import LineLoad, PatchLoad, PointLoad
from .plate import Plate
from .supports import LineSupport, PointSupport, Support
from .tomltext import read_toml

FORMAT = 1
MAX_BYTES = 1 << 20
CASES = Path(__file__).with_name("cases")

_LOADS = ["point_loads", "patch_loads"]
_OF_PLATES = ["line_loads", "density", "gravity", "compression", "supports"]
KEYS = {
    "domain": [*AXES, "grid"],
    "equation": ["type", "alpha", "beta", "gamma", "f", "exact", *_LOADS],
    "plate": ["rigidity", "young", "poisson", "thickness", "tension", "foundation", "load", *_LOADS, *_OF_PLATES],
    "boundary": ["default", *(axis + end for axis in AXES for end in ("min", "max"))],
    "solver": ["closure"],
}
FIGURES: dict[str, Any] = {
    "polygon": None,
    "file": None,
    "rectangle": (Rectangle, ["x", "y"]),
    "circle": (Circle, ["centre", "radius"]),
    "ellipse": (Ellipse, ["centre", "radii"]),
}


def case_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CASES.glob("*.toml"))}


def load_problem(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a built-in case by its name, or a TOML file.

    `overrides` replace parameters, {"k": 40}, or any key of the file, {"equation.alpha": 1}.
    """
    path = Path(source)
    if not os.path.isfile(path) and str(source).lower() in case_files():
        path = case_files()[str(source).lower()]
    elif not os.path.exists(path) and not path.suffix:
        raise unknown("case or file", source, case_files())
    document = read_toml(read_text(path, MAX_BYTES), str(path))
    try:
        document = _folded(document)
        for key, value in (overrides or {}).items():
            _override(document, key, value)
        problem = _Document(document, path.parent).problem(path.stem)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    problem.statement = replace(problem.statement, record={**problem.statement.record, "document": document})
    return problem


def _folded(value: Any) -> Any:
    """Keys in lower case. Parameters keep their case, so that E and e can differ."""
    if isinstance(value, list):
        return [_folded(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        name = key.lower().replace("-", "_").replace("center", "centre")
        if name in table:
            raise InputError(f"the key {name!r} is given twice, in different spellings")
        table[name] = item if name == "parameters" else _folded(item)
    return table


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    *tables, last = key.strip().split(".")
    if [name.lower() for name in tables] in ([], ["parameters"]):
        parameters = _table(document.get("parameters", {}), "[parameters]")
        alike = [last] if last in parameters else [name for name in parameters if name.lower() == last.lower()]
        if len(alike) != 1 and not tables:
            paths = [f"{table}.{last.lower()}" for table in KEYS if last.lower() in KEYS[table]]
            if paths:
                raise InputError(f"there is no parameter {last!r}; did you mean {paths[0]}?")
            raise unknown("parameter", last, parameters)
        document["parameters"] = parameters | {alike[0] if len(alike) == 1 else last: value}
        return
    table = document
    for name in (name.lower() for name in tables):
        if table is document.get("boundary"):  # data set on a face keep the type that the face had
            face = table.get(name, table.get("default", "clamped"))
            table[name] = dict(face) if isinstance(face, dict) else {"type": face}
        table = _table(table.setdefault(name, {}), name)
    table[last.lower().replace("-", "_")] = _folded(value)


def _table(value: Any, where: str, keys: Iterable[str] | None = None, required: Iterable[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a table of keys and values")
    for key in value:
        if keys is not None and key not in keys:
            homes = [table for table in KEYS if key in KEYS[table]]
            if homes and where.startswith(("[", "the file")):
                raise InputError(f"the key {key!r} belongs in [{homes[0]}], not in {where}")
            raise unknown(f"key in {where}:", key, keys)
    if missing := [key for key in required if key not in value]:
        raise InputError(f"{where} lacks {missing[0]!r}")
    return value


class _Document:
    """The tables of one file, on their way to a `Problem`."""

    def __init__(self, document: dict[str, Any], folder: Path) -> None:
        version = number(document.get("format", FORMAT), "format")
        if version != FORMAT:
            raise InputError(f"the file has format {version:g}; this release reads format {FORMAT}")
        self.document = _table(document, "the file", [*KEYS, "parameters", "title", "format", "outline", "holes"])
        self.tables = {name: _table(document.get(name, {}), f"[{name}]", keys) for name, keys in KEYS.items()}
        self.parameters = read_parameters(_table(document.get("parameters", {}), "[parameters]"))
        self.folder = folder

    def problem(self, name: str) -> Problem:
        domain = self.tables["domain"]
        _table(domain, "[domain]", required=["x"] * bool(domain.keys() & set(AXES)))
        if {"outline", "boundary"} <= self.document.keys():
            raise InputError("[outline] takes the place of [boundary]: give its conditions as its edges")
        faces = {face: self._condition(value, face) for face, value in self.tables["boundary"].items()}
        common = {
            "box": Box(**self._spans(domain)) if "x" in domain else None,
            "outline": self._figure(self.document["outline"], "[outline]") if "outline" in self.document else None,
            "holes": [self._figure(item, f"hole{i}") for i, item in enumerate(_listed(self.document.get("holes", [])))],
            "boundary": faces or "clamped",
            "grid": self._sizes(domain.get("grid")),
            "parameters": self.parameters,
            "name": name,
            **self.tables["solver"],
        }
        if ("plate" in self.document) == ("equation" in self.document):
            raise InputError("the file needs one of the tables [equation] and [plate], and not both")
        if "plate" in self.document:
            return Plate(**common, **self._inputs("plate", "load", "force", "pressure"))
        equation = self._inputs("equation", "f", "weight", "value")
        return Problem(**common, equation=equation.pop("type", "biharmonic"), **equation)

    def _inputs(self, name: str, load: str, weight: str, value: str) -> dict[str, Any]:
        """The keys of [equation] or [plate], with the point and patch loads added to the key `load`."""
        table = self.tables[name]
        inputs = {
            key: self._input(item, f"{name}.{key}")
            for key, item in table.items()
            if not key.endswith(("_loads", "supports"))
        }
        if "supports" in table:
            inputs["supports"] = [self._support(item) for item in _listed(table["supports"])]
        loads: list[Any] = []
        for item in _listed(table.get("point_loads", [])):
            item = _table(item, f"a point load of [{name}]", ["at", weight], ["at", weight])
            loads.append(PointLoad(self._numbers(_listed(item["at"]), "at"), self._numbers(item[weight], weight)))
        for item in _listed(table.get("patch_loads", [])):
            item = _table(item, f"a patch load of [{name}]", [*AXES, value], [value])
            loads.append(PatchLoad(self._numbers(item[value], value), **self._spans(item)))
        for item in _listed(table.get("line_loads", [])):
            keys = ["from", "to", "force"]
            item = _table(item, "a line load", keys, keys)
            loads.append(LineLoad(*(self._numbers(item[key], key) for key in keys)))
        return inputs | {load: [inputs.get(load, 0.0), *loads]} if loads else inputs

    def _figure(self, value: Any, where: str) -> Figure:
        table = _table(value, where, [*FIGURES, "edges"])
        if len(kinds := table.keys() - {"edges"}) != 1:
            raise InputError(f"{where} needs exactly one of {', '.join(FIGURES)}")
        kind, edges = kinds.pop(), table.get("edges")
        if edges is not None:  # words stay words, so that many edges share one condition
            listed = enumerate(_listed(edges))
            edges = [self._condition(item, f"{where}.{i}") if isinstance(item, dict) else item for i, item in listed]
        if kind == "file":
            return Polygon(self._path(table[kind], where), edges)
        if kind == "polygon":
            return Polygon([self._numbers(item, f"a vertex of {where}") for item in _listed(table[kind])], edges)
        make, keys = FIGURES[kind]
        sizes = _table(table[kind], f"the {kind} of {where}", keys, keys)
        return make(*(self._numbers(sizes[key], f"{key} of {where}") for key in keys), edges)  # type: ignore[no-any-return]

    def _support(self, value: Any) -> Support:
        is_line = isinstance(value, dict) and ("from" in value or "to" in value)
        keys = ["from", "to", "stiffness"] if is_line else ["at", "stiffness", "size"]
        table = _table(value, "a line support" if is_line else "a support", keys, keys[: 1 + is_line])
        arguments: list[Any] = [self._numbers(table[key], key) if key in table else None for key in keys]
        return LineSupport(*arguments) if is_line else PointSupport(*arguments)

    def _condition(self, value: Any, face: str) -> Condition:
        if not isinstance(value, dict):
            return condition_type(value)()
        kind = condition_type(_table(value, f"boundary.{face}", required=["type"])["type"])
        _table(value, f"the {kind.__name__.lower()} face {face}", ["type", *(item.name for item in fields(kind))])
        return kind(**{key: self._input(item, f"{face}.{key}") for key, item in value.items() if key != "type"})

    def _input(self, value: Any, where: str) -> Any:
        if not isinstance(value, dict):
            return value
        if where in ("plate.tension", "plate.compression") and "file" not in value:
            return {key: self._input(item, f"{where}.{key}") for key, item in value.items()}
        _table(value, where, ["file", "dataset", "axes", "scale", "missing"], ["file"])
        return File(self._path(value["file"], where), **{key: item for key, item in value.items() if key != "file"})

    def _path(self, name: Any, where: str) -> Path:
        if not isinstance(name, str) or re.search("[\0-\x1f]", name):
            raise InputError(f"{where}: file must be a path in quotes, written with /; got {name!r}")
        return self.folder / os.path.expanduser(name)

    def _numbers(self, value: Any, name: str) -> Any:
        if isinstance(value, list):
            return [number(item, name, self.parameters) for item in value]
        return number(value, name, self.parameters)

    def _spans(self, table: dict[str, Any]) -> dict[str, Any]:
        return {axis: self._numbers(table[axis], axis) for axis in AXES if axis in table}

    def _sizes(self, grid: Any) -> Any:
        written_out = isinstance(grid, str) and re.fullmatch(r"[\dxX× ]+", grid)
        return grid if grid is None or written_out else self._numbers(grid, "grid")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
