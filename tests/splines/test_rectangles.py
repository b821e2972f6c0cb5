"""Rectangular plates and beams, against closed forms, series and independent Ritz solutions."""

import numpy as np
import pytest
from helpers import COARSE, LINE, SQUARE, order, relative

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Clamped,
    Free,
    InputError,
    LineLoad,
    LineSupport,
    Navier,
    PatchLoad,
    Plate,
    PointLoad,
    PointSupport,
    Problem,
    Solver,
    converge,
    load_problem,
    modes,
    solve,
)  # fmt: skip

CANTILEVER = {"default": "free", "xmin": "clamped"}
CORNERS = [PointSupport((x, y)) for x in (0, 1) for y in (0, 1)]


def plate(boundary, box=SQUARE, **keywords):
    return Plate(box, boundary=boundary, **{"rigidity": 1, "load": 1} | keywords)


TANK = Plate(
    Box((0, 25), (0, 15)),
    young="57000*sqrt(4500)*144",
    poisson=0.17,
    thickness=1,
    load="1.4*62.4*max(12.5 - y, 0)",
    boundary={"default": "clamped", "ymax": "free"},
)
ICE = Plate(
    Box((0, 1200e3), (0, 1200e3)),
    young=1e11,
    poisson=0.25,
    thickness="40e3 - 25e3*(abs(x - 600e3) < 200e3)*(abs(y - 600e3) < 200e3)",
    foundation="3300*9.81",
    load="917*9.81*2000*exp(-((x - 600e3)^2 + (y - 700e3)^2)/80e3^2)",
)
DEFLECTIONS = {
    "cantilever": (plate(CANTILEVER), {(1, 0.5): 0.12907463, (1, 0): 0.12723571}, 1e-6),
    "one free edge": (
        plate({"default": "navier", "ymax": "free"}),
        {(0.5, 0.5): 0.007930904973, (0.5, 1): 0.01285241483},
        1e-8,
    ),
    "corner posts": (plate("free", supports=CORNERS), {(0.5, 0.5): 0.02550650, (0.5, 0): 0.01774741}, 1e-6),
    "tapered": (plate("navier", rigidity="(1 + x)**3"), {(0.5, 0.5): 0.00123662509}, 1e-6),
    "tapered cantilever": (plate(CANTILEVER, rigidity="(1 - x/2)**3"), {(1, 0.5): 0.1896820}, 1e-6),
    "tank wall": (TANK, {(12.5, 15): 2.9847e-3}, 2e-5),
    "ice on a thin patch": (ICE, {(600e3, 800e3): 100.66}, 5e-5),
}


@pytest.mark.parametrize("name", DEFLECTIONS)
def test_reference_deflections(name):
    problem, expected, tolerance = DEFLECTIONS[name]
    solution = solve(problem, 48)
    assert solution.at(list(expected)) == pytest.approx(list(expected.values()), rel=tolerance)
    assert solution.report["reactions"]["total"] == pytest.approx(solution.report["total_load"], rel=1e-8)


EIGENVALUES = {
    "cantilever": (plate(CANTILEVER), False, np.square([3.4710023, 8.506190, 21.283895])),
    "free": (plate("free"), False, np.square([0, 0, 0, 13.468197, 19.596137, 24.270201, 34.800891, 34.800891])),
    "supported, along x": (plate("navier", compression={"xx": 1}), True, [4 * np.pi**2]),
    "supported, in shear": (plate("navier", compression={"xy": 1}), True, [9.324520 * np.pi**2]),
    "clamped, along x": (plate("clamped", compression={"xx": 1}), True, [10.073948 * np.pi**2]),
    "clamped, in shear": (plate("clamped", compression={"xy": -1}), True, [14.642011 * np.pi**2]),
}


@pytest.mark.parametrize("name", EIGENVALUES)
def test_reference_eigenvalues(name):
    problem, buckling, expected = EIGENVALUES[name]
    found = modes(problem, 32, count=len(expected), buckling=buckling)[0].report["eigenvalues"]
    assert found == pytest.approx(list(expected), rel=1e-6)


