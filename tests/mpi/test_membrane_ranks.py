"""In-plane forces, lift-off and large deflection give the answer of one rank on any number."""

import numpy as np
import pytest
from helpers import COARSE, LINE, SQUARE, relative
from mpi.reference import solve_serially

from biharm_mpi import Circle, InputError, Navier, PatchLoad, Plate, PointSupport, Polygon, solve

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]
THIN = {"young": 1e8, "large_deflection": True}
# No corner is singular. Cells that are graded towards one would leave rounding errors of 1e-5 in the forces.
SECTOR = Polygon([(0, 0), (0.7, 0), (0.7, 0.7)], ["symmetry", Navier(in_plane="fixed"), "navier"])
PLATES = {
    "perforated cell": Plate(
        SQUARE,
        holes=Circle((0.3, 0.5), 0.2),
        young=1e8,
        thickness="0.01*(1 + (x > 0.7))",
        boundary="periodic",
        foundation=1e3,
        load="y",
        tension={"xx": 30, "xy": 10},
        in_plane="free",
    ),
    "stretched sector": Plate(SQUARE, outline=SECTOR, thickness=0.01, load=3e3, in_plane="free", **THIN),
    "footing": Plate(
        SQUARE,
        rigidity=1,
        foundation=100,
        load=PatchLoad(1, (0.8, 0.9), (0.5, 0.8)),
        supports=[PointSupport((0.1, 0.1), stiffness=1)],
        boundary="free",
        lift_off=True,
    ),
    "strip": Plate(LINE, thickness=0.01, load="900*(x - 0.6)", foundation=1e5, in_plane="fixed", lift_off=True, **THIN),
}


def numbers(report):
    reactions = report["reactions"]
    forces = np.array([*reactions["edges"].values(), *reactions["supports"], reactions["foundation"]])
    return [*(forces / report["total_load"]), report.get("contact_share", 1)]


@pytest.mark.parametrize("name", PLATES)
def test_solves(name):
    plate = PLATES[name]
    fields = ("u", "force_x") if plate.statement.plate.in_plane else ("u",)
    shared = solve(plate, 6, degree=3)
    alone = solve_serially(plate, 6, keep=fields, degree=3)
    for field in fields:
        assert relative(np.nan_to_num(shared.gather(field)), np.nan_to_num(alone.fields[field])) < 1e-6
    assert relative(numbers(shared.report), numbers(alone.report)) < 1e-6


def test_all_ranks_refuse_together():
    with pytest.raises(InputError, match="would tip"):
        solve(Plate(SQUARE, rigidity=1, foundation="x < 0.3", load=1, boundary="free", lift_off=True), 6)
    with pytest.raises(InputError, match="not in balance"):
        solve(Plate(SQUARE, rigidity=1, tension={"xx": "x"}, in_plane="free"), 6)
