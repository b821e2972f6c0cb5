"""Stokes flow and flow in time on the compact scheme, against closed forms and the splines."""

import numpy as np
import pytest
import sympy
from helpers import SQUARE, order
from scipy.special import erfc

from biharm_mpi import (
    AccuracyWarning,
    Box,
    Circle,
    Flow,
    InputError,
    NoSlip,
    Solver,
    Time,
    evolve,
    solve,
)

X, Y, T = sympy.symbols("x y t", real=True)
WIDE = Box((-0.5, 1), (0, 1))
PERIODIC_X = {"xmin": "periodic", "xmax": "periodic"}
PERIODIC_Y = {"ymin": "periodic", "ymax": "periodic"}
LID = {"ymax": NoSlip({"x": 1})}
FIELDS = ["u", "velocity", "vorticity", "pressure"]
VISCOSITY = 0.1


class Manufactured:
    """The flow on `WIDE` with a given stream function and pressure. Faces that are not named move with it."""

    def __init__(self, u, pressure, faces, density=0, **time):
        u, self.pressure = (sympy.sympify(text, {"x": X, "y": Y, "t": T}) for text in (u, pressure))
        if not density:
            u, self.pressure = u.subs(T, 1), self.pressure.subs(T, 1)
        self.u = u
        velocity = {"x": u.diff(Y), "y": -u.diff(X)}
        force = {}
        for (name, part), along in zip(velocity.items(), (X, Y), strict=True):
            acceleration = part.diff(T) + velocity["x"] * part.diff(X) + velocity["y"] * part.diff(Y)
            friction = VISCOSITY * (part.diff(X, 2) + part.diff(Y, 2))
            force[name] = str(density * acceleration + self.pressure.diff(along) - friction)
        boundary = {"default": NoSlip({name: str(part) for name, part in velocity.items()}), **faces}
        times = Time(initial=str(u.subs(T, 0)), **time) if density else None
        self.flow = Flow(WIDE, viscosity=VISCOSITY, density=density, force=force, boundary=boundary, time=times)

    def errors(self, solution):
        """Return the errors of u and of the pressure up to constants, and that of the vorticity."""
        vorticity = -self.u.diff(X, 2) - self.u.diff(Y, 2)
        differences = []
        for name, exact in (("u", self.u), ("pressure", self.pressure), ("vorticity", vorticity)):
            values = sympy.lambdify((X, Y, T), exact)(*solution.coordinates, solution.report.get("time", 0))
            differences.append(solution.local(name) - values)
        return np.ptp(differences[0]) / 2, np.ptp(differences[1]) / 2, np.abs(differences[2]).max()

    def forces(self, time=0):
        """Return the force on xmax and on ymin, by Gauss's rule."""
        stretching = 2 * VISCOSITY * self.u.diff(X, Y)
        shear = VISCOSITY * (self.u.diff(Y, 2) - self.u.diff(X, 2))
        points, weights = np.polynomial.legendre.leggauss(20)
        x, y, weights = 0.25 + 0.75 * points, 0.5 + 0.5 * points, weights / 2

        def at(expression, x, y):
            return sympy.lambdify((X, Y, T), expression)(x, y, time) + 0 * x * y

        pressure = self.pressure - weights @ at(self.pressure, x[:, None], y) @ weights
        on_xmax = [weights @ at(part, 1.0, y) for part in (pressure - stretching, -shear)]
        on_ymin = [1.5 * weights @ at(part, x, 0.0) for part in (shear, -pressure - stretching)]
        return {"xmax": on_xmax, "ymin": on_ymin}


WAVE = "4*pi*x/3"
MANUFACTURED = {
    "inflows": ("sin(2*x + y + t)*exp(y)/2", "cos(x*y + t)", {}),
    "suction": (f"sin({WAVE} + t)*exp(y)/8 + x*sin(t) + y**3*cos(2*t)", f"cos({WAVE} + t)*y", PERIODIC_X),
    "slip": (
        "sin(2*pi*y + t)*sin(x + 1/2)/8 + x*t + sin(2*x + 1)*cos(t)",
        "cos(2*pi*y + t)*x",
        {**PERIODIC_Y, "xmin": "slip"},
    ),
}


