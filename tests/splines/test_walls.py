"""The reactions of walls that meet, and the moments over lines that cut through cells."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import COARSE

from biharm_mpi import Box, Circle, LineLoad, LineSupport, Plate, PointSupport, Polygon, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
SLAB = {"box": Box((0, 10), (0, 10)), "rigidity": 1, "poisson": 0.2, "load": 10, "boundary": "navier"}


def reactions(supports, grid, **changes):
    return solve(Plate(**SLAB | changes, supports=supports), grid, fields=["u"]).report["reactions"]


def walls(*points):
    return [LineSupport(start, end) for start, end in pairwise(points)]


@pytest.mark.parametrize("grid", [(8, 12), (32, 24)])
def test_the_walls_of_a_square_core_take_a_quarter_each(grid):
    core = walls((3, 3), (7, 3), (7, 7), (3, 7), (3, 3))
    assert reactions(core, grid, boundary="free")["supports"] == pytest.approx([250] * 4, rel=3e-3)


JUNCTIONS = {
    "T": walls((2, 3), (8, 3)) + walls((4, 3), (4, 8)),
    "X": walls((0, 4), (10, 4)) + walls((3, 0), (3, 10)),
    "an oblique V": walls((2, 2), (5, 7), (9, 3)),
    "a post under a wall": [*walls((3, 5), (7, 5)), PointSupport((3, 5))],
    "a column at its end": [*walls((3.2, 5), (7, 5)), PointSupport((3, 5), size=0.4)],
}


@pytest.mark.parametrize("name", JUNCTIONS)
def test_reactions_at_a_junction_are_the_same_with_the_grid_turned(name):
    first, second = (reactions(JUNCTIONS[name], grid) for grid in ((16, 22), (22, 16)))
    assert first["supports"] == pytest.approx(second["supports"], abs=3e-3 * first["total"])
    assert min(first["supports"]) > 0 and first["total"] == pytest.approx(1000)


def test_a_wall_in_two_pieces_takes_as_much():
    whole, stem = reactions(JUNCTIONS["T"], 12)["supports"]
    pieces = reactions(walls((2, 3), (4, 3), (8, 3)) + walls((4, 3), (4, 8)), 12)["supports"]
    assert [pieces[0] + pieces[1], pieces[2]] == pytest.approx([whole, stem], rel=1e-3)


def test_an_oblique_wall_shares_with_a_face_as_with_the_edge_of_a_shape():
    wall = walls((3, 0), (7, 10))
    square = Polygon([(0, 0), (10, 0), (10, 10), (0, 10)], "navier")
    in_box = reactions(wall, 32)
    plate = Plate(outline=square, rigidity=1, poisson=0.2, load=10, supports=wall)
    in_shape = solve(plate, 32, fields=["u"]).report["reactions"]
    assert in_box["supports"] == pytest.approx(in_shape["supports"], rel=5e-3)
    assert in_box["edges"]["ymin"] == pytest.approx(in_shape["edges"]["outline.0"], rel=2e-2)


def test_a_wall_that_ends_square_on_an_edge_keeps_its_own_reaction():
    # Lévy's series: each wave sin(my) of the load is held on x = 5 by the wave of force that cancels its deflection.
    m = np.arange(1, 400, 2) * np.pi / 10
    a = 5 * m
    sech = 2 * np.exp(-a) / (1 + np.exp(-2 * a))
    under_load = 4 / m**5 * (1 - (1 + a * np.tanh(a) / 2) * sech)
    under_line = (np.tanh(a) - a * sech**2) / (4 * m**3)
    exact = (under_load / under_line * 2 / m).sum()
    assert reactions(walls((5, 0), (5, 10)), 16)["supports"] == pytest.approx([exact], rel=1e-3)


TURNED = Polygon([(0, 0), (8, 6), (5.6, 9.2), (-2.4, 3.2)], ["free", "navier", "free", "navier"])


def test_the_moment_over_an_oblique_wall():
    two_spans = Plate(outline=TURNED, rigidity=1, poisson=0, load=1, supports=walls((4, 3), (1.6, 6.2)))
    solution = solve(two_spans, 32, fields=["moment_2"])
    assert solution.at(2.8, 4.6, field="moment_2") == pytest.approx(-25 / 8, rel=5e-3)
    assert solution.report["extremes"]["moment_2"]["min"] == pytest.approx(-25 / 8, rel=2e-2)
    assert not solution.report["extremes"]["moment_2"]["singular"] and not solution.report["warnings"]


def test_the_moment_and_the_shear_beside_an_oblique_line_load():
    solution = solve(Plate(outline=TURNED, rigidity=1, poisson=0, load=LineLoad((4, 3), (1.6, 6.2), 1)), 24)
    assert solution.at(2.8, 4.6, field="moment_1") == pytest.approx(10 / 4, rel=2e-3)
    assert solution.at(2.79, 4.6, field="shear_x") == pytest.approx(0.8 / 2, rel=3e-2)


def test_a_chord_shares_alike_with_a_round_edge_wherever_it_ends():
    disk = Circle((0, 0), 5, "navier")
    forces = []
    for wall in (walls((-4, 3), (4, 3)), walls((3, -4), (3, 4))):
        plate = Plate(outline=disk, rigidity=1, load=10, supports=wall)
        forces += solve(plate, 12, fields=["u"]).report["reactions"]["supports"]
    assert forces[0] == pytest.approx(forces[1], rel=1e-4)


def test_the_summary_has_the_reaction_of_each_support(cli):
    Path("beam.toml").write_text(
        "[domain]\nx = [0, 4]\ngrid = 8\n[plate]\nrigidity = 1\nload = 3\nsupports = [{ at = [0] }, { at = [3] }]\n"
        '[boundary]\ndefault = "free"\n'
    )
    status, printed, _ = cli("solve beam.toml")
    assert status == 0 and "support 0   4\nsupport 1   8\n" in printed
