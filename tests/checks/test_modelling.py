"""Warnings that a plate is not the one that was meant, and none for its ordinary neighbours."""

import pytest
from helpers import COARSE, SQUARE

from biharm_mpi import Box, Circle, Clamped, PatchLoad, Plate, PointLoad, PointSupport, Polygon, modes, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
CONCRETE = {"young": 30e9, "poisson": 0.2, "thickness": 0.2, "load": 1e4}
SLAB = CONCRETE | {"box": Box((0, 10), (0, 8)), "boundary": "navier"}
FLAT_SLAB = CONCRETE | {"box": Box((0, 20), (0, 14)), "boundary": "free"}
FOOTING = CONCRETE | {"box": Box((0, 4), (0, 4)), "thickness": 0.8, "foundation": 3e7, "boundary": "free"}
BEAM = {"box": Box(x=(0, 4)), "rigidity": 1, "load": PointLoad([4], 1), "boundary": "free"}
PIERCED = {"box": SQUARE, "rigidity": 1, "load": 1, "boundary": "navier", "holes": [Circle((0.5, 0.5), 0.3)]}
ELL = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], ["clamped", "free", "free", "free", "free", "clamped"])
# Lamé's forces around that hole, which leave its edge free.
X, Y = "(x - 0.5)", "(y - 0.5)"
DECAY = f"0.09/({X}^2 + {Y}^2)^2"
LAME = {"xx": f"1 - {DECAY}*({X}^2 - {Y}^2)", "yy": f"1 + {DECAY}*({X}^2 - {Y}^2)", "xy": f"-2*{DECAY}*{X}*{Y}"}


def columns(stiffness=None):
    return [PointSupport((x, y), stiffness) for x in (1, 7, 13, 19) for y in (1, 7, 13)]


def column_load(x, pressure=6.25e6):
    return {"load": PatchLoad(pressure, x=(x - 0.2, x + 0.2), y=(1.8, 2.2))}


CASES = {
    "a jog": (
        CONCRETE | {"outline": Polygon([(0, 0), (3, 0), (3, 0.002), (6, 0.002), (6, 6), (0, 6)], "navier")},
        "large-reactions",
    ),
    "a column in an edge": (SLAB | {"supports": [PointSupport((5, 0), size=0.4)]}, "large-reactions"),
    "a column in the span": (SLAB | {"supports": [PointSupport((5, 4), size=0.4)]}, None),
    "two posts side by side": (BEAM | {"supports": [PointSupport([0]), PointSupport([0.1])]}, "large-reactions"),
    "an overhang": (BEAM | {"supports": [PointSupport([0]), PointSupport([1])]}, None),
    "a settlement beside a post": (
        BEAM | {"boundary": {"xmin": Clamped(u=1), "xmax": "free"}, "supports": [PointSupport([0.2])]},
        None,
    ),
    "thick bays": (FLAT_SLAB | {"thickness": 1.5, "supports": columns()}, "thick-plate"),
    "thin bays": (FLAT_SLAB | {"thickness": 0.5, "supports": columns()}, None),
    "a raft on soft springs": (FLAT_SLAB | {"thickness": 1.5, "supports": columns(1e8)}, None),
    "an eccentric column": (FOOTING | column_load(3.2), "foundation-pulls"),
    "a column in the kern": (FOOTING | column_load(2.5), None),
    "a load that counts as negative": (FOOTING | column_load(2.5, -6.25e6), None),
    "a floating slab": (FOOTING | column_load(3.2, 1e5) | {"thickness": 0.1}, None),
    "tension through a hole": (PIERCED | {"tension": 5}, "forces-through-hole"),
    "tension through a notch": ({"outline": ELL, "rigidity": 1, "load": 1, "tension": 5}, "forces-through-hole"),
    "tension around a hole": (PIERCED | {"tension": LAME}, None),
    "faint tension": (PIERCED | {"tension": 0.01}, None),
    "tension on a ring that holds it": (PIERCED | {"tension": 5, "holes": [Circle((0.5, 0.5), 0.3, "clamped")]}, None),
}
KINDS = {kind for _, kind in CASES.values()}


@pytest.mark.parametrize("name", CASES)
def test_doubts_about_the_model(name):
    data, kind = CASES[name]
    found = solve(Plate(**data), 12, degree=3).report["warning_kinds"]
    assert KINDS.intersection(found) == {kind} - {None}


def test_the_compression_counts_only_in_buckling():
    plate = Plate(**PIERCED, compression={"xy": 1})
    for buckling in (False, True):
        kinds = modes(plate, 10, count=1, degree=3, buckling=buckling)[0].report["warning_kinds"]
        assert ("forces-through-hole" in kinds) == buckling
