"""Lift-off and large deflection, against closed forms and the values of independent codes."""

import json

import numpy as np
import pytest
from helpers import COARSE, LINE, SQUARE, relative
from scipy.integrate import quad
from scipy.optimize import brentq

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    ConvergenceError,
    InputError,
    LineSupport,
    Navier,
    PatchLoad,
    Plate,
    PointLoad,
    Polygon,
    Solver,
    converge,
    modes,
    solve,
)

# With these, the load is Q = qa⁴/Et⁴ on a plate of size 1.
THICKNESS = 0.01
THIN = {"young": 1e8, "thickness": THICKNESS, "large_deflection": True}
RIGIDITY = 1e8 * THICKNESS**3 / (12 * 0.91)
STRETCHING = 1e8 * THICKNESS / 0.91
ON_SOIL = {"rigidity": 1, "foundation": 100, "lift_off": True}
QUARTER = Box(x=(0, 0.5), y=(0, 0.5))


def quarter(edge):
    return {"default": edge, "xmax": "symmetry", "ymax": "symmetry"}


def assert_balanced(report):
    assert report["reactions"]["total"] == pytest.approx(report["total_load"], rel=1e-8)


FOOTING = """
[domain]
x = [0, 4]
y = [0, 4]
grid = [16, 16]
[plate]
young = 30e9
poisson = 0.2
thickness = 0.8
foundation = 3e7
lift_off = true
patch_loads = [{ x = [3, 3.4], y = [1.8, 2.2], pressure = 6.25e6 }]
[boundary]
default = "free"
"""


def test_an_eccentric_footing_lifts_as_in_an_independent_code(cli, here):
    (here / "footing.toml").write_text(FOOTING)
    status, output, _ = cli("solve footing.toml --probe 4,2 --probe 0,2 --report footing.json")
    report = json.loads((here / "footing.json").read_text())
    assert status == 0 and report["warnings"] == [] and "60.0% of the area" in output
    assert [probe["u"] for probe in report["probes"]] == pytest.approx([7.00e-3, -4.61e-3], abs=5e-6)
    assert report["reactions"]["foundation"] == pytest.approx(1e6, rel=1e-9)


@pytest.mark.filterwarnings("always:the foundation pulls")
def test_lift_off_can_be_switched_off_from_the_command_line(cli, here):
    (here / "footing.toml").write_text(FOOTING)
    status, output, errors = cli("solve footing.toml --set plate.lift_off=false")
    assert status == 0 and "0.005906" in output and "set lift_off = true" in errors


@pytest.mark.parametrize("place", [0.8, 0.93])
def test_a_rigid_footing_has_a_triangle_of_pressure(place):
    footing = Plate(LINE, rigidity=1e6, foundation=1, load=PointLoad(place), boundary="free", lift_off=True)
    solution = solve(footing, 32)
    contact = 3 * (1 - place)
    assert relative([solution.report["contact_share"] / contact, solution.at(1) * contact / 2], [1, 1]) < 3e-4


def test_a_rigid_disk_loaded_at_3_pi_over_16_lifts_by_half():
    place = 3 * np.pi / 16
    column = PatchLoad(100, x=(place - 0.05, place + 0.05), y=(-0.05, 0.05))
    disk = Plate(outline=Circle((0, 0), 1, "free"), rigidity=1e5, foundation=1, load=column, lift_off=True)
    solution = solve(disk, 10)
    assert relative([solution.report["contact_share"], solution.at(1, 0)], [0.5, 1.5]) < 3e-4


def test_a_long_weightless_beam_touches_over_pi_flexural_lengths():
    beam = Plate(Box(x=(-20, 20)), rigidity=1, foundation=4, load=PointLoad(0), boundary="free", lift_off=True)
    solution = solve(beam, 128)
    assert solution.at(0) == pytest.approx(1 / (8 * np.tanh(np.pi / 2)), rel=1e-5)
    assert 40 * solution.report["contact_share"] == pytest.approx(np.pi, rel=1e-3)


def test_further_loads_lift_and_press_on_one_set_up():
    with Solver(Plate(SQUARE, boundary="navier", **ON_SOIL), 8) as solver:
        for load, foundation, share in [(-1, 0, 0), (2, 100, 1)]:
            linear = solve(Plate(SQUARE, boundary="navier", rigidity=1, foundation=foundation, load=load), 8, degree=5)
            solution = solver.solve(load=load)
            assert solution.at(0.7, 0.4) == pytest.approx(linear.at(0.7, 0.4), rel=1e-9)
            assert solution.report["reactions"]["edges"] == pytest.approx(linear.report["reactions"]["edges"])
            assert solution.report["contact_share"] == pytest.approx(share)


def test_a_seesaw_presses_with_the_force_that_statics_asks():
    """The plate is rigid, and its arm of 0.4 bears a triangle of pressure."""
    wall = LineSupport((0.4, 0), (0.4, 1))
    seesaw = Plate(SQUARE, rigidity=1e5, foundation=1, load=-1, boundary="free", supports=[wall], lift_off=True)
    reactions = solve(seesaw, 5).report["reactions"]
    assert relative([reactions["foundation"], *reactions["supports"]], [0.375, -1.375]) < 1e-6