@pytest.mark.parametrize("method", [None, "spline"])
def test_a_density_gives_frequencies(method):
    steel = Plate(Box((0, 2), (0, 1)), young=210e9, thickness=0.01, density=7850, boundary="pinned")
    expected = np.pi / 2 * 1.25 * np.sqrt(210e9 * 0.01**2 / (12 * 0.91 * 7850))
    assert modes(steel, 32, count=1, method=method)[0].report["frequencies"] == pytest.approx([expected], rel=1e-5)


BEAMS = {
    "tip force": ({"xmax": Free(force=2)}, {"load": 0}, 2 / 3),
    "tip moment": ({"xmax": Free(moment=-2)}, {"load": 0}, 1),
    "tip spring": ({"xmax": Free(stiffness=3)}, {}, 1 / 16),
    "rotation and settlement": ({"xmin": Clamped(u=0.1, dudn=-0.2)}, {}, 0.3 + 1 / 8),
    "rotational spring": ({"xmin": Navier(rotational_stiffness=4)}, {}, 1 / 8 + 1 / 8),
    "point load": ({}, {"load": PointLoad(0.37)}, 0.37**2 * (3 - 0.37) / 6),
    "patch": ({}, {"load": PatchLoad(1, (0, 0.37))}, 0.37**3 * (4 - 0.37) / 24),
    "step": ({}, {"rigidity": "1 + 7*(x < 0.37)"}, (0.63**4 + (1 - 0.63**4) / 8) / 8),
    "elastic post": ({}, {"supports": [PointSupport(1, 3)]}, 1 / 16),
    "own weight": ({}, {"load": 0, "thickness": 0.01, "density": 10, "gravity": 10, "rigidity": 100}, 1 / 800),
}


@pytest.mark.parametrize("name", BEAMS)
def test_the_tip_of_a_cantilever_beam(name):
    faces, data, expected = BEAMS[name]
    assert solve(plate(CANTILEVER | faces, LINE, **data), 16).at(1) == pytest.approx(expected, rel=1e-9)


def test_rounding_on_a_fine_cantilever():
    for box, grid, data in ((LINE, 2048, {}), (SQUARE, (2048, 4), {"poisson": 0})):
        assert solve(plate(CANTILEVER, box, **data), grid).at(*(1, 0.5)[: box.ndim]) == pytest.approx(1 / 8, rel=1e-8)


def test_reactions_of_a_plate_over_two_spans():
    faces = {"default": "symmetry", "xmin": "navier", "xmax": "clamped"}
    one_span = solve(plate(faces), 8).report["reactions"]
    wall = [LineSupport((1, 0), (1, 1))]
    two_spans = solve(plate(faces | {"xmax": "navier"}, Box((0, 2), (0, 1)), supports=wall), 16).report["reactions"]
    assert [two_spans["edges"]["xmin"], *two_spans["supports"]] == pytest.approx([3 / 8, 5 / 4], rel=1e-7)
    for found in (one_span, solve(plate(faces), 8, method="spline").report["reactions"]):
        assert [found["edges"]["xmax"], found["edge_moments"]["xmax"]] == pytest.approx([5 / 8, -1 / 8], rel=1e-3)


def test_supports_along_an_edge_are_that_edge():
    walls = [LineSupport((0, 0), (0.3, 0)), LineSupport((0.3, 0), (1, 0))]
    found = solve(plate({"default": "navier", "ymin": "free"}, supports=walls), 16)
    assert found.at(0.5, 0.5) == pytest.approx(0.00406235266, rel=1e-5)


