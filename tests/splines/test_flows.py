"""Steady flows, against closed forms and published values."""

import numpy as np
import pytest
from helpers import COARSE, SQUARE, order

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    ConvergenceError,
    Ellipse,
    Flow,
    InputError,
    NoSlip,
    Polygon,
    Rectangle,
    Solver,
    converge,
    load_problem,
    load_result,
    modes,
    solve,
)

PERIODIC_X = {"xmin": "periodic", "xmax": "periodic"}
PARABOLA = NoSlip({"x": "4*y*(1 - y)"})


def error_of(solution, field, exact, up_to_constant=False):
    difference = solution.local(field) - exact(*solution.coordinates)
    if up_to_constant:
        return (np.nanmax(difference) - np.nanmin(difference)) / 2
    return np.nanmax(np.abs(difference))


def total_force(solution, stem=""):
    return np.sum([force for name, force in solution.report["forces"].items() if name.startswith(stem)], axis=0)


# Published values


def test_the_cavity_at_a_reynolds_number_of_1000():
    solution = solve("driven-cavity")
    u = solution.report["extremes"]["u"]
    assert u["min"] == pytest.approx(-0.1189366, rel=2e-6)
    assert u["min_at"] == pytest.approx([0.5308, 0.5652], abs=1e-4)
    assert solution.at(0.5308, 0.5652, field="vorticity") == pytest.approx(-2.067753, rel=2e-5)
    line = np.linspace(0, 1, 4001)
    across = solution.at(line, 0.5, field="velocity_y")
    assert solution.at(0.5, line, field="velocity_x").min() == pytest.approx(-0.3885698, rel=2e-5)
    assert [across.min(), across.max()] == pytest.approx([-0.5270771, 0.3769447], rel=2e-5)
    bottom, centre = solution.at(0.5, [0, 0.5], field="pressure")
    assert bottom - centre == pytest.approx(0.110591, rel=1e-4)
    assert solution.report["singular_forces"] == ["xmin", "xmax", "ymax"]
    assert solution.report["newton_steps"] <= 2  # coarser grids have done the rest


def test_a_slow_cavity_reaches_an_accuracy_on_a_small_grid():
    """On even cells, the error at the nodes beside the ends of the lid would be forty times as large."""
    solution = solve(load_problem("driven-cavity", {"Re": 100}), 40, extrapolate=True)
    assert solution.report["estimated_error"] < 1e-5
    line = np.linspace(0, 1, 4001)
    assert solution.at(0.5, line, field="velocity_x").min() == pytest.approx(-0.2140424, rel=1e-5)


def test_a_cavity_without_inertia_reaches_an_accuracy_on_a_small_grid():
    """The compact scheme converges to the same least u."""
    solution = solve(Flow(SQUARE, viscosity=2, boundary={"ymax": NoSlip({"x": 1})}), 32, accuracy=1e-5)
    assert solution.report["grid"] == [32, 32]
    assert solution.report["extremes"]["u"]["min"] == pytest.approx(-0.1000762663, rel=1e-7)


@pytest.mark.filterwarnings(COARSE)
def test_the_cavity_at_5000_needs_no_help():
    solution = solve(load_problem("driven-cavity", {"Re": 5000}), 20)
    assert solution.report["extremes"]["u"]["min"] == pytest.approx(-0.12223, rel=1e-3)
    assert solution.report["warning_kinds"] == ["unresolved"] and "boundary layer" in solution.report["warnings"][0]


def test_a_flow_that_is_not_found_says_how_far_it_got():
    with pytest.raises(ConvergenceError, match=r"up to [\d.]+% of the Reynolds number.*or a run in time"):
        solve(load_problem("driven-cavity", {"Re": 1e6}), 4, degree=3)
    with pytest.raises(ConvergenceError, match="with a viscosity that varies cannot be run in time"):
        solve(Flow(SQUARE, viscosity="(1 + x)/1e6", density=1, boundary={"ymax": NoSlip({"x": 1})}), 4, degree=3)


def test_the_cylinder():
    solution = solve("cylinder", (44, 8))
    drag, lift = 500 * np.array(solution.report["forces"]["hole0.0"])
    assert drag == pytest.approx(5.579535, rel=1e-5)
    assert lift == pytest.approx(0.0106189, rel=3e-3)
    front, back = solution.at([0.15, 0.25], 0.2, field="pressure")
    assert front - back == pytest.approx(0.1175202, rel=1e-3)
    assert solution.report["singular_forces"] == []


def test_solcx():
    solution = solve("solcx", 16)
    assert solution.at(0.25, 0.5) == pytest.approx(-5.044795e-4, rel=1e-6)


# Closed forms

