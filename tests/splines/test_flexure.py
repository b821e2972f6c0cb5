"""Plates on a foundation: infinite faces, patches without strength, and maps of thickness."""

import numpy as np
import pytest
import xarray
from helpers import COARSE, LINE, SQUARE, relative
from scipy.special import kei

from biharm_mpi import (
    Box,
    Circle,
    Infinite,
    InputError,
    LineLoad,
    Navier,
    PatchLoad,
    Plate,
    PointLoad,
    PointSupport,
    Solver,
    modes,
    solve,
)  # fmt: skip

METHODS = ["fast", "spline"]
ROCK = {"young": 70e9, "poisson": 0.25, "foundation": 3300 * 9.81}
STOPS = Infinite(load="zero")
REGION = Box((0, 1e6), (0, 1e6))


def under_a_strip(x, low, high, length):
    """Hetényi's beam on a unit foundation, under a unit pressure between two points."""
    ends = [np.sign(d) * (1 - np.exp(-np.abs(d) / length) * np.cos(d / length)) for d in (x - low, high - x)]
    return (ends[0] + ends[1]) / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [0.05, 0.4, 3])
def test_a_load_stops_at_an_infinite_face(method, length):
    beam = Plate(LINE, rigidity=length**4 / 4, foundation=1, load=1, boundary=STOPS)
    solution = solve(beam, 128, method=method)
    assert relative(solution.u, under_a_strip(*solution.coordinates, 0, 1, length)) < 5e-5
    assert [solution.report["total_load"], solution.report["reactions"]["foundation"]] == pytest.approx(
        [1, 1], rel=1e-6
    )


@pytest.mark.parametrize(("method", "degree"), [(None, None), ("spline", None), ("spline", 3)])
def test_a_point_load_near_an_infinite_corner_follows_kelvins_function(method, degree):
    plate = Plate(SQUARE, rigidity=0.2**4, foundation=1, load=PointLoad((0.9, 0.13)), boundary="infinite")
    solution = solve(plate, 96 if method is None else 32, method=method, degree=degree)
    x, y = solution.coordinates
    assert solution.report["method"] == (method or "fast")
    assert relative(solution.u, -kei(np.hypot(x - 0.9, y - 0.13) / 0.2) / (2 * np.pi * 0.2**2)) < 3e-4


@pytest.mark.parametrize("other", ["clamped", "symmetry", Navier(u=0.1), "periodic"])
def test_the_two_methods_agree_with_other_faces_beside_an_infinite_one(other):
    data = {"load": "1 + x*cos(2*pi*y) + y*(1 - y)", "foundation": "1 + x**2", "tension": -0.002, "rigidity": 1e-4}
    plate = Plate(SQUARE, boundary={"default": other, "xmin": STOPS, "xmax": STOPS}, **data)
    assert relative(solve(plate, 128).u[::4, ::4], solve(plate, 32, method="spline").u) < 1e-4


@pytest.mark.parametrize(("degree", "options"), [(None, {}), (2, {"pc_type": "mg"})])
def test_the_thickness_at_an_infinite_face_goes_on(degree, options):
    def plate(box, within, boundary):
        x, y = within
        load = PatchLoad(1, (0.5, 1), (0, 0.75))
        return Plate(box, rigidity=f"1e-4*(1 + 3*{x} + 2*{y}**2)", foundation=1, load=load, boundary=boundary)

    padded = solve(plate(Box((-1.5, 2.5), (-1.5, 2.5)), [f"min(max({a}, 0), 1)" for a in "xy"], "free"), 64)
    solution = solve(plate(SQUARE, "xy", STOPS), 64 if degree else 16, degree=degree, options=options)
    assert relative(solution.u[:: 4 if degree else 1, :: 4 if degree else 1], padded.u[24:41, 24:41]) < 5e-4
    assert solution.report["iterations"] < 40


