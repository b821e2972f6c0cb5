"""The rules of docs/architecture.md, read off the source."""

import ast
import re

import pytest
from helpers import ROOT

SOURCE = ROOT / "src" / "biharm_mpi"
FILES = sorted(
    path.relative_to(SOURCE) for path in SOURCE.rglob("*.py") if path.parent != SOURCE or path.stem[0] != "_"
)
LAYERS = re.findall(r"^\| `([\w/]+)(?:\.py)?` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)
NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def layer_of(parts):
    return max((name for name in LAYERS if name.split("/") == list(parts[: name.count("/") + 1])), key=len)


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse((SOURCE / path).read_text())) if isinstance(node, kind)]


def imported(path):
    """The modules of the package that a file imports, and the names that it takes from each."""
    for node in nodes(path, ast.ImportFrom):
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


def test_only_the_choice_of_method_knows_the_discretisations():
    methods = {"compact", "splines"}
    knowing = {str(path) for path in FILES for parts in imported(path) if parts[0] in methods - {path.parts[0]}}
    assert knowing == {"solver/choice.py"}


def test_each_package_has_its_tests():
    packages = {path.parts[0] for path in FILES if path.parent.parts}
    assert all(list((ROOT / "tests" / package).glob("test_*.py")) for package in packages)
