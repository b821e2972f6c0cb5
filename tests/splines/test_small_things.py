"""What is narrower than a cell, or lies between the nodes, is found or warned of."""

import numpy as np
import pytest
import xarray
from helpers import COARSE, LINE, SQUARE, plate

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    Clamped,
    Free,
    InputError,
    LineSupport,
    PatchLoad,
    PointLoad,
    PointSupport,
    Polygon,
    Solver,
    solve,
)  # fmt: skip

CANTILEVER = {"default": "free", "xmin": "clamped"}
L = [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]


def as_map(values):
    lines = {name: np.linspace(0, 1, count) for name, count in zip("xy", values.shape, strict=False)}
    return xarray.DataArray(values, lines, list(lines))


def test_extremes_on_a_step_over_a_post_and_at_a_tip():
    stepped = plate(LINE, rigidity=None, young=1e9, thickness="0.02 - 0.01*(x > 0.43)", boundary=CANTILEVER)
    found = solve(stepped, 16, fields=["stress"]).report["extremes"]["stress_x"]
    assert (found["min"], found["min_at"]) == (pytest.approx(-3 * 0.57**2 / 1e-4), pytest.approx([0.43]))
    overhang = plate(LINE, boundary={"xmin": "pinned", "xmax": "free"}, supports=[PointSupport(0.57)])
    assert solve(overhang, 16, fields=["moments"]).report["extremes"]["moment_x"]["min"] == pytest.approx(
        -(0.43**2) / 2
    )
    tip = solve(plate(outline=Polygon([[0, 0], [1, 0.37], [0, 1]], ["free", "free", "clamped"])), 12)
    assert (tip.report["max_abs_u"], tip.report["max_abs_at"]) == (pytest.approx(tip.at(1, 0.37)), [1, 0.37])


def test_the_moment_under_a_small_patch_grows_with_the_logarithm_of_its_size():
    def under(size):
        patch = PatchLoad(size**-2, (0.43 - size / 2, 0.43 + size / 2), (0.51 - size / 2, 0.51 + size / 2))
        solution = solve(plate(SQUARE, boundary="navier", load=patch), 16, method="spline", fields=["moments"])
        return solution.report["extremes"]["moment_x"]["max"]

    assert under(1e-3) - under(1e-2) == pytest.approx(1.3 / (4 * np.pi) * np.log(10), rel=5e-3)
    with pytest.warns(AccuracyWarning, match="narrower than its cell"):
        under(1e-6)


@pytest.mark.parametrize("box", [LINE, SQUARE], ids=["beam", "plate"])
def test_a_narrow_strip_in_an_expression(box):
    def solved(**data):
        return solve(plate(box, boundary=CANTILEVER, poisson=0, **data), 16).report

    assert solved(load="1 + 1e4*(abs(x - 0.41) < 5e-5)")["total_load"] == pytest.approx(2)
    hinge = 999 * (0.5901**4 - 0.5899**4) / 8
    assert solved(rigidity="1 - 0.999*(abs(x - 0.41) < 1e-4)")["max_abs_u"] == pytest.approx(1 / 8 + hinge)
    with pytest.warns(AccuracyWarning, match="narrow strip may be lost"):
        solved(load="1 + 1e7*(abs(x - 0.41) < 5e-8)")


def test_a_narrow_strip_in_a_further_load_is_warned_of():
    with Solver(plate(LINE, boundary=CANTILEVER), 16) as solver:
        assert solver.solve(load="1*(abs(x - 0.5) < 0.25)").report["total_load"] == pytest.approx(0.5)
        with pytest.warns(AccuracyWarning, match="strip or spot at x = 0.41"):
            solver.solve(load="1 + 1e4*(abs(x - 0.41) < 5e-5)")


