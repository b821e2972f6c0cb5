"""What happens at and near faces: derived fields, loads, and the warnings that go with them."""

import numpy as np
import pytest
from helpers import LINE, SQUARE, order, relative

from biharm_mpi import AccuracyWarning, Box, InputError, PatchLoad, Plate, PointLoad, Problem, solve

FIELDS = ["u", "v", "dudx", "dudy", "moment_x", "moment_y", "moment_xy"]
RING = {"default": "clamped", "xmin": "periodic", "xmax": "periodic"}


@pytest.mark.parametrize(("faces", "side"), [(("xmin", "ymin"), 1), (("xmax", "ymax"), -1)])
def test_a_quarter_model_has_the_moments_of_the_whole(faces, side):
    load, half = PatchLoad(1, (-0.04, 0.04), (-0.02, 0.02)), tuple(sorted((0, side)))
    whole = solve(Plate(Box((-1, 1), (-1, 1)), rigidity=1, load=load), 64, method="fast")
    part = PatchLoad(1, tuple(sorted((0, 0.04 * side))), tuple(sorted((0, 0.02 * side))))
    boundary = {"default": "clamped"} | dict.fromkeys(faces, "symmetry")
    quarter = solve(Plate(Box(half, half), rigidity=1, load=part, boundary=boundary), 32, method="fast")
    cut, point = slice(32, None) if side > 0 else slice(0, 33), (0.013 * side, 0.041 * side)
    for name in FIELDS:
        assert relative(quarter.local(name), whole.local(name)[cut, cut]) < 1e-8
        assert quarter.at(*point, field=name) == pytest.approx(whole.at(*point, field=name), rel=1e-7)


def test_the_seam_of_a_periodic_axis_is_like_any_other_place():
    middle, seam = (solve(Plate(SQUARE, rigidity=1, load=PointLoad((x, 0.4)), boundary=RING), 32) for x in (0.51, 0.01))
    for name in FIELDS:
        assert relative(seam.local(name)[:-1], np.roll(middle.local(name)[:-1], 16, axis=0)) < 1e-9
        assert seam.at(0.98, 0.43, field=name) == pytest.approx(middle.at(0.48, 0.43, field=name), rel=1e-8)


def test_a_jump_at_the_seam_keeps_the_weight_of_the_load():
    # By symmetry, half of the ring loaded gives half of a beam's 1/384 at the ends of that half.
    with pytest.warns(AccuracyWarning, match="the load has a jump"):
        solution = solve(Plate(SQUARE, rigidity=1, load="(x < 0.5)", boundary=RING), 16)
    assert [solution.at(x, 0.5) for x in (0, 0.5)] == pytest.approx([1 / 768] * 2, rel=1e-10)


@pytest.mark.parametrize("span", [(0, 0.003), (0.004, 0.0041), (0.01, 0.4), (0.98, 1), (0, 0.07)])
def test_a_patch_at_a_support_bends_a_beam_as_its_influence_line_says(span):
    def influence(x):
        """The integral of the deflection at the middle under a unit force at x."""
        s = min(x, 1 - x)
        return np.sign(0.5 - x) * ((1.5 * s**2 - s**4) / 48 - 5 / 768)

    for grid in (32, 128):  # fourth order
        solution = solve(Plate(LINE, rigidity=1, load=PatchLoad(1, span), boundary="navier"), grid)
        assert solution.at(0.5) == pytest.approx(influence(span[1]) - influence(span[0]), abs=grid**-4 / 200)


def test_moments_are_third_order_where_a_mirror_kinks_the_load():
    def corner(grid):
        plate = Plate(SQUARE, rigidity=1, load="x", boundary={"default": "navier", "xmin": "symmetry"})
        return solve(plate, grid).at(0, 0.5, field="moment_y")

    assert 2.8 < order(np.abs(np.diff([corner(grid) for grid in (128, 256, 512)]))) < 3.2


def test_mistaken_coordinates_are_refused():
    with pytest.raises(InputError, match="in the order x, y, z"):
        Plate(SQUARE, rigidity=1, load=lambda y, x: x)
    with pytest.raises(InputError, match="a coordinate must be a finite number"):
        solve(Problem(SQUARE, f=1), 8).at(np.array([0.1, np.nan]), 0.5)
