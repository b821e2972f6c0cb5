"""The load at and beyond an infinite face, and the layers of a very weak band."""

import numpy as np
import pytest
import xarray
from helpers import LINE, SQUARE, relative
from scipy.special import kei

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    Free,
    Infinite,
    InputError,
    LineLoad,
    PatchLoad,
    Plate,
    PointLoad,
    Solver,
    solve,
)

METHODS = ["fast", "spline"]
STOPS = Infinite(load="zero")
GOES_ON = Infinite(load="continued")
ROUGH = "ignore:.*has a jump"
NODES = np.linspace(0, 1, 25)


def under_a_force(distance, length):
    """Kelvin's solution for a unit force on a plate with D = length⁴ and k = 1."""
    return -kei(distance / length) / (2 * np.pi * length**2)


def under_a_step(distance, length):
    """Hetényi's beam on a unit foundation, under a unit pressure wherever `distance` is positive."""
    decay = np.exp(-np.abs(distance) / length) * np.cos(distance / length)
    return (1 + np.sign(distance) * (1 - decay)) / 2


def map_of(values):
    return xarray.DataArray(values, {"x": NODES, "y": NODES}, ("x", "y"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pixel", [(1, 12), (12, 22), (1, 1), (23, 2)])
def test_a_pixel_beside_an_infinite_face_keeps_its_weight(method, pixel):
    values = np.zeros((25, 25))
    values[pixel] = 24**2
    solution = solve(Plate(rigidity=0.3**4, foundation=1, load=map_of(values), boundary="infinite"), method=method)
    x, y = solution.coordinates
    assert solution.report["total_load"] == pytest.approx(1, rel=1e-9)
    assert relative(solution.u, under_a_force(np.hypot(x - NODES[pixel[0]], y - NODES[pixel[1]]), 0.3)) < 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("load", "middle"),
    [
        (PointLoad((0, 0.03)), (0, 0.03)),
        (PatchLoad(2500, (0, 0.02), (0.03, 0.05)), (0.01, 0.04)),
    ],
)
def test_a_small_load_in_an_infinite_corner_keeps_its_weight(method, load, middle):
    solution = solve(Plate(SQUARE, rigidity=0.3**4, foundation=1, load=load, boundary=STOPS), 24, method=method)
    x, y = solution.coordinates
    assert solution.report["total_load"] == pytest.approx(1, rel=1e-3)
    assert relative(solution.u, under_a_force(np.hypot(x - middle[0], y - middle[1]), 0.3)) < 0.01


@pytest.mark.filterwarnings(ROUGH)
@pytest.mark.parametrize("method", METHODS)
def test_a_strip_in_an_expression_beside_an_infinite_face_keeps_its_weight(method):
    beam = Plate(LINE, rigidity=0.3**4 / 4, foundation=1, load="1*(x > 0.03)*(x < 0.05)", boundary="infinite")
    solution = solve(beam, 24, method=method)
    (x,) = solution.coordinates
    assert solution.report["total_load"] == pytest.approx(0.02, rel=1e-6)
    assert relative(solution.u, under_a_step(x - 0.03, 0.3) - under_a_step(x - 0.05, 0.3)) < 5e-3


def test_a_line_load_along_an_infinite_face_keeps_its_weight():
    plate = Plate(SQUARE, rigidity=0.3**4, foundation=1, load=LineLoad((0, 0), (0, 1)), boundary="infinite")
    along = (np.arange(400) + 0.5) / 400
    assert solve(plate, 8).at(0.1, 0) == pytest.approx(under_a_force(np.hypot(0.1, along), 0.3).mean(), rel=1e-3)


@pytest.mark.parametrize("other", ["symmetry", "infinite"])
@pytest.mark.parametrize("row", [1, 2])
def test_a_pixel_beside_a_mirror_keeps_its_weight(other, row):
    values = np.zeros((25, 25))
    values[row, 12] = 24**2
    plate = Plate(rigidity=0.1**4, foundation=1, load=map_of(values), boundary={"default": other, "xmin": "symmetry"})
    solution = solve(plate)
    with_image = sum(under_a_force(abs(0.25 - side * NODES[row]), 0.1) for side in (1, -1))
    assert solution.report["reactions"]["total"] == pytest.approx(1, rel=1e-3)
    assert solution.at(0.25, 0.5) == pytest.approx(with_image, rel=0.02)


@pytest.mark.parametrize("pixel", [(1, 12), (2, 23), (0, 1)])
def test_the_total_of_a_pixel_beside_a_held_face(pixel):
    values = np.zeros((25, 25))
    values[pixel] = 24**2
    report = solve(Plate(rigidity=1, load=map_of(values), boundary="pinned")).report
    assert report["total_load"] == pytest.approx(0.5 if 0 in pixel else 1)


@pytest.mark.parametrize("method", METHODS)
def test_a_tide_goes_on_if_the_problem_file_says_so(method, tmp_path):
    def tide(face):
        path = tmp_path / "tide.toml"
        plate = "[plate]\nrigidity = 0.25\nfoundation = 1\nload = 1\n"
        path.write_text(f'[domain]\nx = [0, 3]\ngrid = 48\n{plate}[boundary]\nxmin = "clamped"\nxmax = {face}\n')
        return solve(path, method=method)

    with pytest.warns(AccuracyWarning, match='xmax.*load = "continued"'):
        assert tide('"infinite"').report["warning_kinds"] == ["cut-off-load"]
    solution = tide('{ type = "infinite", load = "continued" }')
    (x,) = solution.coordinates
    reactions = solution.report["reactions"]
    assert relative(solution.u, 1 - np.exp(-x) * (np.cos(x) + np.sin(x))) < 1e-5
    assert [solution.report["total_load"], reactions["edges"]["xmin"], reactions["foundation"]] == pytest.approx(
        [3, 1, 2], rel=1e-4
    )
    with pytest.raises(InputError, match="did you mean 'continued'"):
        tide('{ type = "infinite", load = "continue" }')


@pytest.mark.parametrize("load", [PatchLoad(1, (0.5, 1)), "exp(-4*(x - 0.9)**2)", map_of(np.outer(NODES, NODES))])
def test_a_further_load_that_is_cut_off_is_warned_of(load):
    plate = Plate(SQUARE, rigidity=1e-4, foundation=1, boundary={"default": STOPS, "xmax": "infinite"})
    with Solver(plate, 24) as solver:
        solver.solve(load="exp(-40*((x - 0.6)**2 + (y - 0.5)**2))")
        with pytest.warns(AccuracyWarning, match=r"ends abruptly at infinite faces \(xmax\)"):
            solver.solve(load=load)


@pytest.mark.filterwarnings(ROUGH)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("load", "start", "end", "tolerance"),
    [
        (PatchLoad(1, (0.4, 1)), 0.4, 99, 1e-3),
        ("1*(x > 0.4)*(x < 1)", 0.4, 99, 5e-3),
        ("1*(x < 0.99)", -99, 0.99, 5e-3),
        (map_of(np.outer(NODES > 0.9, np.ones(25))), 21.5 / 24, 99, 5e-3),
    ],
)
def test_a_step_goes_on_through_faces_and_corners(method, load, start, end, tolerance):
    solution = solve(Plate(SQUARE, rigidity=0.25**4 / 4, foundation=1, load=load, boundary=GOES_ON), 24, method=method)
    x, y = solution.coordinates
    assert relative(solution.u, under_a_step(x - start, 0.25) - under_a_step(x - end, 0.25) + 0 * y) < tolerance
    assert solution.report["total_load"] == pytest.approx(min(end, 1) - max(start, 0), rel=1e-6)


