"""γ, symmetry faces, periodic axes and modes."""

import numpy as np
import pytest
from helpers import BOXES, CUBE, LINE, SQUARE, relative

from biharm_mpi import Box, InputError, PatchLoad, Plate, PointLoad, Problem, converge, modes, solve

MIRROR_X = {"default": "clamped", "xmin": "symmetry"}
PERIODIC_Y = {"ymin": "periodic", "ymax": "periodic"}


@pytest.mark.parametrize(
    ("ndim", "keywords"),
    [
        (1, {"exact": "exp(x)*sin(4*x)", "gamma": 300}),
        (2, {"exact": "exp(x)*sin(4*y)", "gamma": -700, "beta": 3}),
        (3, {"exact": "exp(x)*sin(4*y)*cos(z)", "gamma": "200*(x - y)", "alpha": "1 + z"}),
        (1, {"exact": "cos(5*x)", "boundary": MIRROR_X}),
        (2, {"exact": "cos(3*x)*exp(sin(2*pi*y))", "boundary": MIRROR_X | PERIODIC_Y}),
        (3, {"exact": "cos(3*x)*sin(2*pi*y)*exp(z)", "boundary": MIRROR_X | PERIODIC_Y, "gamma": 9, "beta": "1 + z"}),
        (2, {"exact": "cos(3*x)*sin(2*pi*y)", "boundary": MIRROR_X | PERIODIC_Y, "equation": "triharmonic"}),
        (2, {"exact": "1 + cos(pi*x)*cos(2*pi*y)", "boundary": "symmetry", "gamma": "5 + x", "alpha": "2 + cos(pi*y)"}),
        (3, {"exact": "1 + sin(2*pi*(x + y - z))", "boundary": "periodic", "gamma": -3}),
        # Not even about the mirror: f has a slope there, and in the second case the coefficients too.
        (2, {"exact": "(cos(3*x) + x^5)*exp(y)", "boundary": MIRROR_X}),
        (1, {"exact": "cos(3*x) + 1.5*x^3", "boundary": MIRROR_X, "alpha": "1 + x", "beta": "9*x", "gamma": "50*x"}),
    ],
)
def test_manufactured_solutions_are_fourth_order(ndim, keywords):
    assert 3.7 < converge(Problem(BOXES[ndim], **keywords), [128, 256] if ndim == 1 else [32, 64])[-1]["order"] < 4.9


@pytest.mark.parametrize(
    ("whole_load", "quarter_load"),
    [
        ("1 + x^2*cos(y)",) * 2,
        (PointLoad((0, 0), 4), PointLoad((0, 0), 1)),
        ([PointLoad((0.02, 0), 2), PointLoad((-0.02, 0), 2)], PointLoad((0.02, 0), 1)),
        (PatchLoad(1, (-0.33, 0.33), (-0.1, 0.1)), PatchLoad(1, (0, 0.33), (0, 0.1))),
    ],
)
def test_a_quarter_plate_equals_the_full_plate(whole_load, quarter_load):
    whole = solve(Plate(Box((-1, 1), (-2, 2)), rigidity=1, foundation=3, load=whole_load), (40, 56))
    faces = {"default": "clamped", "xmin": "symmetry", "ymin": "symmetry"}
    quarter = solve(Plate(Box((0, 1), (0, 2)), rigidity=1, foundation=3, load=quarter_load, boundary=faces), (20, 28))
    assert relative(quarter.u, whole.u[20:, 28:]) < 1e-10


def test_a_periodic_plate_does_not_mind_where_the_seam_is():
    first, second = (
        solve(Plate(SQUARE, rigidity=1, load=PointLoad((0.4, y)), boundary={"default": "clamped"} | PERIODIC_Y), 20).u
        for y in (0.99, 0.49)
    )
    assert relative(np.roll(first[:, :-1], 10, axis=1), second[:, :-1]) < 1e-12


