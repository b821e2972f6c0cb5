"""What was released keeps working. The files that the releases made must not be remade.

The first release, commit 689dd5e, made the files beside this one. Each later release has a folder, named for its
commit, with the output of `surface.py` and with problem files and results of the kinds that it added.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import relative
from released import surface

import biharm_mpi
from biharm_mpi import load_problem, load_result, plot, solve

FIRST = Path(__file__).parent
SECOND = FIRST / "fe2f6b4"
RELEASES = {
    "689dd5e": json.loads((FIRST / "surface.json").read_text()),
    "fe2f6b4": json.loads((SECOND / "surface.json").read_text()),
}
SIGNATURES = [(release, name) for release, parts in RELEASES.items() for name in parts["signatures"]]
# A default that now means "whichever suits". The released problems must still get their old method, as tested below.
WIDENED = {("Solver", "method"): "None"}
# A function with `**settings` took the keywords of that release's `Solver`, and these besides.
FURTHER_SETTINGS = {"modes": ["accuracy"]}


@cache
def present(part):
    """Return a part of the surface, as the package has it now."""
    return getattr(surface, part)()


def spelled_out(signatures, name):
    """Return [name, kind, default] for each parameter, with `**settings` spelled out as the keywords that it took."""
    named = [row for row in signatures[name] if row[1] != "VAR_KEYWORD"]
    if named == signatures[name]:
        return named
    settings = [row for row in signatures["Solver"] if row[1] == "KEYWORD_ONLY"]
    further = [[key, "KEYWORD_ONLY", "None"] for key in FURTHER_SETTINGS.get(name, [])]
    return named + settings + further


@pytest.mark.parametrize("release", RELEASES)
def test_names(release):
    assert set(RELEASES[release]["names"]) <= set(biharm_mpi.__all__)


@pytest.mark.parametrize(("release", "name"), SIGNATURES)
def test_signatures(release, name):
    old = spelled_out(RELEASES[release]["signatures"], name)
    new = spelled_out(present("signatures"), name)
    by_place = [row[:2] for row in old if row[1] != "KEYWORD_ONLY"]
    assert [row[:2] for row in new[: len(by_place)]] == by_place

    now = {key: (kind, default) for key, kind, default in new}
    stated = {row[0] for row in RELEASES[release]["signatures"][name]}
    for key, kind, default in old:
        assert key in now, f"{name} no longer names the parameter {key}"
        new_kind, new_default = now.pop(key)
        assert new_kind == kind, key
        if default != "required":
            owner = name if key in stated else "Solver"
            assert new_default == WIDENED.get((owner, key), default), key
    newly_required = [key for key, (_, default) in now.items() if default == "required"]
    assert not newly_required


@pytest.mark.filterwarnings("ignore:the extremes of .* are singular")  # the plates have point loads and corners
@pytest.mark.parametrize("part", ["bases", "attributes", "flags", "report_keys"])
def test_nothing_is_taken_away(part):
    now = present(part)
    for release, parts in RELEASES.items():
        for name, items in parts[part].items():
            assert set(items) <= set(now[name]), f"{name} has lost something since {release}"


@pytest.mark.parametrize("release", RELEASES)
def test_cases(release):
    assert set(RELEASES[release]["cases"]) <= set(present("cases"))


def assert_same_fields(solution, result, tolerance):
    for field, stored in result.fields.items():
        found = solution.local(field)
        assert np.array_equal(np.isnan(found), np.isnan(stored))
        if field == "moment_x" and result.report["method"] == "spline":
            # The release rounded off the moment's kink along the bracket's oblique line load, which is now restored.
            assert relative(np.nan_to_num(found), np.nan_to_num(stored)) < 1e-3
            x, y = np.meshgrid(*result.coordinates, indexing="ij")
            is_far = (x < 1.25) | (y > 1.5)
            found = np.where(is_far, found, stored)
        assert relative(np.nan_to_num(found), np.nan_to_num(stored)) < tolerance
    for found, stored in zip(solution.coordinates, result.coordinates, strict=True):
        assert np.ravel(found) == pytest.approx(stored)


# The splines correct u until it changes by less than their tolerance, so that their last digits depend on the BLAS.
@pytest.mark.filterwarnings("ignore:the extremes of .* are singular")
@pytest.mark.parametrize(
    ("path", "point", "value", "tolerance"),
    [
        (FIRST / "plate.vtkhdf", (1, 0.5), 4.461946034e-05, 1e-9),
        (FIRST / "equation.vtkhdf", (0.5, 0.5, 0.25), 1.458004675, 1e-9),
        (SECOND / "bracket.vtkhdf", (2, 1), 2.631184558e-03, 1e-7),
        (SECOND / "flexure.nc", (500e3, 7000e3), 168.7426573, 1e-9),
        (SECOND / "flexure.tif", (500e3, 7000e3), 168.7426573, 1e-9),
    ],
    ids=["plate", "equation", "bracket", "flexure.nc", "flexure.tif"],
)
def test_a_problem_file_gives_the_numbers_in_its_result_file(path, point, value, tolerance):
    solution = solve(load_problem(path.with_suffix(".toml")))
    result = load_result(path)
    assert solution.at(*point) == pytest.approx(value, rel=tolerance) == result.report["probes"][0]["u"]
    assert_same_fields(solution, result, tolerance)
    assert solution.report["method"] == result.report["method"]
    if "reactions" in result.report:
        for key in ("total", "edges", "supports", "foundation"):
            assert solution.report["reactions"][key] == pytest.approx(result.report["reactions"][key], rel=1e-6)
    assert result.problem.keys() <= solution.state.record["problem"].keys()
    assert result.options.keys() <= solution.state.record["options"].keys()
    assert plot(path).axes


def test_a_file_of_format_1_opens_whole():
    result = load_result(FIRST / "beam.vtkhdf")
    (x,) = result.coordinates
    assert relative(result["u"], x**2 * (1 - x) ** 2 / 24) < 1e-12
    assert relative(result["moment_x"], -(1 - 6 * x + 6 * x**2) / 12) < 1e-12
    assert (result.problem["plate"]["load"], result.options["closure"], result.report["grid"]) == (1, "high", [8])


@pytest.mark.parametrize("name", ["bracket.vtkhdf", "bracket.csv"])
def test_the_result_of_a_plate_with_an_outline_opens_whole(name):
    result = load_result(SECOND / name)
    assert list(result.fields) == ["moment_x", "u"]
    x, y = result.coordinates
    assert x == pytest.approx(np.linspace(0, 4, 17))
    assert y == pytest.approx(np.linspace(0, 3, 13))
    in_the_hole = np.hypot(x[:, None] - 1, y - 1.5) < 0.45
    beyond_the_outline = x[:, None] + y > 5
    for values in result.fields.values():
        assert np.array_equal(np.isnan(values), in_the_hole | beyond_the_outline)
    assert result["u"][8, 4] == pytest.approx(2.631184558e-03, rel=1e-9)
    assert result["moment_x"][8, 4] == pytest.approx(295.7602266, rel=1e-9)
    assert result.crs is None
    assert result.to_xarray().u.sel(x=2, y=1) == result["u"][8, 4]
    assert plot(SECOND / name, field="moment_x").axes


def test_the_records_of_a_plate_with_an_outline():
    result = load_result(SECOND / "bracket.vtkhdf")
    assert result.problem["name"] == "bracket"
    assert result.problem["shape"]
    assert result.options["method"] == "spline"
    assert result.versions["biharm_mpi"] == "0.1.0"
    assert result.report["reactions"]["total"] == pytest.approx(40281.34153, rel=1e-9)


def test_a_csv_file_has_the_values_of_the_vtkhdf_file():
    columns = load_result(SECOND / "bracket.csv")
    for field, values in load_result(SECOND / "bracket.vtkhdf").fields.items():
        np.testing.assert_allclose(columns[field], values, rtol=1e-15)


@pytest.mark.parametrize("name", ["flexure.nc", "flexure.tif"])
def test_a_result_with_a_projection_opens_whole(name):
    result = load_result(SECOND / name)
    assert list(result.fields) == ["dudx", "u"]
    x, y = result.coordinates
    assert x == pytest.approx(np.linspace(400e3, 640e3, 25))
    assert y == pytest.approx(np.linspace(6900e3, 7100e3, 21))
    assert result.at(500e3, 7000e3) == pytest.approx(168.7426573, rel=1e-9)
    assert result.at(460e3, 7010e3, field="dudx") == pytest.approx(2.56832e-3, rel=1e-5)
    assert rasterio.CRS.from_wkt(result.crs).to_epsg() == 32633
    assert result.units == "m"
    assert result.to_xarray().crs.crs_wkt == result.crs
    assert result.problem["name"] == "flexure"
    assert result.options["closure"] == "high"
    assert result.versions["biharm_mpi"] == "0.1.0"
    assert result.report["max_abs_at"] == [500e3, 7010e3]
    assert plot(SECOND / name, field="dudx").axes