def test_a_continued_slope_keeps_fourth_order():
    beam = Plate(LINE, rigidity=0.2**4 / 4, foundation=1, load="x", boundary=GOES_ON)
    starts = (np.arange(4000) + 0.5) / 4000
    solution = solve(beam, 64)
    assert relative(solution.u, under_a_step(solution.coordinates[0][:, None] - starts, 0.2).mean(axis=1)) < 2e-6


@pytest.mark.parametrize(
    ("method", "edge", "reaction"),
    [("fast", "clamped", 0.2), ("spline", "clamped", 0.2), ("fast", "pinned", 0.1), (None, Free(stiffness=0.1), 0.05)],
)
def test_an_edge_beside_a_continued_load_reports_its_reaction_in_the_box(method, edge, reaction):
    plate = Plate(SQUARE, rigidity=0.2**4 / 4, foundation=1, load=1, boundary={"default": GOES_ON, "xmin": edge})
    reactions = solve(plate, 48 if method == "fast" else 12, method=method).report["reactions"]
    assert [reactions["edges"]["xmin"], reactions["total"]] == pytest.approx([reaction, 1], rel=2e-3)


@pytest.mark.parametrize(
    "data", [{"rigidity": 1e-4, "holes": [Circle((0.5, 0.5), 0.2)]}, {"rigidity": "1e-4*(y < 0.5)"}]
)
def test_a_plate_with_a_hole_or_a_rift_only_sinks_under_a_continued_load(data):
    solution = solve(Plate(SQUARE, foundation=2, load=[1, PatchLoad(2)], boundary=GOES_ON, **data), 12, degree=3)
    assert solution.at([0, 1, 1], [0, 0.3, 1]) == pytest.approx(1.5, rel=1e-6)


@pytest.mark.parametrize("given", ["profile", "map", "expression"])
@pytest.mark.parametrize("length", [0.002, 0.01, 0.04])
def test_a_very_weak_band_has_its_layers(given, length):
    """The stiff sides carry no load and hardly move, so the band is a clamped beam on a foundation."""
    low, high = 7.5 / 24, 16.5 / 24
    rigidity = np.where(abs(NODES - 0.5) < high - 0.5, length**4 / 4, 1e-1)
    given_as = {
        "profile": (LINE, xarray.DataArray(rigidity, {"x": NODES}, "x")),
        "map": (Box((0, 1), (0, 0.125)), map_of(np.outer(rigidity, np.ones(25)))),
        "expression": (LINE, f"{length**4 / 4} + 0.1*(abs(x - 0.5) > 0.1875)"),
    }
    box, data = given_as[given]
    boundary = {"default": "symmetry", "xmin": "clamped", "xmax": "clamped"}
    plate = Plate(box, rigidity=data, foundation=1, load=PatchLoad(1, (low, high)), boundary=boundary)
    solution = solve(plate, (24, 3)[: box.ndim])

    x = np.linspace(low, high, 301)
    root = (1 + 1j) / length
    half = (high - low) / 2
    wave = np.cosh(root * (x - 0.5)) / np.cosh(root * half)
    slope = root * np.tanh(root * half)
    exact = 1 - wave.real + wave.imag * slope.real / slope.imag
    assert relative(solution.at(*[x, 0.05][: box.ndim]), exact) < 0.015
