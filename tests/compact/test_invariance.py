"""The answer does not depend on where the box lies, on its units, or on the order of its axes."""

import pytest
from helpers import CUBE, SQUARE, relative

from biharm_mpi import Box, Clamped, Plate, PointLoad, Problem, converge, solve


@pytest.mark.parametrize("scale", [1, 1e6, 1e-6])
@pytest.mark.parametrize("alpha", [1, "1 + x/s"])
def test_slope_data_on_a_shifted_and_scaled_box(scale, alpha):
    u = "x^2*y"
    slopes = {"xmin": "-2*x*y", "xmax": "2*x*y", "ymin": "-x^2", "ymax": "x^2"}
    box = Box((0.5 * scale, scale), (-2 * scale, 3 * scale))
    boundary = {face: Clamped(u, slope) for face, slope in slopes.items()}
    solution = solve(Problem(box, alpha=alpha, boundary=boundary, parameters={"s": scale}), (12, 17))
    x, y = solution.coordinates
    assert relative(solution.u, x**2 * y) < 1e-10


def test_nonzero_data_on_faces_that_meet():
    assert solve(Problem(CUBE, exact="x*y*z"), 7).report["error_u"] < 1e-11
    assert 3.8 < converge(Problem(CUBE, exact="exp(x)*sin(2*y)*cos(z)"), [16, 32], closure="paper")[-1]["order"] < 4.2
    assert 3.8 < converge(Problem(CUBE, exact="exp(x)*sin(2*y)*cos(z)"), [64, 128])[-1]["order"] < 4.4


def test_mirroring_and_swapping_axes_commute_with_solving():
    def plate(x, y, at, load, grid, **faces):
        return solve(Plate(Box(x, y), rigidity=1, load=[load, PointLoad(at)], boundary=faces), grid).u

    c, n, s = "clamped", "navier", "symmetry"
    base = plate((0, 1), (0, 2), (0.31, 1.4), "x + y^2", (14, 19), xmin=c, xmax=n, ymin=s, ymax=c)
    mirrored = plate((0, 1), (0, 2), (0.69, 0.6), "1 - x + (2 - y)^2", (14, 19), xmin=n, xmax=c, ymin=c, ymax=s)
    swapped = plate((0, 2), (0, 1), (1.4, 0.31), "y + x^2", (19, 14), ymin=c, ymax=n, xmin=s, xmax=c)
    assert relative(mirrored[::-1, ::-1], base) < 1e-10
    assert relative(swapped.T, base) < 1e-10


def test_a_positive_load_deflects_positively():
    assert solve(Plate(SQUARE, young=2e11, thickness=0.01, load=1e3), 16).u[1:-1, 1:-1].min() > 0