DECAY = 20 - np.sqrt(400 + 4 * np.pi**2)
KOVASZNAY = NoSlip({"x": f"1 - exp({DECAY}*x)*cos(2*pi*y)", "y": f"{DECAY}/(2*pi)*exp({DECAY}*x)*sin(2*pi*y)"})


def kovasznay_errors(solution):
    u = error_of(solution, "u", lambda x, y: y - np.exp(DECAY * x) * np.sin(2 * np.pi * y) / (2 * np.pi), True)
    return u, error_of(solution, "pressure", lambda x, y: -np.exp(2 * DECAY * x) / 2 + 0 * y, True)


@pytest.mark.parametrize("degree", [3, 5])
def test_kovasznays_flow_has_the_order_of_the_splines(degree):
    flow = Flow(Box((-0.5, 1), (-0.5, 0.5)), viscosity=1 / 40, density=1, boundary=KOVASZNAY)
    u, pressure = np.transpose([kovasznay_errors(solve(flow, grid, degree=degree)) for grid in (11, 22)])
    assert order(u) > degree + 0.8 and order(pressure) > degree - 1.3


def test_kovasznays_flow_through_an_outline_with_a_hole():
    outline = Ellipse((0.2, 0.3), (0.8, 0.7), KOVASZNAY)
    flow = Flow(outline=outline, holes=Circle((0.3, 0.2), 0.3, KOVASZNAY), viscosity=1 / 40, density=1)
    u, pressure = kovasznay_errors(solve(flow, 16))
    assert u < 2e-6 and pressure < 3e-4


def test_couette_flow_between_cylinders():
    """The speed is (4/r − r)/3, and the inner cylinder's constant follows from a single-valued pressure."""
    inner = Circle((0, 0), 1, NoSlip({"x": "-y", "y": "x"}))
    solution = solve(Flow(outline=Circle((0, 0), 2), holes=inner, viscosity=0.1, density=1), 16)
    assert solution.at(1.0, 0.0) == pytest.approx((4 * np.log(2) - 1.5) / 3, rel=1e-6)
    assert solution.at(0.9, 1.2, field="speed") == pytest.approx((4 / 1.5 - 1.5) / 3, rel=1e-5)
    inside, outside = solution.at([1, 2], 0, field="pressure")
    assert outside - inside == pytest.approx((7.5 - 8 * np.log(2)) / 9, rel=1e-3)


def test_a_slip_wall_lets_the_fluid_turn_with_the_cylinder():
    inner = Circle((0, 0), 1, NoSlip({"x": "-y", "y": "x"}))
    solution = solve(Flow(outline=Circle((0, 0), 2, "slip"), holes=inner, viscosity=0.1, density=1), 8)
    assert error_of(solution, "u", lambda x, y: (4 - x**2 - y**2) / 2) < 1e-8
    assert error_of(solution, "pressure", lambda x, y: (x**2 + y**2) / 2 - 1.25) < 1e-6


@pytest.mark.parametrize("turn", [0, 0.5])
def test_a_channel_with_an_outflow(turn):
    cosine, sine = np.cos(turn), np.sin(turn)
    along, across = f"({cosine}*x + {sine}*y)", f"({cosine}*y - {sine}*x)"
    inflow = NoSlip({"x": f"{cosine}*4*{across}*(1 - {across})", "y": f"{sine}*4*{across}*(1 - {across})"})
    corners = np.array([[0, 0], [2, 0], [2, 1], [0, 1]]) @ [[cosine, sine], [-sine, cosine]]
    outline = Polygon(corners, ["no-slip", "outflow", "no-slip", inflow])
    # The weight of the fluid adds its hydrostatic pressure, which is zero on the outflow.
    force = {"x": f"{cosine}*({along} - 2)", "y": f"{sine}*({along} - 2)"}
    solution = solve(Flow(outline=outline, viscosity=0.5, density=3, force=force), 8)

    def pressure(x, y):
        upstream = 2 - cosine * x - sine * y
        return 4 * upstream + upstream**2 / 2

    assert error_of(solution, "u", lambda x, y: np.polyval([-4 / 3, 2, 0, 0], cosine * y - sine * x)) < 1e-8
    assert error_of(solution, "pressure", pressure) < 1e-6
    drag, weight = 4, 8 + 4 / 3
    expected = [drag * cosine + weight * sine, drag * sine - weight * cosine]
    assert solution.report["forces"]["outline.0"] == pytest.approx(expected, rel=1e-7)


def test_two_outflows_share_the_flux_at_equal_pressures():
    """The branches are mirror images, and the wall between them has a constant of its own."""
    boundary = {"xmin": PARABOLA, "ymin": "outflow", "ymax": "outflow"}
    solution = solve(Flow(SQUARE, viscosity=1, density=5, boundary=boundary), 8)
    assert solution.at([1, 0, 0], [0.3, 0, 1]) == pytest.approx([0, -1 / 3, 1 / 3], abs=1e-9)