def assert_fourth_order(case, **keywords):
    solutions = [solve(case.flow, grid, fields=FIELDS, **keywords) for grid in (16, 32)]
    coarse, fine = (np.array(case.errors(solution)) for solution in solutions)
    assert (np.log2(coarse / fine) > 3.6).all() and (fine < [1e-5, 2e-4, 1e-3]).all()
    report = solutions[-1].report
    assert report["method"] == "fast" and report["singular_forces"] == []
    for face, force in case.forces(report.get("time", 0)).items():
        if report["forces"][face] != [0, 0]:  # which a periodic face has
            assert report["forces"][face] == pytest.approx(force, abs=5e-5)


# Stokes flow


@pytest.mark.parametrize("name", MANUFACTURED)
def test_stokes_flow_has_order_four(name):
    assert_fourth_order(Manufactured(*MANUFACTURED[name]))


SWIRL = {"x": "cos(2*pi*y) + sin(2*pi*x)", "y": "cos(2*pi*(x + y))"}
SUCKING = {**PERIODIC_X, "ymin": NoSlip({"y": "sin(2*pi*x) - 1"}), "ymax": NoSlip({"x": 2, "y": -1})}


@pytest.mark.parametrize(
    "boundary",
    ["periodic", {**PERIODIC_X, "default": "slip"}, {**PERIODIC_X, "ymin": "slip"}, SUCKING, {"ymin": "slip"}],
    ids=["periodic", "drift", "film", "suction", "closed"],
)
def test_stokes_flow_has_the_constants_of_the_splines(boundary):
    flow = Flow(SQUARE, viscosity=0.5, force=SWIRL, boundary=boundary)
    compact, splines = solve(flow, 48, fields=FIELDS), solve(flow, 16, fields=FIELDS, method="spline")
    assert (compact.report["method"], splines.report["method"]) == ("fast", "spline")
    x, y = np.meshgrid([0, 0.3, 0.99, 1], [0.2, 0.5, 0.8])
    assert compact.at(x, y) == pytest.approx(splines.at(x, y), abs=1e-6)
    assert compact.at(x, y, field="pressure") == pytest.approx(splines.at(x, y, field="pressure"), abs=5e-4)


def test_the_cavity_without_inertia():
    """The force on the floor is that of the splines on 64²."""
    report = solve(Flow(SQUARE, viscosity=2, boundary=LID), 128, fields=FIELDS).report
    assert report["extremes"]["u"]["min"] == pytest.approx(-0.10007627, rel=1e-6)
    assert report["extremes"]["velocity_x"]["max"] == pytest.approx(1, abs=1e-12)
    assert report["forces"]["ymin"] == pytest.approx([-0.640113, 0], abs=1e-5)
    assert report["singular_forces"] == ["xmin", "xmax", "ymax"] and report["extremes"]["pressure"]["singular"]


def test_poiseuille_flow_and_water_at_rest_are_exact():
    channel = solve(Flow(SQUARE, viscosity=2, force={"x": 24, "y": -5}, boundary=PERIODIC_X), 8)
    assert channel.at(0.3, [0, 1]) == pytest.approx([0, 1], abs=1e-12)
    assert channel.report["forces"]["ymin"] == pytest.approx([12, -2.5])
    water = solve(Flow(SQUARE, viscosity=1e-3, force={"y": "-1e4 + 30*y"}), 16)
    assert water.local("speed").max() < 1e-8
    assert np.diff(water.at(0.1, [1, 0], field="pressure")) == pytest.approx(9985, rel=1e-9)


def test_steps_go_to_the_splines_on_a_small_grid():
    block = Flow(SQUARE, viscosity=1, force={"y": "-(x > 0.31)*(x < 0.53)*(y > 0.4)*(y < 0.77)"})
    splines = solve(block, 12)
    with pytest.warns(AccuracyWarning, match="force has a jump"):
        compact = solve(block, 260)
    assert (splines.report["method"], compact.report["method"]) == ("spline", "fast")
    assert compact.at(0.6, 0.6) == pytest.approx(splines.at(0.6, 0.6), rel=3e-4)


@pytest.mark.parametrize("speed", ["(x > 0.3)*(x < 0.6)", "x"])
def test_a_step_along_a_wall_or_across_its_seam_is_warned_of(speed):
    belt = Flow(SQUARE, viscosity=1, boundary={**PERIODIC_X, "ymax": NoSlip({"x": speed})})
    with pytest.warns(AccuracyWarning, match="velocity on ymax has a jump"):
        solve(belt, 16, method="fast")


