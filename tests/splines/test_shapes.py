"""Plates with outlines and holes, against closed forms, published values, and the same plate as a box."""

import numpy as np
import pytest
import shapely
from helpers import COARSE, SQUARE, order, plate, relative

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    Clamped,
    Ellipse,
    Free,
    InputError,
    LineLoad,
    LineSupport,
    Navier,
    PatchLoad,
    PointLoad,
    PointSupport,
    Polygon,
    Problem,
    Rectangle,
    Solver,
    converge,
    modes,
    solve,
)  # fmt: skip

L = np.array([[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]])
UNIT = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
RHOMBUS = np.array([[0, 0], [1, 0], [1 + 0.75**0.5, 0.5], [0.75**0.5, 0.5]])
DISK = Circle((0, 0), 1)


def motion(seed):
    """A turn and a shift."""
    angle, *shift = np.random.default_rng(seed).uniform(0, 2 * np.pi, 3)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return lambda points: np.asarray(points) @ turn + shift


def regular(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


HOLED = plate(SQUARE, boundary="navier", holes=[Circle((0.5, 0.5), 0.25)])
REFERENCES = {
    "clamped disk": (plate(outline=DISK), (0, 0), 1 / 64, 1e-10),
    "supported disk": (plate(outline=Circle((0, 0), 1, "navier")), (0, 0), 5.3 / 1.3 / 64, 1e-10),
    "disk with no Laplacian": (plate(outline=Circle((0, 0), 1, Navier(laplacian=0))), (0, 0), 3 / 64, 1e-10),
    "clamped ellipse": (plate(outline=Ellipse((0, 0), (2, 1))), (0, 0), 1 / (24 / 16 + 24 + 16 / 4), 1e-10),
    "ring": (plate(outline=DISK, holes=[Circle((0, 0), 0.5)]), (0.5, 0), 0.005268869722, 1e-7),
    "square with a hole": (HOLED, (0.75, 0.5), 0.003234169936, 1e-6),
    "L": (plate(outline=L), (0.5, 0.5), 0.00192191915, 1e-5),
    "triangle": (plate(outline=Polygon(regular(3), "navier")), (0, 0), 1.5**4 / 972, 1e-9),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_deflections(name):
    problem, point, expected, tolerance = REFERENCES[name]
    solution = solve(problem, 32)
    assert solution.at(*point) == pytest.approx(expected, rel=tolerance)
    assert solution.report["reactions"]["total"] == pytest.approx(solution.report["total_load"], rel=1e-9)


@pytest.mark.parametrize("seed", [None, 1])
def test_morleys_rhombus(seed):
    move = np.asarray if seed is None else motion(seed)
    solution = solve(plate(outline=Polygon(move(RHOMBUS), "navier")), 12)
    assert solution.at(move(RHOMBUS.mean(axis=0))) == pytest.approx(0.000408, abs=5e-7)


def test_reference_eigenvalues():
    assert modes(plate(outline=DISK), 16, count=3)[0].report["eigenvalues"] == pytest.approx(
        [104.3631055588, 452.0045101332, 452.0045101332], rel=1e-7
    )
    assert modes(HOLED, 16, count=1)[0].report["eigenvalue"] == pytest.approx(22.44668602**2, rel=1e-6)
    for buckling, expected in ((False, 418.97529285), (True, 32.13269465)):
        found = modes(plate(outline=L), 12, count=1, buckling=buckling)[0]
        assert found.report["eigenvalue"] == pytest.approx(expected, rel=2e-5)


def test_each_free_piece_has_its_rigid_motions():
    pieces = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 3, 1)])
    values = modes(plate(outline=Polygon(pieces, "free")), (30, 10), count=8)[0].report["eigenvalues"]
    assert values == pytest.approx([0] * 6 + [13.468197**2] * 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_turned_cantilever(seed):
    move = motion(seed)
    solution = solve(plate(outline=Polygon(move(UNIT), ["free"] * 3 + ["clamped"])), 16)
    assert solution.at(move([[1, 0.5], [1, 0]])) == pytest.approx([0.12907463, 0.12723571], rel=2e-6)
    assert solution.report["reactions"]["edges"]["outline.3"] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("hair", [0, 1e-15, -1e-13, 1e-10, -1e-8, 1e-5, -1e-3])
def test_edges_on_a_grid_line_or_a_hair_off_it(hair):
    outline = Rectangle((hair, 1 + hair), (-hair, 1 - hair), ["navier", "navier", "free", "navier"])
    solution = solve(plate(Box((-0.25, 1.25), (-0.25, 1.25)), outline=outline), 18, fields=["moments", "shear"])
    edge = 0.5 + hair, 1 - hair
    assert solution.at(*edge) == pytest.approx(0.01285241483, rel=1e-6)
    assert solution.at(*edge, field="moment_x") == pytest.approx(0.1117005, rel=1e-4)


@pytest.mark.parametrize(("seed", "degree"), [(0, 3), (1, 3), (2, 5)])
def test_the_general_equation_is_fourth_order_however_the_shape_lies(seed, degree):
    move = motion(seed)
    outline = Polygon(move(regular(5)), ["clamped", "navier", "navier", "clamped", "navier"])
    holes = [Circle(move([0.1, 0]), 0.4, "navier" if seed % 2 else "clamped")]
    data = {
        "exact": "sin(2*x + 1)*cos(3*y)",
        "alpha": "2 + sin(x*y/5)",
        "beta": "1 + x" if seed else 3,
        "gamma": "y**2",
    }
    problem = Problem(outline=outline, holes=holes, **data)
    errors = [solve(problem, n, degree=degree).report["error_u"] for n in ((40, 80) if degree == 3 else (20, 40))]
    assert order(errors) > 3.7 and errors[1] < 1e-6


def test_the_general_equation_takes_data_on_its_edges():
    """u = x³ + y on the ring 1/2 < r < 1, where the hole's outward normal points to the centre."""
    outline = Circle((0, 0), 1, Navier(u=lambda x, y: x**3 + y, laplacian="6*x"))
    hole = Circle((0, 0), 0.5, Clamped(u="x**3 + y", dudn="-2*(3*x**3 + y)"))
    solution = solve(Problem(outline=outline, holes=[hole]), 10)
    x, y = solution.coordinates
    assert np.nanmax(np.abs(solution.u - x**3 - y)) < 1e-9


def test_a_plate_takes_a_settlement_and_a_laplacian_on_a_curve():
    edge = Navier(u="x**3 + x*y", laplacian="6*x")
    solution = solve(plate(outline=Ellipse((0, 0), (1, 0.6), edge), load=0), 10)
    x, y = solution.coordinates
    assert np.nanmax(np.abs(solution.u - x**3 - x * y)) < 1e-7


def test_an_outline_has_all_that_a_box_has():
    edges = [
        Navier(u="0.01*x**4", moment="0.1*x**2", rotational_stiffness=2),
        Free(force="y", moment=0.05, stiffness=3),
        "symmetry",
        Clamped(dudn="0.01*y**2*(1 - y)**2"),
    ]
    data = {
        "rigidity": "1 + x*y",
        "foundation": "5*x",
        "tension": {"xx": "2 + y", "yy": -1, "xy": 0.5},
        "load": [lambda x, y: 1 + x, PointLoad((0.3, 0.6), 0.2), LineLoad((0.1, 0.2), (0.9, 0.7), 0.3)],
        "supports": [PointSupport((0.7, 0.4), size=0.2), LineSupport((0.2, 0.8), (0.6, 0.8), 50)],
    }
    faces = dict(zip(["ymin", "xmax", "ymax", "xmin"], edges, strict=True))
    box = solve(plate(SQUARE, boundary=faces, **data), 24)
    cut = solve(plate(Box((-0.13, 1.1), (-0.07, 1.2)), outline=Polygon(UNIT, edges), **data), 28)
    points = np.random.default_rng(0).uniform(0, 1, (20, 2))
    assert relative(cut.at(points), box.at(points)) < 2e-5
    ours, theirs = cut.report["reactions"], box.report["reactions"]
    assert ours["total"] == pytest.approx(box.report["total_load"], rel=1e-9)
    assert ours["supports"] == pytest.approx(theirs["supports"], rel=1e-4)
    for key in ("edges", "edge_moments"):
        assert list(ours[key].values()) == pytest.approx([theirs[key][name] for name in faces], abs=5e-3)


def test_a_quarter_between_symmetry_edges_is_the_whole():
    move = motion(4)
    quarter = Polygon(move(UNIT / 2), ["navier", "symmetry", "symmetry", "navier"])
    assert solve(plate(outline=quarter), 12).at(move([0.5, 0.5])) == pytest.approx(0.00406235266, rel=1e-6)


def test_a_patch_and_a_column_act_on_their_part_of_the_plate():
    with Solver(plate(outline=DISK), 20) as solver:
        half = solver.solve(load=PatchLoad(2, x=(0, 1)))
        corner = solver.solve(load=PatchLoad(1, x=(0.5, 1)))
    assert half.at(0, 0) == pytest.approx(1 / 64, rel=1e-8)
    assert corner.report["total_load"] == pytest.approx(np.pi / 3 - 0.75**0.5 / 2, rel=1e-10)
    posts = [PointSupport(at, size=0.3) for at in regular(4)]
    held = solve(plate(outline=Circle((0, 0), 1, "free"), supports=posts), 16).report["reactions"]
    assert held["supports"] == pytest.approx([np.pi / 4] * 4, rel=1e-7)


def test_data_need_not_be_defined_outside_the_plate():
    smooth, cut_off = "1.5 - x**2 - y**2", "sqrt(1.01 - x**2 - y**2)**2 + 0.49"
    first, second = (solve(plate(outline=DISK, rigidity=d, load=d), 12, fields=["shear"]) for d in (smooth, cut_off))
    x, y = first.coordinates
    as_array = solve(plate(outline=DISK, rigidity=1.5 - x**2 - y**2, load=smooth), 12, fields=["shear"])
    for other in (second, as_array):
        assert other.at(0.6, 0.8, field="shear_x") == pytest.approx(first.at(0.6, 0.8, field="shear_x"), rel=1e-4)
        assert other.at(0, 0) == pytest.approx(first.at(0, 0), rel=1e-8)


def test_fields_hold_nan_outside_and_extremes_are_found_on_the_edge():
    solution = solve(plate(outline=Circle((0.03, 0), 0.9), box=Box((-1, 1), (-1, 1))), 14, fields=["principal"])
    x, y = solution.coordinates
    for field in ("u", "moment_2"):
        assert np.array_equal(np.isnan(solution.local(field)), np.hypot(x - 0.03, y) > 0.9)
    assert solution.report["extremes"]["moment_2"]["min"] == pytest.approx(-(0.9**2) / 8, rel=1e-8)
    with pytest.raises(InputError, match="outside the plate"):
        solution.at([0, 0.8], [0, 0.8])


def test_a_hole_smaller_than_a_cell_is_resolved():
    """A small free hole doubles the moment in even bending, whatever ν is."""
    solution = solve(plate(outline=DISK, holes=[Circle((0, 0), 0.004)]), 16, fields=["moments"])
    assert solution.at(0.004, 0, field="moment_y") == pytest.approx(2 * 1.3 / 16, rel=2e-3)


def test_a_slit_parts_the_plate():
    """Two prongs of a fork, of which one is loaded, move alike on any grid."""
    fork = [[0, 0], [2, 0], [2, 0.499], [0.5, 0.499], [0.5, 0.501], [2, 0.501], [2, 1], [0, 1]]
    problem = plate(outline=Polygon(fork, ["free"] * 7 + ["clamped"]), load=PatchLoad(1, y=(0, 0.4)))
    coarse, fine = (solve(problem, n).at(2, [0.499, 0.501]) for n in (9, 20))
    assert coarse == pytest.approx(fine, rel=1e-3) and fine[0] > 3 * fine[1]


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize(
    ("words", "shape"),
    [
        ("does not resolve the hole or notch", {"box": SQUARE, "holes": [[[0.2, 0.2], [0.8, 0.8], [0.8, 0.802]]]}),
        ("Babuška", {"outline": Polygon(regular(40), "navier")}),
        ("grading is capped", {"outline": regular(120) * (1 + 0.1 * (np.arange(120) % 2))[:, None]}),
    ],
)
def test_what_the_knots_cannot_follow_is_said(words, shape):
    assert any(words in message for message in solve(plate(**shape), 16, degree=3).report["warnings"])


def test_a_clamped_polygon_may_imitate_a_curve_but_a_supported_one_tends_elsewhere():
    assert solve(plate(outline=regular(400)), 16).at(0, 0) == pytest.approx(1 / 64, rel=2e-4)
    with pytest.warns(AccuracyWarning, match="Babuška"):
        assert solve(plate(outline=Polygon(regular(400), "navier")), 16).at(0, 0) == pytest.approx(3 / 64, rel=1e-3)


def test_a_moment_at_a_re_entrant_corner_is_marked():
    with pytest.warns(AccuracyWarning, match="singular"):
        extremes = solve(plate(outline=L), 16, fields=["moments"]).report["extremes"]
    assert extremes["moment_x"]["singular"] and not extremes["u"]["singular"]


def test_accuracy_and_converge():
    problem, point, expected, _ = REFERENCES["square with a hole"]
    solution = solve(problem, accuracy=1e-6)
    assert abs(solution.at(*point) / expected - 1) < solution.report["estimated_error"] < 1e-6
    rows = converge(Problem(outline=DISK, exact="exp(x)*sin(2*y)"), [8, 16, 32], degree=3)
    assert order([row["error"] for row in rows]) > 3.7
