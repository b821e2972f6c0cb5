"""Plates against closed forms and published values."""

import numpy as np
import pytest
import sympy
from helpers import CUBE, LINE, SQUARE, order, relative

from biharm_mpi import Box, InputError, PatchLoad, Plate, PointLoad, Problem, Solver, solve


@pytest.mark.parametrize(
    ("box", "grid", "boundary", "deflection", "tolerance"),
    [
        (LINE, 8, "clamped", 1 / 384, 1e-12),
        (SQUARE, 128, "clamped", 1.265319087e-3, 1e-8),
        (Box((0, 1), (0, 2)), (128, 256), "clamped", 2.532956e-3, 3e-7),
        (SQUARE, 256, "simply-supported", 4.06235266e-3, 1e-8),
        (SQUARE, 256, {"default": "navier", "xmin": "clamped", "xmax": "clamped"}, 1.917138e-3, 3e-7),
    ],
)
def test_centre_deflection_under_unit_load(box, grid, boundary, deflection, tolerance):
    solution = solve(Plate(box, rigidity=1, load=1, boundary=boundary), grid)
    assert solution.at(*np.mean(box.bounds, axis=1)) == pytest.approx(deflection, rel=tolerance)


def test_paper_closure_matches_an_independent_implementation():
    plate = Plate(SQUARE, rigidity=1, load=1, closure="paper")
    assert solve(plate, 64).at(0.5, 0.5) == pytest.approx(1.265322590567e-3, rel=1e-10)
    assert solve(Problem(CUBE, f=-1, closure="paper"), 64).at(0.5, 0.5, 0.5) == pytest.approx(8.458598830e-4, rel=1e-9)


def test_moments():
    clamped, supported = (solve(Plate(SQUARE, rigidity=1, load=1, boundary=b), 256) for b in ("clamped", "navier"))
    assert clamped.at(0, 0.5, field="moment_x") == pytest.approx(-0.05133376, abs=1e-8)
    assert clamped.at(0.5, 0.5, field="moment_y") == pytest.approx(0.022905, abs=5e-7)
    assert supported.at(0.5, 0.5, field="moment_x") == pytest.approx(0.0478864, abs=5e-8)


def test_derived_fields_are_fourth_order_up_to_the_edge():
    x, y = sympy.symbols("x y")
    u, nu = sympy.exp(x) * (sympy.sin(sympy.pi * x) * sympy.sin(sympy.pi * y)) ** 2 * (1 + y), 0.25
    laplacian = u.diff(x, 2) + u.diff(y, 2)
    load = sympy.lambdify((x, y), 2 * (laplacian.diff(x, 2) + laplacian.diff(y, 2)))
    exact = {
        "moment_x": -2 * (u.diff(x, 2) + nu * u.diff(y, 2)),
        "stress_y": -2 * (u.diff(y, 2) + nu * u.diff(x, 2)) * 6 / 0.1**2,
        "moment_xy": -2 * (1 - nu) * u.diff(x, y),
        "dudx": u.diff(x),
        "velocity_x": u.diff(y),
        "velocity_y": -u.diff(x),
        "laplacian": laplacian,
        "vorticity": -laplacian,
    }
    solutions = [solve(Plate(SQUARE, rigidity=2, poisson=nu, thickness=0.1, load=load), n) for n in (128, 256)]
    for name, expression in exact.items():
        function = sympy.lambdify((x, y), expression)
        errors = [relative(solution.local(name), function(*solution.coordinates)) for solution in solutions]
        assert errors[1] < 1e-6, name
        assert 3.7 < order(errors) < 5.5, name
        assert solutions[1].at(0.001, 0.4321, field=name) == pytest.approx(function(0.001, 0.4321), rel=1e-4), name


@pytest.mark.parametrize(("side", "thickness", "pressure"), [(2e-3, 1e-5, 100), (1, 0.01, 1e4), (5e5, 3e4, 3e7)])
def test_si_magnitudes_keep_their_accuracy(side, thickness, pressure):
    plate = Plate(Box((0, side), (0, side)), young=2e11, poisson=0.3, thickness=thickness, load=pressure)
    solution, rigidity = solve(plate, 128), 2e11 * thickness**3 / (12 * 0.91)
    assert solution.at(side / 2, side / 2) == pytest.approx(1.265319087e-3 * pressure * side**4 / rigidity, rel=1e-8)
    edge_stress = -0.05133376 * 6 * pressure * (side / thickness) ** 2
    assert solution.at(0, side / 2, field="stress_x") == pytest.approx(edge_stress, rel=2e-7)


