"""A steady flow is the same on any number of ranks."""

import numpy as np
import pytest
from helpers import COARSE, SQUARE
from mpi.reference import solve_serially

from biharm_mpi import Circle, Flow, InputError, NoSlip, solve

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


def test_all_ranks_refuse_a_net_force():
    with pytest.raises(InputError, match="net force"):
        solve(Flow(SQUARE, viscosity=1, force={"x": "x > 0.9"}, boundary="periodic"), 6)