def test_two_layers_in_a_periodic_channel():
    """With viscosities of 1 and 1e6, the shear stress is c − y, and c makes the velocity vanish on both walls."""
    flow = Flow(SQUARE, viscosity="1 + 999999*(y > 0.3)", force={"x": 1}, boundary=PERIODIC_X)
    solution = solve(flow, 6)
    c = (0.045 + 0.455e-6) / (0.3 + 0.7e-6)
    assert solution.at(0.4, 0.2, field="velocity_x") == pytest.approx(0.2 * c - 0.02, rel=1e-8)
    assert solution.report["forces"]["ymax"] == pytest.approx([1 - c, 0], abs=1e-7)
    assert solution.report["forces"]["xmin"] == [0, 0]


def test_the_pressure_jumps_with_the_normal_stress():
    """In pure shear the normal stress on a level line is −p − 2η."""
    flow = Flow(SQUARE, viscosity="1 + 9*(y > 0.4)", force={"y": "-(y < 0.7)"}, boundary=NoSlip({"x": "x", "y": "-y"}))
    solution = solve(flow, 5)
    pressure = solution.at(0.3, [0, 0.399, 0.401, 1], field="pressure")
    assert pressure - pressure[0] == pytest.approx([0, -0.399, -18.401, -18.7], abs=1e-7)


def test_suction_through_the_walls_of_a_periodic_channel():
    boundary = {**PERIODIC_X, "ymin": NoSlip({"y": -1}), "ymax": NoSlip({"x": 1, "y": -1})}
    flow = Flow(SQUARE, viscosity=0.01, density=1, boundary=boundary)
    solution = solve(flow, (4, 128))
    assert error_of(solution, "velocity_x", lambda x, y: 1 - np.exp(-100 * y) + 0 * x) < 2e-5
    assert error_of(solution, "velocity_y", lambda x, y: -1 + 0 * x * y) < 1e-9
    with pytest.warns(AccuracyWarning, match=r"boundary layer .* y = 0.0625"):
        solve(flow, (4, 16))


def test_a_square_array_of_cylinders():
    """Sangani and Acrivos's drag at a solid fraction of 0.2, which counts the mean pressure gradient, is 51.53 ηU."""
    cylinder = Circle((0.5, 0.5), np.sqrt(0.2 / np.pi))
    solution = solve(Flow(SQUARE, holes=cylinder, viscosity=1, force={"x": 1}, boundary="periodic"), 24)
    assert 1 / (solution.at(0.0, 1.0) - solution.at(0.0, 0.0)) == pytest.approx(51.53, rel=2e-4)
    assert total_force(solution) == pytest.approx([0.8, 0], abs=1e-8)


@pytest.mark.parametrize("y_faces", ["periodic", "slip"])
def test_a_fluid_that_could_drift_has_no_net_flux(y_faces):
    boundary = {**PERIODIC_X, "default": y_faces}
    solution = solve(Flow(SQUARE, viscosity=1, density=1, force={"x": "cos(2*pi*y)"}, boundary=boundary), (4, 16))
    assert error_of(solution, "u", lambda x, y: np.sin(2 * np.pi * y) / (2 * np.pi) ** 3 + 0 * x) < 1e-8
    with pytest.raises(InputError, match=r"net force along x of size 0\.5"):
        solve(Flow(SQUARE, viscosity=1, force={"x": "y"}, boundary=boundary), 8, method="spline")


def test_bodies_in_a_fluid_at_rest_feel_their_buoyancy():
    holes = [Circle((0.3, 0.5), 0.15, "slip"), Polygon([(0.6, 0.3), (0.85, 0.4), (0.7, 0.7)])]
    solution = solve(Flow(SQUARE, holes=holes, viscosity=1, force={"y": -10}), 8, degree=3)
    assert np.nanmax(solution.local("speed")) < 1e-8
    assert total_force(solution, "hole0") == pytest.approx([0, 10 * np.pi * 0.15**2], abs=1e-7)
    assert total_force(solution, "hole1") == pytest.approx([0, 10 * 0.045], abs=1e-7)


@pytest.mark.parametrize("holes", [(), Circle((0.4, 0.5), 0.2)])
def test_stratified_water_stays_at_rest(holes):
    water = Flow(SQUARE, holes=holes, viscosity=1e-3, density=1000, force={"y": "-1e4 + 30*y"})
    solution = solve(water, 8, degree=3)
    assert np.nanmax(solution.local("speed")) < 1e-7
    assert np.diff(solution.at(0.1, [1, 0], field="pressure")) == pytest.approx(9985, rel=1e-9)


