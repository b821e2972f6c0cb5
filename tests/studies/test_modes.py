"""Vibration modes and buckling loads."""

import numpy as np
import pytest
from helpers import CUBE, LINE, SQUARE, relative

from biharm_mpi import Box, InputError, Plate, Problem, modes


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
