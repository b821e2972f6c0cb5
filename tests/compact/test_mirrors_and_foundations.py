"""γ, symmetry faces and periodic axes."""

import numpy as np
import pytest
from helpers import BOXES, SQUARE, relative

from biharm_mpi import Box, PatchLoad, Plate, PointLoad, Problem, converge, solve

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
