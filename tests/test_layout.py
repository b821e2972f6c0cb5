"""The rules of docs/architecture.md, read off the source."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest
from helpers import ROOT

SOURCE = ROOT / "src" / "biharm_mpi"
FILES = sorted(
    path.relative_to(SOURCE) for path in SOURCE.rglob("*.py") if path.parent != SOURCE or path.stem[0] != "_"
)
FIRST_SECTION = (ROOT / "docs" / "architecture.md").read_text().split("\n## ")[0]
LAYERS = re.findall(r"^\| `([\w/]+)(?:\.py)?` \|", FIRST_SECTION, re.MULTILINE)
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def layer_of(parts):
    return max((name for name in LAYERS if name.split("/") == list(parts[: name.count("/") + 1])), key=len)


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse((SOURCE / path).read_text())) if isinstance(node, kind)]


def executed_imports(node):
    """Yield the imports below a node, also those inside functions, but not those under `if TYPE_CHECKING`."""
    if isinstance(node, ast.ImportFrom):
        yield node
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    children = node.orelse if is_for_types else ast.iter_child_nodes(node)
    for child in children:
        yield from executed_imports(child)


def imported(path, statements=None):
    """Yield the dotted path, as a tuple, of each name that a file takes from the package in all or some imports."""
    if statements is None:
        statements = nodes(path, ast.ImportFrom)
    for node in statements:
        assert not (node.module or "").startswith("biharm_mpi"), "imports within the package are relative"
        if node.level:
            base = [*path.parts[: -node.level], *(node.module.split(".") if node.module else [])]
            yield from ((*base, alias.name) for alias in node.names if alias.name != "__version__")


@pytest.mark.parametrize("path", FILES, ids=str)
def test_imports_point_one_way_and_leave_private_names_alone(path):
    own = layer_of(path.with_suffix("").parts)
    for parts in imported(path):
        assert LAYERS.index(layer_of(parts)) <= LAYERS.index(own), f"{path} imports {'.'.join(parts)}"
        assert not parts[-1].startswith("_")
    for node in nodes(path, ast.Attribute):
        if re.match("_[^_]", node.attr) and node.attr not in NAMED_TUPLE:
            assert ast.unparse(node.value) == "self", f"{path}:{node.lineno} reads {ast.unparse(node)}"


def modules_imported_by(path):
    """Return the files that a file imports as it runs. An imported name is either a module or a name in one."""
    statements = executed_imports(ast.parse((SOURCE / path).read_text()))
    modules = set()
    for parts in imported(path, statements):
        *parent, _ = parts
        candidates = [Path(*parts).with_suffix(".py"), Path(*parts, "__init__.py")]
        if parent:
            candidates += [Path(*parent).with_suffix(".py"), Path(*parent, "__init__.py")]
        modules.add(next(candidate for candidate in candidates if candidate in FILES))
    return modules


def test_no_modules_import_each_other_in_a_cycle():
    graph = {path: modules_imported_by(path) for path in FILES}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        cycle = reversed(error.args[1])
        pytest.fail(" imports ".join(map(str, cycle)))


def test_only_the_choice_of_method_knows_the_discretisations():
    methods = {"compact", "splines"}
    knowing = {str(path) for path in FILES for parts in imported(path) if parts[0] in methods - {path.parts[0]}}
    assert knowing == {"solver/choice.py"}


def test_each_package_has_its_tests():
    packages = {path.parts[0] for path in FILES if path.parent.parts}
    assert all(list((ROOT / "tests" / package).glob("test_*.py")) for package in packages)
