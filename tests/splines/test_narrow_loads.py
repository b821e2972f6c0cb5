"""The moments under a load that is narrow for its grid are right, or draw a warning."""

import warnings

import numpy as np
import pytest
import xarray
from helpers import LINE, SQUARE

from biharm_mpi import AccuracyWarning, LineLoad, PatchLoad, Plate, Solver, converge, solve

POISSON = 0.2
ORDERS = np.arange(1, 1000)
WAVES = np.pi * ORDERS
H = 1 / 24


def slab(load=0):
    return Plate(SQUARE, rigidity=1, poisson=POISSON, load=load, boundary="pinned")


def band(middle, width):
    """The sine series of a unit pressure on an interval."""
    return 4 * np.sin(WAVES * middle) * np.sin(WAVES * width / 2) / WAVES


def bell(middle, deviation):
    """The sine series of a narrow Gaussian."""
    return 2 * deviation * np.sqrt(2 * np.pi) * np.sin(WAVES * middle) * np.exp(-((WAVES * deviation) ** 2) / 2)


def navier_moment(along_x, along_y, x, y):
    a, b = WAVES[:, None] ** 2, WAVES[None] ** 2
    return (along_x * np.sin(WAVES * x)) @ ((a + POISSON * b) / (a + b) ** 2) @ (along_y * np.sin(WAVES * y))


def wheel(middle, width):
    extent = (middle - width / 2, middle + width / 2)
    return PatchLoad(1, extent, extent)


def narrow_load(kind, middle, width):
    """Return a load, and the moment under its middle."""
    if kind == "bell":
        load = f"exp(-((x - {middle})**2 + (y - {middle})**2)/{2 * (width / 3) ** 2})"
        return load, navier_moment(bell(middle, width / 3), bell(middle, width / 3), middle, middle)
    across = band(middle, width)
    if kind == "strip":
        load = PatchLoad(1, (middle - width / 2, middle + width / 2), (middle - 0.2, middle + 0.2))
        return load, navier_moment(across, band(middle, 0.4), middle, middle)
    expression = f"1*(abs(x - {middle}) < {width / 2})*(abs(y - {middle}) < {width / 2})"
    return wheel(middle, width) if kind == "patch" else expression, navier_moment(across, across, middle, middle)


@pytest.mark.parametrize(("kind", "width"), [("patch", 0.1), ("patch", 0.5), ("patch", 1.9), ("strip", 0.1)])
def test_the_splines_take_a_narrow_patch(kind, width):
    load, exact = narrow_load(kind, 0.48, width * H)
    report = solve(slab(load), 24, fields=["moments"]).report
    assert report["method"] == "spline"
    assert report["extremes"]["moment_x"]["max"] == pytest.approx(exact, rel=0.01)


def test_cubic_splines_follow_a_narrow_patch_too():
    load, exact = narrow_load("patch", 0.48, H / 2)
    report = solve(slab(load), 24, degree=3, fields=["moments"]).report
    assert report["extremes"]["moment_x"]["max"] == pytest.approx(exact, rel=0.015)


def test_the_splines_take_a_narrow_patch_on_a_beam():
    beam = Plate(LINE, rigidity=1, load=PatchLoad(100, (0.525, 0.535)), boundary="pinned")
    assert solve(beam, 16, fields=["moments"]).at(0.53, field="moment_x") == pytest.approx(0.53 * 0.47 - 0.01 / 8)


@pytest.mark.parametrize("choice", [{"method": "fast"}, {"closure": "paper"}, {"options": {"ksp_rtol": 1e-9}}])
def test_the_compact_scheme_names_the_cure(choice):
    plate = slab(wheel(0.48, H / 2))
    solve(plate, 24, **choice)  # the deflection is right
    with pytest.warns(AccuracyWarning, match='too narrow.*"spline"'):
        report = solve(plate, 24, fields=["moment_1"], **choice).report
    assert report["warning_kinds"] == ["narrow-feature"]


@pytest.mark.parametrize("choice", [{"method": "fast"}, {"degree": 5}, {"degree": 3}], ids=str)
@pytest.mark.parametrize("kind", ["patch", "strip", "expression", "bell"])
def test_a_further_load_is_right_or_warned_of(choice, kind):
    with Solver(slab(), 24, **choice) as solver, warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for width, offset in [(0.1, 0.5), (1, 0.25), (2, 0), (5, 0.5)]:
            middle = 0.5 + offset * H
            load, exact = narrow_load(kind, middle, width * H)
            solution = solver.solve(load=load, fields=["moments"])
            is_warned = {"narrow-feature", "unresolved"} & set(solution.report["warning_kinds"])
            assert is_warned or solution.at(middle, middle, field="moment_x") == pytest.approx(exact, rel=0.03)
        assert not is_warned


def test_loads_that_need_no_warning():
    solve(Plate(SQUARE, rigidity=1, load="sin(pi*x)*sin(pi*y)"), 8, fields=["moments"])
    with Solver(slab(wheel(0.48, H / 2)), 24) as solver:
        solver.solve(load=wheel(0.48, H / 2) * 3, fields=["moments"])  # the knots follow it
        solver.solve(load=[1, wheel(0.3, H / 2)], fields=["moments"])  # its force is negligible
    solve(slab("1*(abs(x - 0.5) < 0.01)*(abs(y - 0.5) < 0.01)"), 16, method="spline", fields=["moments"])
    assert solve(slab([wheel(0.48, 2 * H), "sin(pi*x)"]), 24, fields=["moments"]).report["method"] == "fast"


@pytest.mark.parametrize("method", ["fast", "spline"])
def test_a_single_pixel_is_warned_of(method):
    x = np.linspace(0, 1, 25)
    pixel = xarray.DataArray(np.outer(x == 0.5, x == 0.25) * 1.0, {"x": x, "y": x}, ("x", "y"))
    with pytest.warns(AccuracyWarning, match="near x = 0.5, y = 0.25 is too narrow"):
        solve(slab(pixel), 24, method=method, fields=["moments"])


def test_a_further_line_load_between_knots_is_warned_of():
    with Solver(slab(), 12, method="spline") as solver, pytest.warns(AccuracyWarning, match="own load"):
        solver.solve(load=LineLoad((0.54, 0), (0.54, 1)), fields=["moments"])


def test_an_expression_that_falls_between_the_nodes_is_warned_of():
    load, _ = narrow_load("bell", 0.5 + H / 2, H / 2)
    with pytest.warns(AccuracyWarning, match="a finer grid gives"):
        solve(slab(load), 24)


def test_a_study_keeps_one_method():
    plate = slab(wheel(0.48, 0.1))
    rows = converge(plate, [8, 16, 32])
    assert [row.get("difference") for row in rows] == [
        row.get("difference") for row in converge(plate, [8, 16, 32], method="fast")
    ]
    assert solve(slab(wheel(0.48, 0.05)), accuracy=1e-4).report["method"] == "spline"