def test_a_contact_within_one_cell_draws_a_warning():
    with pytest.warns(AccuracyWarning, match="does not resolve the contact"):
        solve(Plate(LINE, load="x^40", boundary="free", **ON_SOIL), 8)


@pytest.mark.parametrize(
    ("in_plane", "deflections"), [("fixed", [0.23617, 0.90182, 1.85596]), ("free", [0.24088, 1.09515, 2.77400])]
)
def test_a_clamped_square_deflects_as_in_an_independent_code(in_plane, deflections):
    plate = Plate(QUARTER, boundary=quarter("clamped"), poisson=0.316, in_plane=in_plane, **THIN)
    with Solver(plate, 8) as solver:
        solutions = [solver.solve(load=load) for load in (17.79, 95, 402)]
    assert [solution.at(0.5, 0.5) / THICKNESS for solution in solutions] == pytest.approx(deflections, rel=5e-5)
    assert solutions[-1].report["reactions"]["edges"]["xmin"] == pytest.approx(402 / 8, rel=1e-8)


@pytest.mark.parametrize(("in_plane", "load"), [("fixed", 39.4349), ("free", 19.7037)])
def test_a_clamped_disk_deflects_as_in_an_independent_code(in_plane, load):
    solution = solve(Plate(outline=Circle((0, 0), 1), load=load, in_plane=in_plane, **THIN), 14)
    assert solution.at(0, 0) == pytest.approx(2 * THICKNESS, rel=1e-4)
    assert_balanced(solution.report)


def pinned_strip(load):
    """Return the force, and the deflection and the moment in the middle, of a strip whose ends cannot move."""

    def slope(x, force):
        k = np.sqrt(force / RIGIDITY)
        return load / force * (np.sinh(k * x) / (k * np.cosh(k / 2)) - x)

    force = brentq(lambda n: n - STRETCHING * quad(lambda x: slope(x, n) ** 2, 0, 0.5)[0], 1, 1e5, rtol=1e-13)
    moment = load * RIGIDITY / force * (1 - 1 / np.cosh(np.sqrt(force / RIGIDITY) / 2))
    return force, (load / 8 - moment) / force, moment


@pytest.mark.parametrize(
    "domain",
    [
        {"box": LINE, "boundary": "navier"},
        {"box": SQUARE, "boundary": {"default": "navier", "ymin": "periodic", "ymax": "periodic"}},
        {"outline": Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["symmetry", "navier", "symmetry", "navier"])},
    ],
    ids=["strip", "periodic", "outline"],
)
def test_a_pinned_strip_has_the_exact_forces_and_stresses(domain):
    plate = Plate(load=200, in_plane="fixed", **THIN, **domain)
    solution = solve(plate, (24, 2)[: plate.box.ndim])
    force, deflection, moment = pinned_strip(200)
    middle = (0.5, 0.3)[: plate.box.ndim]
    bottom, top = (force / THICKNESS + sign * 6 * moment / THICKNESS**2 for sign in (1, -1))
    expected = {"u": deflection, "force_x": force, "stress_x": bottom, "stress_top_x": top}
    expected["von_mises"] = bottom * np.sqrt(1 - 0.3 + 0.3**2)
    assert {name: solution.at(*middle, field=name) for name in expected} == pytest.approx(expected, rel=2e-5)


def test_von_mises_takes_the_worse_surface():
    solution = solve(Plate(LINE, load=200, in_plane="fixed", **THIN), 32)
    top = solution.at(0, field="stress_top_x")
    assert top > 1.2 * abs(solution.at(0, field="stress_x"))
    assert solution.at(0, field="von_mises") == pytest.approx(top * np.sqrt(0.79))


def test_a_wall_acts_as_a_clamped_face():
    """Two equal spans mirror each other at the wall between them."""
    ends = {"default": "symmetry", "xmin": "clamped", "xmax": "clamped"}
    plate = {"boundary": ends, "load": 300, "in_plane": "fixed", **THIN}
    one = solve(Plate(SQUARE, **plate), (16, 2))
    two = solve(Plate(Box(x=(0, 2), y=(0, 1)), supports=[LineSupport((1, 0), (1, 1))], **plate), (32, 2))
    assert two.at(1.5, 0.5) == pytest.approx(one.at(0.5, 0.5), rel=1e-6)
    assert two.report["reactions"]["supports"] == pytest.approx([300], rel=1e-5)


def test_a_settlement_stretches_a_strip():
    """A pinned strip only turns, so its strain is half the square of its slope."""
    strip = Plate(LINE, boundary={"xmin": "navier", "xmax": Navier(u=0.05)}, in_plane="fixed", **THIN)
    solution = solve(strip, 4)
    force = STRETCHING * 0.05**2 / 2
    assert solution.at(0.3, field="force_x") == pytest.approx(force, rel=1e-9)
    assert solution.report["reactions"]["edges"]["xmin"] == pytest.approx(0.05 * force, rel=1e-8)


