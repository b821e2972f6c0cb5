"""A flow is the same on any number of ranks."""

import numpy as np
import pytest
from helpers import COARSE, SQUARE
from mpi.reference import solve_serially

from biharm_mpi import Circle, Flow, InputError, NoSlip, Time, solve

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]

SUCTION = {"default": "periodic", "ymin": NoSlip({"y": -1}), "ymax": NoSlip({"x": "2 + sin(2*pi*x)", "y": -1})}
SPINNING = Circle((0.5, 0.5), 0.3, NoSlip({"x": "0.5 - y", "y": "x - 0.5"}))
FLOWS = {
    "layers": (Flow(SQUARE, viscosity="0.1 + (x > 0.4)", density=1, force={"y": "x"}, boundary=SUCTION), 5),
    "hole": (Flow(SQUARE, holes=SPINNING, viscosity=0.1, density=1, force={"x": 1}, boundary="periodic"), 6),
    "two grids": (Flow(SQUARE, viscosity=0.1, density=1, boundary=SUCTION), 24),
}


@pytest.mark.parametrize("name", FLOWS)
def test_fields_and_forces_agree(name):
    flow, grid = FLOWS[name]
    serial = solve_serially(flow, grid, keep=("u", "pressure"), degree=3)
    solution = solve(flow, grid, degree=3)
    for field, expected in serial.fields.items():
        assert solution.gather(field) == pytest.approx(expected, abs=1e-7, nan_ok=True)
    forces = np.array(list(solution.report["forces"].values()))
    assert forces == pytest.approx(np.array(list(serial.report["forces"].values())), abs=1e-7)
    assert solution.report["newton_steps"] == serial.report["newton_steps"]


LID = {"ymax": NoSlip({"x": 1}), "xmin": "slip"}
PULSING = {"default": "periodic", "xmin": NoSlip({"x": "t*sin(2*pi*y)"}), "xmax": NoSlip({"y": "cos(t)"})}
STIRRING = {"x": "cos(2*pi*y) + (x > 0.4)*t", "y": "sin(2*pi*x)"}
SHORT = Time(initial="y*(1 - y)/10 + x", noise=1e-4, end=0.05, tolerance=1e-6)
ON_THE_COMPACT_SCHEME = {
    "cavity": Flow(SQUARE, viscosity=2, force={"y": "x*y"}, boundary=LID),
    "channel": Flow(SQUARE, viscosity=2, force={"x": "exp(y)"}, boundary=SUCTION),
    "cavity in time": Flow(SQUARE, viscosity=0.1, density=1, boundary=LID, time=SHORT),
    "channel in time": Flow(SQUARE, viscosity=0.1, density=1, boundary=PULSING, time=SHORT),
    "periodic in time": Flow(SQUARE, viscosity=0.1, density=1, force=STIRRING, boundary="periodic", time=SHORT),
}


@pytest.mark.filterwarnings("ignore:the force has a jump")
@pytest.mark.parametrize("name", ON_THE_COMPACT_SCHEME)
def test_the_compact_scheme_agrees(name):
    flow = ON_THE_COMPACT_SCHEME[name]
    options = {"ts_dt": 0.01, "ts_adapt_type": "none"} if "time" in name else {}
    serial = solve_serially(flow, (14, 12), keep=("u", "velocity_y", "pressure"), options=options)
    solution = solve(flow, (14, 12), options=options)
    for field, expected in serial.fields.items():
        assert solution.gather(field) == pytest.approx(expected, abs=1e-7)
    forces = np.array(list(solution.report["forces"].values()))
    assert forces == pytest.approx(np.array(list(serial.report["forces"].values())), abs=1e-7)


@pytest.mark.parametrize("method", ["fast", "spline"])
def test_all_ranks_refuse_a_net_force(method):
    with pytest.raises(InputError, match="net force"):
        solve(Flow(SQUARE, viscosity=1, force={"x": "x > 0.9"}, boundary="periodic"), 6, method=method)