def test_the_walls_carry_a_sinking_block_of_any_stiffness():
    solution = solve(load_problem("sinking-block", {"contrast": 1e6}), 10)
    assert total_force(solution) == pytest.approx([0, -0.04], abs=1e-5)
    assert np.ptp(solution.at([0.41, 0.5, 0.59], [0.61, 0.7, 0.79], field="velocity_y")) < 1e-8


def test_the_pressure_is_not_spoilt_by_reentrant_corners():
    """All sides together take the body force, though the pressure on the square is unbounded."""
    square = Rectangle((0.3, 0.6), (0.4, 0.7))
    solution = solve(Flow(SQUARE, holes=square, viscosity=1, force={"x": 1}, boundary=PERIODIC_X), 8, degree=4)
    assert total_force(solution) == pytest.approx([0.91, 0], abs=3e-4)


def test_a_slip_wall_feels_no_force_along_itself():
    boundary = {"xmin": "slip", "xmax": "slip"}
    solution = solve(Flow(SQUARE, viscosity="1 + x", force={"y": "x"}, boundary=boundary), 8, degree=4)
    assert [solution.report["forces"][face][1] for face in boundary] == pytest.approx([0, 0], abs=1e-14)


def test_the_extremes_of_the_velocity_leave_out_the_overshoot_at_a_jump():
    wedge = Polygon([[0, 0], [0.5, -2], [1, 0]], ["wall", "wall", NoSlip({"x": 1})])
    jet = {"xmin": NoSlip({"x": "step(y - 0.4)*step(0.6 - y)"}), "xmax": "outflow"}
    for flow in (Flow(outline=wedge, viscosity=1), Flow(SQUARE, viscosity=1, boundary=jet)):
        solution = solve(flow, 16, fields=["speed"])
        assert solution.report["extremes"]["speed"]["max"] == pytest.approx(1, abs=0.02)


# The rest of the package


def test_a_study_and_a_search_for_accuracy():
    flow = Flow(SQUARE, viscosity=0.02, density=1, boundary={"ymax": NoSlip({"x": "sin(pi*x)^2"})})
    rows = converge(flow, [12, 24])
    found = solve(flow, 16, accuracy=1e-3)
    error = abs(found.at(0.5, 0.75) - solve(flow, 24).at(0.5, 0.75)) / found.report["max_abs_u"]
    assert error < found.report["estimated_error"] < 1e-3
    assert 0 < rows[-1]["difference"] < 1e-4


def test_petscs_options_reach_newtons_method_and_its_ksp(capfd):
    options = {"snes_monitor": None, "snes_linesearch_type": "bt", "ksp_type": "bcgs"}
    with Solver(load_problem("driven-cavity", {"Re": 100}), 12, options=options) as solver:
        first, second = solver.solve(), solver.solve()
        assert solver.ksp.getType() == "bcgs"
    assert "SNES Function norm" in capfd.readouterr().out
    assert first.at(0.5, np.linspace(0, 1, 999), field="velocity_x").min() == pytest.approx(-0.2140424, rel=1e-4)
    assert second.at(0.5, 0.5) == pytest.approx(first.at(0.5, 0.5), rel=1e-9)


def test_options_that_spoil_the_pressure_draw_a_warning():
    flow = Flow(SQUARE, viscosity=2, boundary={"xmin": PARABOLA, "xmax": "outflow"})
    with pytest.warns(AccuracyWarning, match="stopped the fit of the pressure"):
        solve(flow, 4, options={"pressure_ksp_type": "preonly", "pressure_pc_type": "jacobi"})
    solution = solve(flow, 4, options={"pressure_pc_type": "jacobi"})
    assert solution.at(0, 0.5, field="pressure") == pytest.approx(16)


def test_a_result_file_has_the_fields_and_the_forces(tmp_path):
    flow = Flow(SQUARE, viscosity=2, boundary={"xmin": PARABOLA, "xmax": "outflow"})
    solve(flow, 4).write(tmp_path / "channel.vtkhdf", ["u", "speed", "pressure"])
    result = load_result(tmp_path / "channel.vtkhdf")
    assert result.fields["pressure"][:, 1] == pytest.approx([16, 12, 8, 4, 0], abs=1e-8)
    assert result.fields["speed"][2] == pytest.approx([0, 0.75, 1, 0.75, 0], abs=1e-9)
    assert result.report["forces"]["ymin"] == pytest.approx([8, -8])


def test_what_a_flow_cannot_do_is_refused():
    flow = Flow(SQUARE, viscosity="x - 0.5")
    with pytest.raises(InputError, match="viscosity must be positive"):
        solve(flow, 8)
    with pytest.raises(InputError, match="flow"):
        modes(flow, 8)
    with pytest.raises(InputError, match="cannot solve"):
        solve(flow, 8, method="fast")
    with Solver(Flow(SQUARE, viscosity=1), 8) as solver, pytest.raises(InputError, match="neither f nor load"):
        solver.solve(f=1)