def test_a_stokes_flow_can_be_solved_twice_and_to_an_accuracy():
    case = Manufactured(*MANUFACTURED["suction"])
    with Solver(case.flow, 16, method="reference") as solver:
        first, second = solver.solve(), solver.solve()
    assert second.local() == pytest.approx(first.local(), abs=1e-10)
    found = solve(case.flow, accuracy=1e-6, fields=FIELDS)
    assert case.errors(found)[0] / found.report["max_abs_u"] < found.report["estimated_error"] < 1e-6


def test_a_search_for_accuracy_takes_the_graded_splines_for_a_lid():
    report = solve(Flow(SQUARE, viscosity=1, boundary=LID), 16, accuracy=1e-2).report
    assert report["method"] == "spline"


def test_a_net_force_without_a_wall_to_resist_it_is_refused():
    with pytest.raises(InputError, match=r"net force along y of size 0\.75"):
        solve(Flow(WIDE, viscosity=1, force={"y": "y"}, boundary={**PERIODIC_Y, "default": "slip"}), 16)


# Flow in time


@pytest.mark.parametrize("name", MANUFACTURED)
def test_flow_in_time_has_order_four(name):
    case = Manufactured(*MANUFACTURED[name], density=2, end=0.2, tolerance=1e-8)
    assert_fourth_order(case, options={"ts_adapt_dt_max": 1})


def taylor_green(boundary, initial="sin(x)*sin(y)", **time):
    box = Box((0, 2 * np.pi), (0, 2 * np.pi))
    return Flow(box, viscosity=0.2, density=2, boundary=boundary, time=Time(initial=initial, end=1, **time))


@pytest.mark.parametrize("boundary", ["periodic", "slip"])
def test_the_vortices_of_taylor_and_green(boundary):
    solution = solve(taylor_green(boundary, tolerance=1e-8), 32, fields=FIELDS)
    x, y = solution.coordinates
    assert solution.local() == pytest.approx(np.exp(-0.2) * np.sin(x) * np.sin(y), abs=2e-6)
    assert solution.local("pressure") == pytest.approx(np.exp(-0.4) * (np.cos(2 * x) + np.cos(2 * y)) / 2, abs=1e-4)
    energies = [moment["energy"] for moment in solution.report["history"]]
    assert energies == pytest.approx(2 * np.pi**2 * np.exp([0, -0.4]), rel=1e-4)


@pytest.mark.parametrize(("scheme", "expected"), [("cn", 2), ("arkimex", 3), ("rk", 3)])
def test_a_mean_flow_carries_the_vortices_at_the_order_of_the_steps(scheme, expected):
    flow = taylor_green("periodic", "1 + sin(x)*sin(y) + 2*y - x")
    errors = []
    for step in (0.05, 0.025):
        solution = solve(flow, 16, options={"ts_type": scheme, "ts_dt": step, "ts_adapt_type": "none"})
        x, y = solution.coordinates
        errors.append(np.abs(solution.local() - 1 - np.exp(-0.2) * np.sin(x - 2) * np.sin(y - 1) - 2 * y + x).max())
    assert order(errors) == pytest.approx(expected, abs=0.2)


def test_the_flux_of_a_channel_grows_as_its_wall_and_its_force_start():
    """The flux tends to 1/2 by the wall and to 1 by the force, and each odd sine decays at its own rate."""
    time = Time(end=0.3, every=0.1, tolerance=1e-7)
    channel = Flow(SQUARE, viscosity=2, density=2, force={"x": 24}, boundary={**PERIODIC_X, **LID}, time=time)
    _, *later = evolve(channel, (4, 32))
    k = np.pi * np.arange(1, 99, 2)
    for solution in later:
        decay = np.exp(-(k**2) * solution.report["time"])
        assert solution.at(0.5, [0, 1]) == pytest.approx([0, 1.5 - decay @ (4 / k**2 + 96 / k**4)], abs=2e-5)
        drag = solution.report["forces"]["ymin"][0] + solution.report["forces"]["ymax"][0]
        assert drag == pytest.approx(24 - decay @ (8 + 192 / k**2), abs=5e-4)


def test_an_inflow_may_start_suddenly():
    """Between slip walls the fluid moves as a plug, and the pressure accelerates it."""
    plug = NoSlip({"x": lambda t: (t > 0.5) * t**2})
    boundary = {"xmin": plug, "xmax": plug, "default": "slip"}
    solution = solve(
        Flow(SQUARE, viscosity=1, density=3, boundary=boundary, time=Time(end=1)), 8, options={"ts_adapt_dt_max": 1}
    )
    assert solution.local("velocity_x") == pytest.approx(1, abs=1e-8)
    assert solution.at([0, 1], 0.3, field="pressure") == pytest.approx([3, -3], rel=1e-6)