def test_a_small_round_spot_in_an_expression():
    spot = plate(SQUARE, boundary=CANTILEVER, load="1e6/pi*((x - 0.41)^2 + (y - 0.3)^2 < 1e-6)")
    assert solve(spot, 16).report["total_load"] == pytest.approx(1, rel=3e-3)


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("grid", [16, 50, 70])
def test_one_pixel_of_a_load_keeps_its_weight(grid):
    values = np.zeros((51, 51))
    values[17, 23] = 2500
    assert solve(plate(load=as_map(values)), grid, degree=3).report["total_load"] == pytest.approx(1, rel=1e-12)


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize(("weak", "tolerance"), [(1e-6, 1e-2), (0, 1e-3)])
def test_a_weak_line_one_pixel_wide(weak, tolerance):
    values, data = np.where(np.arange(61) == 33, weak, 1), {"foundation": 1e3, "load": "exp(-50*(x - 0.4)^2)"}
    exact = solve(plate(LINE, rigidity=f"1 - {1 - weak}*(abs(x - 0.55) < 1/120)", boundary="free", **data), 60)
    mapped = plate(rigidity=as_map(values), boundary="free", **data)
    assert solve(mapped).at([0.53, 0.57]) == pytest.approx(exact.at([0.53, 0.57]), abs=tolerance * exact.u.max())
    assert "wider than the pixels" in solve(mapped, 30).report["warnings"][0]


def test_two_edges_share_the_force_at_a_re_entrant_corner():
    """Each alone would take an unbounded one."""
    lopsided = plate(outline=Polygon([[-1, -1], [0, -1], [0, 0], [2, 0], [2, 1], [-1, 1]], "navier"))
    coarse, fine = (list(solve(lopsided, n).report["reactions"]["edges"].values()) for n in (24, 36))
    assert coarse == pytest.approx(fine, abs=0.02 * sum(fine)) and min(fine) > 0


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("seed", range(4))
def test_a_point_load_beside_a_curved_edge_follows_michell(seed):
    angle, r = np.random.default_rng(seed).uniform(0, 7), 1 - 10.0 ** (-1 - seed / 2)
    load = PointLoad((r * np.cos(angle), r * np.sin(angle)))
    expected = (1 - r**2 + 2 * r**2 * np.log(r)) / (16 * np.pi)
    assert solve(plate(outline=Circle((0, 0), 1), load=load), 9 + seed).at(0, 0) == pytest.approx(expected, rel=2e-3)


def test_a_plate_inside_one_cell_and_a_spring_that_is_as_good_as_rigid():
    assert solve(plate(Box((-99, 99), (-99, 99)), outline=Circle((0, 0), 1)), 16).at(0, 0) == pytest.approx(1 / 64)
    assert solve(plate(outline=Circle((0, 0), 1, Free(stiffness=1e20))), 16).at(0, 0) == pytest.approx(5.3 / 1.3 / 64)


def test_supports_that_cannot_hold_are_warned_of():
    walls = [LineSupport((x, 0), (x + 0.3, 1)) for x in (0.3, 0.301)]
    settled = {"boundary": CANTILEVER | {"xmin": Clamped(u=0.01)}, "supports": [PointSupport((0, 0.5))]}
    for data in ({"boundary": "free", "supports": walls}, settled):
        with pytest.warns(AccuracyWarning) as caught:
            solve(plate(SQUARE, **data), 24)
        assert "yielding-support" in [warning.message.kind for warning in caught]


def test_a_support_on_a_periodic_seam():
    faces = {"default": "periodic", "ymin": "navier", "ymax": "navier"}
    at_seam, inside = (solve(plate(SQUARE, boundary=faces, supports=[PointSupport((x, 0.5))]), 16) for x in (1, 0.5))
    assert at_seam.at(0.5, 0.5) == pytest.approx(inside.at(0, 0.5), rel=1e-8)
    with pytest.raises(InputError, match="crosses the periodic face xmax"):
        plate(SQUARE, boundary=faces, supports=[PointSupport((0.95, 0.5), size=0.2)])


@pytest.mark.parametrize("method", [None, "spline"])
@pytest.mark.parametrize("tension", [-1.1, -1.9])
def test_an_endless_beam_takes_compression_up_to_its_own_limit(method, tension):
    beam = plate(Box((-3, 3)), load=PointLoad(0), foundation=1, tension=tension, boundary="infinite")
    assert solve(beam, 96, method=method).at(0) == pytest.approx(0.5 / np.sqrt(2 + tension), rel=2e-5)


def test_accuracy_stops_at_an_error_that_no_grid_lowers():
    with pytest.warns(AccuracyWarning, match="no grid lowers"):
        solution = solve(plate(outline=L), accuracy=1e-8)
    assert max(solution.report["grid"]) <= 64
    assert abs(solution.at(0.5, 0.5) / 0.00192191915 - 1) < solution.report["estimated_error"] < 2e-5


def test_a_thickness_that_only_gives_stresses_is_checked_too():
    with pytest.raises(InputError, match="thickness must be positive"):
        solve(plate(SQUARE, thickness="x/100 - 0.005"), 8)