@pytest.mark.parametrize(
    ("buckling", "expected"),
    [
        (False, [1294.93397959, 5386.65658, 5386.65658, 11710.811238]),
        (True, [52.3446911684, 92.124393972, 92.124393972, 128.2095843]),
    ],
)
def test_eigenvalues_of_the_clamped_square(buckling, expected):
    shapes = modes(Problem(SQUARE, f=1), 256, count=4, buckling=buckling)
    assert shapes[0].report["eigenvalues"] == pytest.approx(expected, rel=1e-6)
    assert abs(np.vdot(shapes[1].u, shapes[2].u)) < 0.5 * np.vdot(shapes[1].u, shapes[1].u)


def test_triple_eigenvalues_and_the_shape_of_a_mode():
    shapes = modes(Problem(CUBE, boundary="navier"), 16, count=7)
    assert shapes[0].report["eigenvalues"] == pytest.approx(np.pi**4 * np.array([3, 6, 6, 6, 9, 9, 9]) ** 2, rel=1e-3)
    x, y, z = np.broadcast_arrays(*shapes[0].coordinates)
    assert relative(shapes[0].u, np.sin(np.pi * x) * np.sin(np.pi * y) * np.sin(np.pi * z)) < 1e-8


@pytest.mark.parametrize(("beta", "gamma"), [(7, 40), (-150, 0), (0, -5000)])
@pytest.mark.parametrize("buckling", [False, True])
def test_lowest_modes_also_where_they_are_negative(beta, gamma, buckling):
    k2 = (np.pi * np.arange(1, 30)) ** 2
    expected = np.sort((2 * k2**2 + beta * k2 + gamma) / (k2 if buckling else 1))[:3]
    problem = Problem(LINE, alpha=2, beta=beta, gamma=gamma, boundary="navier")
    assert modes(problem, 400, count=3, buckling=buckling)[0].report["eigenvalues"] == pytest.approx(expected, rel=1e-6)


def test_modes_of_a_free_ring_and_of_a_tiny_steel_beam():
    ring = modes(Problem(LINE, boundary="periodic"), 200, count=3)[0].report["eigenvalues"]
    assert ring == pytest.approx([0, 16 * np.pi**4, 16 * np.pi**4], rel=1e-6, abs=1e-6)
    beam = Plate(Box((0, 1e-3)), young=2e11, thickness=1e-5)
    assert modes(beam, 200, count=1)[0].report["eigenvalue"] == pytest.approx(beam.rigidity * 4730.040745**4, rel=1e-7)


def test_slepc_options_are_heard():
    found = modes(Problem(SQUARE), 16, count=1, options={"eps_type": "arnoldi", "eps_ncv": 12})
    assert found[0].report["eigenvalue"] == pytest.approx(1294.93, rel=1e-3)
    with pytest.raises(InputError, match="nonsense"):
        modes(Problem(SQUARE), 16, count=1, options={"eps_type": "nonsense"})


@pytest.mark.parametrize("grid", [5, 8, 16, 81, 82])
@pytest.mark.parametrize("buckling", [False, True])
def test_modes_on_the_smallest_grids(grid, buckling):
    a = -4 * grid**2 * np.sin(np.pi / (2 * grid)) ** 2
    (mode,) = modes(Plate(LINE, rigidity=1, boundary="navier"), grid, count=1, buckling=buckling)
    assert mode.report["eigenvalue"] == pytest.approx((-a / (1 + a / (12 * grid**2))) ** (2 - buckling), rel=1e-8)


def test_modes_that_a_stiff_foundation_crowds_together():
    plate = Plate(SQUARE, rigidity=1, foundation=1e6, boundary="navier")
    squares = np.pi**2 * np.add.outer(np.arange(1, 20) ** 2, np.arange(1, 20) ** 2).ravel()
    lowest = modes(plate, 96, count=3)[0].report["eigenvalues"]
    assert np.subtract(lowest, 1e6) == pytest.approx(np.sort(squares)[:3] ** 2, rel=1e-6)
    critical = modes(plate, 96, count=1, buckling=True)[0].report["eigenvalue"]
    assert critical == pytest.approx((squares + 1e6 / squares).min(), rel=1e-5)
