"""Differences of temperature and point moments, against closed forms and reciprocity."""

import math

import numpy as np
import pytest
from helpers import LINE, SQUARE

from biharm_mpi import (
    AccuracyWarning,
    Circle,
    Free,
    InputError,
    Navier,
    Plate,
    PointLoad,
    PointMoment,
    PointSupport,
    Problem,
    Rectangle,
    Solver,
    load_problem,
    solve,
)

NU, THICKNESS, RIGIDITY = 0.3, 0.05, 2.0
CURVATURE = 0.01  # of a free plate, for a difference of 1
MOMENT = RIGIDITY * (1 + NU) * CURVATURE
ELL = [(0, 0), (2, 0.2), (2, 1), (1, 1), (1.1, 2), (0, 2)]
CANTILEVER = {"xmin": "clamped", "default": "free"}


def heated(box=None, difference=1, **keywords):
    material = {"rigidity": RIGIDITY, "thickness": THICKNESS, "expansion": CURVATURE * THICKNESS}
    return Plate(box, temperature_difference=difference, **(material | keywords))


@pytest.mark.parametrize(
    "keywords",
    [
        {"box": SQUARE},
        {"box": SQUARE, "boundary": {"xmin": "symmetry", "default": "clamped"}},
        {"box": SQUARE, "in_plane": "fixed", "large_deflection": True},
        {"box": SQUARE, "boundary": {"xmin": "clamped", "default": "infinite"}, "foundation": 1e4},
        {"outline": Rectangle((0, 1), (0, 1)), "foundation": 10, "lift_off": True},
    ],
)
def test_a_clamped_plate_stays_flat(keywords):
    solution = solve(heated(**keywords), 8, fields=["moments", "von_mises"])
    assert solution.report["max_abs_u"] == 0
    assert solution.report["total_load"] == 0
    assert solution.at(0.3, 0.6, field="moment_y") == pytest.approx(-MOMENT)
    assert solution.at(0.3, 0.6, field="von_mises") == pytest.approx(6 * MOMENT / THICKNESS**2)
    assert next(iter(solution.report["reactions"]["edge_moments"].values())) == pytest.approx(-MOMENT)


def test_a_clamped_shape_stays_flat_under_a_harmonic_difference():
    solution = solve(heated(outline=ELL, difference="1 + x"), 8)
    assert solution.report["max_abs_u"] == 0
    assert solution.at(0.5, 0.5, field="shear_x") == pytest.approx(-MOMENT)
    assert solution.report["reactions"]["edges"]["outline.5"] == pytest.approx(-2 * MOMENT)


def test_a_free_plate_with_a_hole_becomes_a_sphere():
    posts = [PointSupport(point) for point in ((0, 0), (1, 0), (0, 1))]
    solution = solve(heated(SQUARE, boundary="free", holes=Circle((0.5, 0.5), 0.2), supports=posts), 8)
    assert solution.at(0.9, 0.2) == pytest.approx(CURVATURE * (0.9 * 0.1 + 0.2 * 0.8) / 2, rel=1e-8)
    assert solution.at(0.7, 0.5, field="moment_1") == pytest.approx(0, abs=1e-8 * MOMENT)


