"""What a grid cannot represent draws a warning."""

import re

import numpy as np
import pytest
from helpers import COARSE, LINE, SQUARE

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Clamped,
    Navier,
    PatchLoad,
    Plate,
    PointLoad,
    Problem,
    solve,
)

RING = {"default": "clamped", "xmin": "periodic", "xmax": "periodic"}


@pytest.mark.parametrize(
    ("top", "message"),
    [
        (Clamped(u="x"), r"xmax and ymax disagree at their corner \(x = 1, y = 1\): u differs by 1"),
        (Navier(laplacian="1 - x"), r"xmin and ymax .* \(x = 0, y = 1\): the Laplacian differs by 1"),
    ],
)
def test_data_that_disagree_at_a_corner_are_named(top, message):
    with pytest.warns(AccuracyWarning) as caught:
        solve(Problem(SQUARE, boundary={"default": "navier", "ymax": top}), 16)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alpha": 1e-6, "beta": 1}, "boundary layer: it is 0.001 wide"),
        ({"gamma": 4e12}, "boundary layer: it is 0.001 wide"),
        ({"beta": -(50**2)}, "wavelength of 0.126"),
        ({"f": "sin(64*pi*x)"}, "wavelength of 0.0312"),
    ],
)
def test_unresolved_scales_draw_a_warning(keywords, message):
    with pytest.warns(AccuracyWarning) as caught:
        report = solve(Problem(LINE, **{"f": 1} | keywords), 32).report
    assert message in str(caught[0].message)
    assert message in report["warnings"][0]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Plate(SQUARE, rigidity=1, load=PointLoad((0.003, 0.5))), "two intervals of the clamped face xmin"),
        (Plate(SQUARE, rigidity=1, load=[1, PatchLoad(1, y=(0.99, 1))]), "two intervals of the clamped face ymax"),
        (Plate(Box((0, 20), (0, 1)), rigidity=1, load=1), "Give x more intervals"),
        (Problem(SQUARE, boundary=RING | {"ymin": Clamped(u="x")}), "other end of the periodic axis"),
        (Problem(SQUARE, boundary={"default": "symmetry", "ymin": Clamped(u="x^2")}), "ymin and xmax disagree"),
    ],
)
def test_what_the_grid_cannot_represent_draws_a_warning(problem, message):
    with pytest.warns(AccuracyWarning, match=message):
        solve(problem, 32, method="fast")


@pytest.mark.parametrize(
    ("keywords", "critical"),
    [({}, 52.3446911684), ({"boundary": "navier", "foundation": (5 * np.pi**2) ** 2}, 10 * np.pi**2)],
)
@pytest.mark.parametrize("share", [0.6, 0.99, 1.01, 1.5, 7.3])
@pytest.mark.filterwarnings(COARSE)
def test_a_plate_beyond_its_buckling_load_is_flagged(keywords, critical, share):
    report = solve(Plate(SQUARE, rigidity=1, load=1, tension=-share * critical, **keywords), 48).report
    assert any("buckled" in message for message in report["warnings"]) == (share > 1)