def navier_series(profile_x, profile_y, point, tension=0.0):
    """A supported unit square under a load whose sine coefficients are products."""
    k = np.pi * np.arange(1, 1500)
    squares = k[:, None] ** 2 + k**2
    shape = np.outer(profile_x(k) * np.sin(k * point[0]), profile_y(k) * np.sin(k * point[1]))
    return 4 * np.sum(shape / (squares**2 + tension * squares))


@pytest.mark.parametrize("at", [(0.25, 0.5), (0.3137, 0.6071), (0.004, 0.52), (0.997, 0.991)])
def test_point_load_keeps_its_weight_anywhere(at):
    solution = solve(Plate(SQUARE, rigidity=1, load=PointLoad(at, 3), boundary="navier"), 128)
    expected = 3 * navier_series(lambda k: np.sin(k * at[0]), lambda k: np.sin(k * at[1]), (0.7, 0.2))
    assert solution.at(0.7, 0.2) == pytest.approx(expected, rel=2e-6)


def test_point_load_on_a_support_does_nothing():
    plate = Plate(SQUARE, rigidity=1, load=PointLoad((0, 0.4)), boundary="navier")
    assert solve(plate, 16).report["max_abs_u"] < 1e-16


@pytest.mark.parametrize("spans", [[(0.213, 0.488), (0.35, 0.901)], [(0, 0.37), (0.5, 0.503)]])
def test_patch_load_with_tension(spans):
    solution = solve(Plate(SQUARE, rigidity=1, tension=30, load=PatchLoad(2, *spans), boundary="navier"), 128)
    profiles = [lambda k, span=span: (np.cos(k * span[0]) - np.cos(k * span[1])) / k for span in spans]
    assert solution.at(0.7, 0.2) == pytest.approx(2 * navier_series(*profiles, (0.7, 0.2), tension=30), rel=2e-6)


def test_loads_add_and_a_whole_patch_is_a_uniform_load():
    with Solver(Plate(SQUARE, rigidity=1, boundary={"default": "clamped", "xmin": "symmetry"}), 20) as solver:
        uniform, point = solver.solve(load=2).u, solver.solve(load=PointLoad((0.3, 0.3))).u
        assert relative(solver.solve(load=[PatchLoad(1.5), 0.5, PointLoad((0.3, 0.3))]).u, uniform + point) < 1e-9
        with pytest.raises(InputError, match="opposite sign"):
            solver.solve(f=1)


def test_beam_on_a_foundation_matches_its_closed_form():
    b, solution = (500 / (4 * 2)) ** 0.25, solve(Plate(Box((-1, 1)), rigidity=2, foundation=500, load=7), 400)
    s, c, sh, ch = np.sin(b), np.cos(b), np.sinh(b), np.cosh(b)
    weights = np.linalg.solve([[c * ch, s * sh], [c * sh - s * ch, c * sh + s * ch]], [-1, 0])
    x = b * solution.coordinates[0]
    exact = 7 / 500 * (1 + weights[0] * np.cos(x) * np.cosh(x) + weights[1] * np.sin(x) * np.sinh(x))
    assert relative(solution.u, exact) < 1e-8


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either its rigidity"),
        ({"rigidity": 1, "young": 1, "thickness": 1}, "either its rigidity"),
        ({"rigidity": -1}, "positive"),
        ({"rigidity": 1, "poisson": 0.7}, "Poisson"),
        ({"rigidity": 1, "load": PointLoad((2, 0.5))}, "outside the box"),
        ({"rigidity": 1, "load": PatchLoad(1, z=(0, 1))}, "needs 2 coordinates"),
    ],
)
def test_bad_plates_are_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        Plate(SQUARE, **keywords)


@pytest.mark.parametrize("method", ["fast", "reference"])
def test_the_compact_scheme_refuses_a_plate_whose_rigidity_varies(method):
    with pytest.raises(InputError, match=r"a rigidity that varies; .* choose spline"):
        solve(Plate(SQUARE, rigidity="1 + x", load=1), 8, method=method)