def test_a_simply_supported_square_has_poissons_equation_and_singular_corners():
    with pytest.warns(AccuracyWarning, match="singular"):
        solution = solve(heated(SQUARE, boundary="navier"), 12, fields=["moment_xy"])
    odd = np.arange(1, 40, 2)
    centre = 1 / 8 - 4 / np.pi**3 * np.sum((-1) ** (odd // 2) / odd**3 / np.cosh(odd * np.pi / 2))
    assert solution.at(0.5, 0.5) == pytest.approx((1 + NU) * CURVATURE * centre, rel=1e-6)
    assert solution.at(0.5, 0, field="moment_x") == pytest.approx(-(1 - NU) * MOMENT, rel=1e-4)
    assert solution.report["extremes"]["moment_xy"]["singular"]


@pytest.mark.parametrize(
    ("keywords", "least", "most"),
    [
        ({"box": SQUARE, "boundary": "navier"}, NU - 1, 0),
        ({"outline": Rectangle((0, 2), (0, 1), "navier")}, NU - 1, 0),
        ({"box": SQUARE, "boundary": {"default": "navier", "xmin": "clamped"}}, -1 - NU, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:a clamped and a simply supported edge")
def test_bending_moments_that_jump_at_a_corner_do_not_overshoot(keywords, least, most):
    """The limits are those of the corner's term r²(A + Bθ + C cos 2θ + D sin 2θ), along its two edges."""
    extremes = solve(heated(**keywords), 16, fields=["moment_y"]).report["extremes"]["moment_y"]
    assert [extremes["min"] / MOMENT, extremes["max"] / MOMENT] == pytest.approx([least, most], abs=0.01)
    assert not extremes["singular"]


@pytest.mark.parametrize(
    ("edges", "centre", "edge_moment"),
    [
        # With the difference r², the Laplacian of u is c − (1 + ν)κr², and the edge decides c.
        ("clamped", -(1 + NU) / 16, -1 / 2),
        ("navier", (3 - NU) / 16, 0),
        (Navier(laplacian=0), -3 * (1 + NU) / 16, None),
    ],
)
def test_a_disk_with_a_difference_that_varies(edges, centre, edge_moment):
    solution = solve(heated(outline=Circle((0, 0), 1, edges=edges), difference="x^2 + y^2"), 8)
    assert solution.at(0, 0) == pytest.approx(CURVATURE * centre, rel=1e-7)
    reactions = solution.report["reactions"]
    assert reactions["total"] == pytest.approx(0, abs=1e-7 * MOMENT)
    if edge_moment is not None:
        assert solution.at(1, 0, field="moment_x") == pytest.approx(edge_moment * MOMENT, abs=1e-6 * MOMENT)
        assert reactions["edge_moments"]["outline.0"] == pytest.approx(2 * math.pi * edge_moment * MOMENT, rel=1e-7)


def test_a_box_and_an_outline_have_the_same_reactions():
    box = solve(heated(SQUARE, "1 + x^2*y"), 12).report["reactions"]
    shape = solve(heated(outline=Rectangle((0, 1), (0, 1)), difference="1 + x^2*y"), 12).report["reactions"]
    for key in ("edges", "edge_moments"):
        anticlockwise = [box[key][face] for face in ("ymin", "xmax", "ymax", "xmin")]
        assert list(shape[key].values()) == pytest.approx(anticlockwise, abs=2e-4 * MOMENT)


def test_a_propped_cantilever():
    solution = solve(heated(LINE, poisson=0, boundary={"xmin": "clamped", "xmax": "pinned"}), 8)
    force = 1.5 * RIGIDITY * CURVATURE
    assert solution.report["reactions"]["edges"] == pytest.approx({"xmin": force, "xmax": -force})
    assert solution.at(0, field="moment_x") == pytest.approx(-force)


def test_a_strip_keeps_a_moment_across_it():
    solution = solve(heated(LINE, boundary="pinned"), 8)
    assert solution.at(0.5) == pytest.approx((1 + NU) * CURVATURE / 8)
    assert solution.at(0.5, field="moment_2") == pytest.approx(-(1 - NU) * MOMENT)


def test_a_step_in_the_difference_leaves_the_shear_uniform():
    plate = heated(SQUARE, "x > 0.4", boundary={"xmin": "clamped", "xmax": "pinned", "default": "symmetry"})
    shear = solve(plate, 8, fields=["shear_x"]).report["extremes"]["shear_x"]
    assert [shear["min"], shear["max"]] == pytest.approx([3 * MOMENT * 0.6**2 / 2] * 2, rel=1e-6)


def test_a_step_that_ends_on_an_edge_is_singular():
    with pytest.warns(AccuracyWarning, match="singular"):
        report = solve(heated(outline=Circle((0, 0), 1), difference="x > 0.6"), 12, fields=["shear_x"]).report
    assert report["extremes"]["shear_x"]["singular"]


def test_the_edge_of_a_pavement_curls_as_westergaard_found():
    pavement = heated(SQUARE, boundary={"xmin": "free", "default": "infinite"}, foundation=1e4)
    assert solve(pavement, 16).at(0, 0.5) == pytest.approx(-MOMENT / math.sqrt(RIGIDITY * 1e4), rel=1e-5)


def test_a_heated_strip_between_fixed_pins_stretches():
    """With u'' = λ²u − m/D, the force Dλ² must be what the slopes cause."""
    strip = heated(LINE, 30, boundary="pinned", in_plane="fixed", large_deflection=True)
    solution = solve(strip, 16)
    force = solution.at(0.5, field="force_x")
    k = math.sqrt(force / RIGIDITY)
    amplitude = 30 * MOMENT / force
    squared_slopes = (amplitude * k / math.cosh(k / 2)) ** 2 * (math.sinh(k) / k - 1) / 2
    assert solution.at(0.5) == pytest.approx(amplitude * (1 - 1 / math.cosh(k / 2)), rel=1e-6)
    assert force == pytest.approx(6 * RIGIDITY / THICKNESS**2 * squared_slopes, rel=1e-6)


def test_a_slab_without_weight_cannot_curl_off_its_foundation():
    with pytest.raises(InputError, match="has no resultant"):
        solve(heated(SQUARE, boundary="free", foundation=1e3, lift_off=True), 8)


def test_unbounded_reactions_draw_a_warning():
    with pytest.warns(AccuracyWarning, match="pull against each other"):
        solve(heated(SQUARE, boundary={"xmin": "clamped", "default": "navier"}), 8)


def test_the_temperature_stays_under_a_further_load():
    with Solver(heated(LINE, load=7), 8) as solver:
        assert solver.solve(load=12).at(0, field="moment_x") == pytest.approx(-1 - MOMENT)


def test_a_moment_on_a_beam_from_a_problem_file(here):
    (here / "beam.toml").write_text(
        'domain = { x = [0, 2] }\nboundary = { default = "pinned" }\n'
        "plate = { rigidity = 1, point_moments = [{ at = 0.6, x = 5 }] }"
    )
    report = solve(load_problem("beam.toml"), 8, fields=["moment_x"]).report
    assert report["reactions"]["edges"] == pytest.approx({"xmin": -2.5, "xmax": 2.5})
    moment = report["extremes"]["moment_x"]
    assert [moment["min"], moment["max"]] == pytest.approx([-1.5, 3.5], rel=1e-6)
    assert not moment["singular"]


@pytest.mark.parametrize(
    "keywords",
    [{"box": SQUARE, "boundary": CANTILEVER}, {"outline": Circle((0.5, 0.5), 0.6, edges=Free(stiffness=50))}],
)
def test_a_point_moment_is_reciprocal_to_a_point_load(keywords):
    here, there = (0.4, 0.3), (0.8, 0.7)
    turned = solve(Plate(rigidity=1, load=PointMoment(here, x=1, y=2), **keywords), 16)
    pressed = solve(Plate(rigidity=1, load=PointLoad(there), **keywords), 16)
    work = pressed.at(*here, field="dudx") + 2 * pressed.at(*here, field="dudy")
    assert turned.at(*there) == pytest.approx(work, rel=1e-5)
    assert turned.report["reactions"]["total"] == pytest.approx(0, abs=1e-8)


def test_the_slope_at_a_point_moment_is_singular():
    report = solve(Plate(SQUARE, rigidity=1, load=PointMoment((0.4, 0.3), x=1)), 12, fields=["dudx"]).report
    assert report["extremes"]["dudx"]["singular"]
    assert not report["extremes"]["u"]["singular"]


def test_what_cannot_be_stated():
    with pytest.raises(InputError, match="needs the plate's expansion"):
        heated(LINE, expansion=None)
    with pytest.raises(InputError, match="needs the plate's thickness"):
        heated(LINE, thickness=None)
    with pytest.raises(InputError, match="has only x"):
        heated(LINE, load=PointMoment([0.5], y=1))
    with pytest.raises(InputError, match=r"point moment at .* lies in hole0"):
        heated(SQUARE, holes=Circle((0.5, 0.5), 0.1), load=PointMoment((0.5, 0.5), x=1))
    with pytest.raises(InputError, match="needs a plate"):
        Problem(LINE, f=PointMoment([0.5], x=1))
    with pytest.raises(InputError, match="cannot solve a plate with a temperature difference"):
        solve(heated(LINE), 8, method="fast")
    with Solver(Plate(LINE, rigidity=1), 8) as solver, pytest.raises(InputError, match="only the splines"):
        solver.solve(load=PointMoment([0.5], x=1))