def test_a_force_speeds_up_a_fluid_that_nothing_holds():
    flow = Flow(SQUARE, viscosity=1, density=2, force={"y": "4*t"}, boundary="periodic", time=Time(end=3))
    assert solve(flow, 8).local("velocity_y") == pytest.approx(9, rel=1e-4)


def test_a_cavity_that_starts_from_rest_tends_to_the_steady_one():
    """The velocities on the centre lines are Botella and Peyret's."""
    solution = solve(Flow(SQUARE, viscosity=0.01, density=1, boundary=LID, time=Time(end=40)), 64)
    line = np.linspace(0, 1, 2001)
    across = solution.at(line, 0.5, field="velocity_y")
    found = [solution.at(0.5, line, field="velocity_x").min(), across.min(), across.max()]
    assert found == pytest.approx([-0.2140424, -0.2538030, 0.1795728], rel=3e-4)
    assert solution.report["singular_forces"] == ["xmin", "xmax", "ymax"]


def test_a_run_goes_on_from_a_solution_on_another_grid():
    steady = solve(Flow(SQUARE, viscosity=0.5, density=1, boundary=SUCKING), 16)
    earlier = steady
    for grid in (24, 32):
        time = Time(initial=earlier, end=0.05)
        earlier = solve(Flow(SQUARE, viscosity=0.5, density=1, boundary=SUCKING, time=time), grid)
    assert earlier.at([0.2, 0.99], 0.7) == pytest.approx(steady.at([0.2, 0.99], 0.7), abs=2e-5)


def test_a_run_goes_on_from_its_result_file(tmp_path):
    """The file holds the flux of the channel, and the rise of u over a period."""

    def channel(**time):
        return Flow(SQUARE, viscosity=0.5, density=1, boundary=SUCKING, time=Time(tolerance=1e-6, **time))

    solve(channel(end=0.02), 16).write(tmp_path / "half.vtkhdf")
    resumed = solve(channel(initial=tmp_path / "half.vtkhdf", end=0.02), 16)
    assert resumed.local() == pytest.approx(solve(channel(end=0.04), 16).local(), abs=2e-5)


def test_a_boundary_layer_that_is_too_thin_is_warned_of():
    plate = Flow(SQUARE, viscosity=1e-3, density=1, boundary={**PERIODIC_X, **LID}, time=Time(end=1))
    solution = solve(plate, (4, 64))
    _, y = solution.coordinates
    assert solution.local("velocity_x")[0] == pytest.approx(erfc((1 - y[0]) / 0.004**0.5), abs=2e-3)
    with pytest.warns(AccuracyWarning, match=r"boundary layer .* y = 1 at t = 1"):
        solve(plate, (4, 16))


def test_a_lid_that_stops_suddenly_is_not_warned_of():
    boundary = {"ymax": NoSlip({"x": "t < 1"})}
    flow = Flow(SQUARE, viscosity=0.1, density=1, boundary=boundary, time=Time(end=2, every=0.4))
    history = solve(flow, 16).report["history"]
    # The slowest mode of Stokes flow in the unit square has the eigenvalue 52.3447.
    assert history[-1]["energy"] / history[-2]["energy"] == pytest.approx(np.exp(-2 * 0.04 * 52.3447), rel=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"holes": Circle((0.5, 0.5), 0.1)}, "with holes cannot be solved in time"),
        ({"boundary": {"xmax": "outflow"}}, "with an outflow cannot be solved in time"),
        ({"viscosity": "1 + x"}, "with a viscosity that varies cannot be solved in time"),
        ({"viscosity": "1 + t"}, "viscosity cannot change in time"),
        ({"density": 0}, "needs a positive density"),
        ({"boundary": {"xmin": NoSlip({"x": "t"})}}, r"at t = [\d.]+, the fluxes .* do not balance"),
        ({"boundary": "periodic", "time": Time(initial="x*y", end=1)}, "not periodic in x"),
        ({"force": {"x": "y/t"}}, "at t = 0, force.x must be finite"),
    ],
)
def test_what_cannot_be_solved_in_time_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve(Flow(SQUARE, **{"viscosity": 1, "density": 1, "time": Time(end=1), **change}), 8)