def test_an_oblique_line_load_against_naviers_series():
    k, t = np.pi * np.arange(1, 200)[:, None], (np.arange(4000) + 0.5) / 4000
    work = np.sin(k * (0.1 + 0.6 * t)) @ np.sin(k * (0.2 + 0.3 * t)).T / len(t) * np.hypot(0.6, 0.3)
    expected = np.sum(4 * work / (k**2 + k.T**2) ** 2 * np.sin(0.6 * k) * np.sin(0.7 * k.T))
    assert solve(plate("navier", load=LineLoad((0.1, 0.2), (0.7, 0.5))), 32).at(0.6, 0.7) == pytest.approx(
        expected, rel=1e-6
    )


def test_a_tension_that_differs_with_direction():
    problem = plate("navier", Box((0, 2), (0, 1)), tension={"xx": -8, "yy": 5}, load="sin(pi*x/2)*sin(pi*y)")
    assert solve(problem, 16).at(1, 0.5) == pytest.approx(1 / ((1.25 * np.pi**2) ** 2 + 3 * np.pi**2), rel=1e-8)


def test_moments_and_shears_with_a_varying_thickness_are_in_equilibrium():
    data = {"rigidity": None, "young": 1e8, "thickness": "0.01*(1 + x*y)"}
    solution = solve(plate({"default": "navier", "ymax": "free"}, **data), 32, fields=["v"])

    def slope(name, dx, dy):
        return np.diff(solution.at([0.3 - dx, 0.3 + dx], [0.6 - dy, 0.6 + dy], field=name))[0] / (2 * (dx + dy))

    shear = slope("moment_x", 1e-3, 0) + slope("moment_xy", 0, 1e-3)
    assert solution.at(0.3, 0.6, field="shear_x") == pytest.approx(shear, rel=1e-4)
    assert slope("shear_x", 0.02, 0) + slope("shear_y", 0, 0.02) == pytest.approx(-1, rel=3e-3)
    assert abs(solution.at(0.5, 1, field="moment_y")) < 1e-5
    xx, yy, xy, first, second, mises = (
        solution.at(0.3, 0.6, field=name)
        for name in ("stress_x", "stress_y", "stress_xy", "stress_1", "stress_2", "von_mises")
    )
    assert [second, first] == pytest.approx(list(np.linalg.eigvalsh([[xx, xy], [xy, yy]])))
    assert mises == pytest.approx(np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2))


def test_the_moment_along_a_free_edge():
    solution = solve(plate({"default": "navier", "ymax": "free"}), 24, fields=["moments"])
    largest = solution.report["extremes"]["moment_x"]
    assert (largest["max"], largest["max_at"], largest["singular"]) == (
        pytest.approx(0.1117005, rel=1e-4),
        [0.5, 1],
        False,
    )


@pytest.mark.parametrize("method", [None, "spline"])
def test_a_settled_edge_carries_no_moment_unless_its_laplacian_is_given(method):
    for laplacian, expected in ((None, 0), (0, -0.7 * 0.01 * np.pi**2)):
        faces = {"default": "navier", "ymin": Navier(u="0.01*sin(pi*x)", laplacian=laplacian)}
        found = solve(plate(faces, load=0), 32, method=method).at(0.5, 0, field="moment_y")
        assert found == pytest.approx(expected, abs=2e-5)


def test_a_column_with_a_size_has_a_finite_moment_and_a_point_does_not():
    def over(support, grid):
        return solve(plate("navier", supports=[support]), grid, fields=["moments"]).report["extremes"]["moment_x"]

    coarse, fine = (over(PointSupport((0.5, 0.5), size=0.1), n) for n in (20, 40))
    assert not fine["singular"] and coarse["min"] == pytest.approx(fine["min"], rel=1e-3)
    with pytest.warns(AccuracyWarning, match="singular"):
        assert over(PointSupport((0.5, 0.5)), 20)["singular"]


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
@pytest.mark.parametrize("other", ["clamped", "navier", "symmetry", "periodic"])
def test_the_order_of_each_degree(degree, other):
    data = {"exact": "exp(x)*cos(2*pi*y)", "alpha": "2 + x*cos(2*pi*y)", "beta": "x", "gamma": 3}
    problem = Problem(SQUARE, boundary={"default": other, "xmin": "clamped", "xmax": "navier"}, **data)
    errors = [solve(problem, n, degree=degree).report["error_u"] for n in (24, 48)]
    assert order(errors) > (degree + 1 if degree > 2 else 2) - 0.25


