"""A layer around a load draws a warning if the grid misses it, whatever the faces, and only then."""

import numpy as np
import pytest
from helpers import COARSE, CUBE, LINE, SQUARE, relative

from biharm_mpi import Box, PatchLoad, Plate, PointLoad, Problem, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
N = 24
STIFF = 4 * (2.5 * N) ** 4  # its layers are 0.4 intervals wide
BOTH = pytest.mark.parametrize("method", ["fast", "spline"])


def unresolved(solution):
    return [message for message in solution.report["warnings"] if "does not resolve" in message]


@BOTH
@pytest.mark.parametrize(
    ("load", "boundary"),
    [
        (PointLoad((0.5, 0.5)), "periodic"),
        (PointLoad((0.51, 0.52)), "symmetry"),
        (PointLoad((0, 0)), "symmetry"),
        (PatchLoad(1, x=(0.3, 0.61), y=(0.3, 0.61)), "periodic"),
        (lambda x, y: 1.0 * (y > 0.41), "symmetry"),
        ("x", "periodic"),
    ],
    ids=["point", "between nodes", "in a corner", "patch", "step", "step on the seam"],
)
def test_a_layer_without_a_held_face(load, boundary, method):
    assert unresolved(
        solve(Plate(SQUARE, rigidity=1, foundation=STIFF, load=load, boundary=boundary), N, method=method)
    )


@pytest.mark.parametrize(
    ("problem", "grid"),
    [
        (Problem(LINE, gamma=STIFF, f=np.eye(N + 1)[7], boundary="periodic"), N),
        (Problem(CUBE, gamma=STIFF, f=PointLoad((0.5, 0.5, 0.5)), boundary="symmetry"), N),
        (Problem(SQUARE, beta=(3 * N) ** 2, gamma=1e6, f=PointLoad((0.5, 0.5)), boundary="periodic"), N),
        (Problem(SQUARE, gamma=f"{STIFF}*(1 + 3*(x > 0.4))", f=1, boundary="symmetry"), N),
        (
            Problem(SQUARE, gamma=STIFF, f=PointLoad((0.5, 0.5)), boundary={"default": "symmetry", "xmin": "clamped"}),
            (8 * N, N),
        ),
    ],
    ids=["array", "3D", "tension", "step in gamma", "fine towards the held face"],
)
def test_other_causes_of_such_a_layer(problem, grid):
    assert "layer around" in unresolved(solve(problem, grid))[0]


@BOTH
@pytest.mark.parametrize("load", [1, "cos(2*pi*x)", "exp(-50*((x - 0.5)^2 + (y - 0.5)^2))"])
def test_a_smooth_load_needs_no_fine_grid(load, method):
    plate = Plate(SQUARE, rigidity=1, foundation=STIFF, load=load, boundary="symmetry")
    solution = solve(plate, N, method=method)
    assert not solution.report["warnings"]
    assert relative(solution.u, solve(plate, 4 * N).u[::4, ::4]) < 1e-3


def test_the_warning_ends_where_a_point_load_on_the_lithosphere_is_right():
    rigidity, foundation, side = 70e9 * 500**3 / (12 * (1 - 0.25**2)), 3300 * 9.81, (0, 2e5)
    plate = Plate(
        Box(side, side), rigidity=rigidity, foundation=foundation, load=PointLoad((1e5, 1e5)), boundary="periodic"
    )
    for grid in (20, 40, 80, 128):
        solution = solve(plate, grid)
        error = abs(solution.at(1e5, 1e5) * 8 * (rigidity * foundation) ** 0.5 - 1)
        assert bool(unresolved(solution)) == (error > 0.02) == (grid < 128)