def test_a_hole_in_an_endless_plate():
    """Far from the load's end, a plate under an even pressure only sinks."""
    plate = Plate(SQUARE, rigidity=2e-7, foundation=2, load=1, boundary=STOPS, holes=[Circle((0.5, 0.5), 0.1)])
    solution = solve(plate, 72)
    assert solution.at([0.6, 1], 0.5) == pytest.approx([0.5, 0.25], rel=1e-4)
    assert solution.report["total_load"] == pytest.approx(1 - 0.01 * np.pi, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_what_an_infinite_face_cannot_have(method):
    for words, data in {"needs a foundation": {"foundation": "x"}, "buckled": {"foundation": 1, "tension": -3}}.items():
        with pytest.raises(InputError, match=words):
            solve(Plate(SQUARE, rigidity=1, boundary="infinite", **data), 8, method=method)
    with pytest.raises(InputError, match="no separate modes"):
        modes(Plate(SQUARE, rigidity=1, foundation=1e4, boundary="infinite"), 8, method=method)


@pytest.mark.parametrize("boundary", ["symmetry", "infinite", "clamped"])
def test_without_strength_a_block_floats(boundary):
    block = PatchLoad(2700 * 9.81 * 1000, (403e3, 603e3), (403e3, 603e3))
    solution = solve(Plate(REGION, thickness=0, load=block, boundary=boundary, **ROCK), 20, fields=["stress", "shear"])
    x, y = solution.coordinates
    assert relative(solution.u, (np.maximum(abs(x - 503e3), abs(y - 503e3)) < 100e3) * 2700e3 / 3300) < 1e-12
    assert solution.report["reactions"]["total"] == pytest.approx(block.value * 4e10, rel=1e-10)
    assert not solution.local("stress_x").any()


@pytest.mark.parametrize("given", ["expression", "array", "map", "a metre"])
def test_a_patch_without_strength_floats_and_leaves_a_free_edge(given):
    x = np.linspace(0, 1e6, 101)
    values = np.outer(20e3 * (x < 505e3), np.ones(9))
    thickness = {
        "expression": "20e3*(x < 505e3)",
        "a metre": "1 + (20e3 - 1)*(x < 505e3)",
        "array": values,
        "map": xarray.DataArray(values, {"x": x, "y": x[:9]}, ("x", "y")),
    }[given]
    data = {"load": [lambda x, y: 10 * x, PatchLoad(1e7, (433e3, 707e3))], **ROCK}
    solution = solve(Plate(Box((0, 1e6), (0, 80e3)), thickness=thickness, boundary="symmetry", **data), (100, 8))
    data["load"][1] = PatchLoad(1e7, (433e3, 505e3))
    broken = Plate(Box((0, 505e3), (0, 80e3)), thickness=20e3, boundary={"default": "symmetry", "xmax": "free"}, **data)
    assert relative(solution.u[:51, 3], solve(broken, (64, 8)).at(x[:51], 30e3)) < (
        3e-3 if given in ("array", "map") else 1e-6
    )
    assert relative(solution.u[51:, 3], (10 * x + 1e7 * (x < 707e3))[51:] / ROCK["foundation"]) < 1e-10
    assert solution.report["reactions"]["total"] == pytest.approx(80e3 * (5e12 + 274e10), rel=1e-8)


@pytest.mark.parametrize(
    ("words", "data"),
    [
        ("no strength to spread it", {"load": PointLoad((8e5, 5e5))}),
        ("no strength to spread it", {"load": LineLoad((1e5, 5e5), (8e5, 5e5))}),
        ("a support acts at x = 800000", {"supports": [PointSupport((8e5, 5e5))]}),
        ("the foundation must be positive", {"foundation": "1e4*(x < 7e5)"}),
        ("thickness must be positive", {"foundation": 0}),
        ("thickness must be positive", {"tension": 1}),
        ("thickness must not be negative", {"thickness": "5e5 - x"}),
    ],
)
def test_what_a_patch_without_strength_cannot_carry(words, data):
    with pytest.raises(InputError, match=words):
        solve(Plate(REGION, **ROCK | {"thickness": "20e3*(x < 5e5)"} | data), 8)


@pytest.mark.filterwarnings(COARSE)
def test_a_map_in_steps_converges_to_its_pixels():
    x = np.linspace(0, 1e6, 26)
    values = 15e3 + 25e3 * np.outer(x > 4e5, x > 5e5)
    data = {"load": "1e7*exp(-((x - 5e5)**2 + (y - 4e5)**2)/2e10)", "boundary": "free", **ROCK}
    exact = solve(Plate(REGION, thickness="15e3 + 25e3*(x > 4.2e5)*(y > 5e5)", **data), 25).u
    mapped = Plate(thickness=xarray.DataArray(values, {"x": x, "y": x}, ("x", "y")), **data)
    errors = [relative(solve(mapped, 25 * k).u[::k, ::k], exact) for k in (1, 2, 4)]
    assert errors[0] < 2e-2 and errors[1] < errors[0] / 2.5 and errors[2] < errors[1] / 2.5


@pytest.mark.parametrize("thickness", [20e3, "20e3 + x/100"])
def test_a_time_loop_repeats_no_set_up(thickness):
    steps, x = [], np.linspace(0, 1e6, 41)
    ice = xarray.DataArray(
        1e7 * np.exp(-((x[:, None] - 9e5) ** 2 + (x - 5e5) ** 2) / 4e10), {"x": x, "y": x}, ("x", "y")
    )
    plate = Plate(thickness=thickness, load=ice, boundary=STOPS, **ROCK)
    with Solver(plate, progress=steps.append) as solver:
        first, ksp = solver.solve(), solver.ksp.handle
        steps.clear()
        second = solver.solve(load=ice * 0.25)
        assert solver.ksp.handle == ksp
    assert relative(4 * second.u, first.u) < 1e-9
    assert not {"setting up", "assembling"} & set(steps) and not second.report["seconds"].get("setup")