@pytest.mark.filterwarnings(COARSE)
def test_the_two_methods_agree_on_a_plate():
    faces = {"default": "clamped", "xmax": Navier(laplacian="y**3*(1 - y)**3"), "ymin": "symmetry"}
    problem = plate(faces, tension=-3, foundation="40*x", load=["cos(3*x*y)", PatchLoad(2, (0.2, 0.55), (0.3, 0.6))])
    fast, spline = solve(problem, 128), solve(problem, 32, method="spline")
    assert (fast.report["method"], spline.report["method"]) == ("coupled", "spline")
    for name, tolerance in {"u": 1e-6, "moment_xy": 1e-3}.items():
        assert relative(fast.local(name)[::4, ::4], spline.local(name)) < tolerance


def test_a_solver_takes_further_loads():
    with Solver(plate(CANTILEVER), 16) as solver:
        first, second = (solver.solve(load=PointLoad(at)) for at in ((1, 0.25), (0.5, 1)))
        assert first.at(0.5, 1) == pytest.approx(second.at(1, 0.25), rel=1e-9)  # Maxwell's reciprocity
        assert solver.solve().at(1, 0.5) == pytest.approx(0.12907463, rel=1e-6)


def test_accuracy_and_converge():
    solution = solve(plate(CANTILEVER), accuracy=1e-6)
    assert abs(solution.at(1, 0.5) / 0.12907463 - 1) < 5e-8 + solution.report["estimated_error"] < 1e-6
    rows = converge(Problem(SQUARE, exact="sin(3*x + y)"), [8, 16, 32], degree=3)
    assert order([row["error"] for row in rows]) > 3.8


@pytest.mark.parametrize("faces", ["periodic", "symmetry", "free"])
def test_a_grid_that_is_too_coarse_is_warned_of(faces):
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        solve(plate(faces, rigidity=1e-9, foundation=1, load=PatchLoad(1, (0.3, 0.62))), 16, method="spline")


BAD = {
    "move up and down, and tilt": plate("free"),
    r"rotate about the line through \(x = 0, y = .\) and \(x = 0": plate({"default": "free", "xmin": "navier"}),
    "rotate about the line": plate("free", supports=[PointSupport((t, t)) for t in (0.1, 0.3, 0.9)]),
    "tilt about the point x = 0.25, y = 0.5": plate("free", supports=[PointSupport((0.25, 0.5))]),
    "move up and down as a rigid body": plate({"default": "free", "xmin": "symmetry", "ymin": "symmetry"}),
    "has buckled": plate(CANTILEVER, tension={"xx": -3}),
    "thickness must be positive, but it is -": plate(CANTILEVER, rigidity=None, young=1, thickness="0.9 - x"),
    "stiffness on xmax must not be negative": plate(CANTILEVER | {"xmax": Free(stiffness="y - 0.5")}),
}


@pytest.mark.parametrize("message", BAD)
def test_a_plate_without_an_answer_is_refused(message):
    with pytest.raises(InputError, match=message):
        solve(BAD[message], 8)


def test_what_cannot_be_stated_or_asked():
    with pytest.raises(InputError, match="outside the box"):
        plate("free", supports=[PointSupport((1.1, 0))])
    with pytest.raises(InputError, match="Poisson"):
        plate("free", poisson=0.6)
    with pytest.raises(InputError, match="cannot solve a plate with a free edge"):
        solve(plate(CANTILEVER), 8, method="fast")
    with pytest.raises(InputError, match="1D and 2D only"):
        solve(load_problem("clamped-cube"), 8, method="spline")
