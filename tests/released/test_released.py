"""What was released keeps working. The files beside this one were made by version 0.1.0, and must not be remade."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import relative
from released import surface

import biharm_mpi
from biharm_mpi import load_problem, load_result, plot, solve

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())
# A default that now means "whichever suits". The released problems must still get their old method, as tested below.
WIDENED = {("Solver", "method"): "None"}


def test_names():
    assert set(RELEASED["names"]) <= set(biharm_mpi.__all__)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures(name):
    old, new = RELEASED["signatures"][name], surface.signatures()[name]
    by_place = [item for item in old if item[1] in ("POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")]
    assert [item[:2] for item in new[: len(by_place)]] == [item[:2] for item in by_place]
    now = {key: (kind, default) for key, kind, default in new}
    for key, kind, default in old:
        new_kind, new_default = now.pop(key)
        assert new_kind == kind and (default == "required" or new_default == WIDENED.get((name, key), default))
    assert all(default != "required" for _, default in now.values())


@pytest.mark.filterwarnings("ignore:the extremes of .* are singular")  # plate.toml has a point load
@pytest.mark.parametrize("part", ["bases", "attributes", "flags", "report_keys"])
def test_nothing_is_taken_away(part):
    now = getattr(surface, part)()
    assert {name: sorted(set(items) - set(now[name])) for name, items in RELEASED[part].items()} == {
        name: [] for name in RELEASED[part]
    }


def test_cases():
    assert set(RELEASED["cases"]) <= set(surface.cases())


@pytest.mark.parametrize(
    ("name", "point", "value"), [("plate", (1, 0.5), 4.461946034e-05), ("equation", (0.5, 0.5, 0.25), 1.458004675)]
)
def test_a_problem_file_gives_the_numbers_in_its_result_file(name, point, value):
    solution, result = solve(load_problem(HERE / f"{name}.toml")), load_result(HERE / f"{name}.vtkhdf")
    assert solution.at(*point) == pytest.approx(value, rel=1e-9) == result.report["probes"][0]["u"]
    for field, values in result.fields.items():
        assert relative(solution.local(field), values) < 1e-9
    for found, stored in zip(solution.coordinates, result.coordinates, strict=True):
        assert np.ravel(found) == pytest.approx(stored)
    assert solution.report["method"] == result.report["method"]
    assert result.problem.keys() <= solution.state.record["problem"].keys()
    assert result.options.keys() <= solution.state.record["options"].keys()
    assert plot(HERE / f"{name}.vtkhdf").axes


def test_a_file_of_format_1_opens_whole():
    result = load_result(HERE / "beam.vtkhdf")
    (x,) = result.coordinates
    assert relative(result["u"], x**2 * (1 - x) ** 2 / 24) < 1e-12
    assert relative(result["moment_x"], -(1 - 6 * x + 6 * x**2) / 12) < 1e-12
    assert (result.problem["plate"]["load"], result.options["closure"], result.report["grid"]) == (1, "high", [8])