def test_a_plate_that_has_lifted_stretches_as_without_a_foundation():
    strip = Plate(LINE, load=-200, boundary="navier", foundation=1e6, lift_off=True, in_plane="fixed", **THIN)
    solution = solve(strip, 24)
    assert solution.at(0.5) == pytest.approx(-pinned_strip(200)[1], rel=1e-6)
    assert solution.report["contact_share"] == 0


def cell_beyond_buckling(load):
    """Return a cell with straight edges at 1.01 times its buckling load, and its classical amplitude.

    Its mode cos(πx) cos(πy) buckles at 4π²D, and grows as N − 4π²D = π²Et u²/8. Walls stand on the nodal lines.
    """
    critical = 4 * np.pi**2 * RIGIDITY
    walls = [LineSupport((0.5, 0), (0.5, 1)), LineSupport((0, 0.5), (1, 0.5))]
    tension = {"xx": -1.01 * critical}
    cell = Plate(SQUARE, boundary="symmetry", supports=walls, load=load, tension=tension, in_plane="free", **THIN)
    return cell, np.sqrt(0.01 * critical * 8 / (np.pi**2 * 1e8 * THICKNESS))


def test_a_perfect_plate_buckles_onto_its_stable_branch_with_a_warning():
    cell, amplitude = cell_beyond_buckling(0)
    with pytest.warns(AccuracyWarning, match=r"buckles or snaps at about 9[89]%"):
        assert solve(cell, 6).at(0, 0) == pytest.approx(amplitude, rel=1e-3)


def test_a_slight_load_chooses_the_side_of_the_buckle():
    cell, amplitude = cell_beyond_buckling("-1e-5*cos(pi*x)*cos(pi*y)")
    assert solve(cell, 6).at(0, 0) == pytest.approx(-amplitude, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"ksp_type": "gmres"}], ids=["cg", "gmres"])
def test_a_column_beyond_eulers_load_stops_there(options):
    column = Plate(LINE, boundary="navier", tension=-2.5 * np.pi**2 * RIGIDITY, in_plane="free", **THIN)
    with pytest.raises(ConvergenceError, match=r"buckles or snaps at (39\.[4-9]|40\.0)% of the load"):
        solve(column, 8, options=options)


def test_a_steep_slope_draws_a_warning():
    cantilever = Plate(LINE, load=40, boundary={"xmin": "clamped", "xmax": "free"}, in_plane="fixed", **THIN)
    with pytest.warns(AccuracyWarning, match="slope reaches 0.73"):
        assert solve(cantilever, 8).at(1) == pytest.approx(40 / (8 * RIGIDITY), rel=1e-7)


def test_the_accuracy_and_the_order_are_those_of_the_splines():
    strip = Plate(LINE, load=200, boundary="navier", in_plane="fixed", **THIN)
    _, deflection, _ = pinned_strip(200)
    solution = solve(strip, accuracy=1e-7)
    assert abs(solution.at(0.5) / deflection - 1) < solution.report["estimated_error"] < 1e-7
    study = converge(strip, [16, 32, 64], degree=3)
    assert study[-1]["order"] > 3.5


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize(
    "options", [{"pc_type": "mg"}, {"snes_rtol": 0.1}, {"ksp_atol": 1e3}, {"membrane_pc_type": "jacobi"}], ids=str
)
def test_options_do_not_change_the_answer(options):
    plate = Plate(LINE, load=200, boundary="navier", in_plane="fixed", **THIN)
    assert solve(plate, 16, degree=3, options=options).at(0.5) == pytest.approx(pinned_strip(200)[1], rel=1e-4)


@pytest.mark.parametrize(
    ("plate", "message"),
    [
        ({"load": [PointLoad((0.9, 0.5), 2), PointLoad((0.1, 0.5), -1)]}, "resultant acts at x = 1.7, y = 0.5"),
        ({"load": 1, "foundation": "100*(x < 0.45)"}, "would tip the plate over"),
        ({"load": -1}, "would lift the plate off"),
        ({"load": -1, "boundary": {"default": "free", "xmin": "navier"}}, "turns the plate about its supports"),
        ({"load": -1, "boundary": "navier", "foundation": 1e4, "tension": -30}, "where it has lifted"),
        ({"foundation": "x - 0.5"}, "must not be negative"),
        ({"foundation": 0}, "needs a positive foundation"),
        ({"boundary": "infinite"}, "infinite face"),
        ({"lift_off": "no"}, "true or false"),
        ({"large_deflection": True}, "needs in_plane"),
        ({"large_deflection": True, "in_plane": "free"}, "needs the thickness"),
    ],
)
def test_what_cannot_be_solved_is_refused(plate, message):
    with pytest.raises(InputError, match=message):
        solve(Plate(SQUARE, **{"boundary": "free", **ON_SOIL, **plate}), 6)


def test_modes_that_would_depend_on_the_load_are_refused():
    for plate in (Plate(SQUARE, **ON_SOIL), Plate(SQUARE, in_plane="free", **THIN)):
        with pytest.raises(InputError, match="leave it out"):
            modes(plate, 6)
