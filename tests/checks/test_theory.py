"""Warnings that a plate has left its theory, and none where it has not."""

import pytest
from helpers import COARSE, SQUARE

from biharm_mpi import Box, Circle, Plate, PointLoad, modes, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
STEEL = {"box": SQUARE, "young": 210e9, "thickness": 0.002, "load": 50, "boundary": "navier"}
ROCK = {"box": Box((0, 6e5), (0, 3e5)), "young": 70e9, "foundation": 2270 * 9.81, "boundary": "clamped"}
CASES = {
    "a sheet that bends by two thirds of its thickness": (STEEL, "not small"),
    "the same on a foundation that hardly counts": (STEEL | {"foundation": 100}, "not small"),
    "a lighter load": (STEEL | {"load": 20}, None),
    "a block": (STEEL | {"thickness": 0.15}, "is thick"),
    "a block that tapers": (STEEL | {"thickness": "0.05 + x/10"}, "is thick"),
    "a thick disk": ({"outline": Circle((0, 0), 0.5), "young": 1e9, "thickness": 0.2, "load": 1}, "is thick"),
    "half of a plate": (STEEL | {"thickness": 0.15, "boundary": {"default": "symmetry", "xmin": "navier"}}, None),
    "thin lithosphere under a volcano": (ROCK | {"thickness": 5e3, "load": "2e8*exp(-(x - 3e5)**2/1e10)"}, None),
    "thick lithosphere": (ROCK | {"box": Box((0, 6e5), (0, 4e5)), "thickness": 45e3, "load": 1e7}, None),
    "a narrow strip of it": (
        ROCK | {"box": Box((0, 6e5), (0, 5e4)), "thickness": 3e4, "load": 1e9, "boundary": "symmetry"},
        None,
    ),
}


@pytest.mark.parametrize("method", [None, "spline"])
@pytest.mark.parametrize("name", CASES)
def test_thickness_and_deflection(name, method):
    data, words = CASES[name]
    found = [text for text in solve(Plate(**data), 16, method=method).report["warnings"] if "theory" in text]
    assert len(found) == bool(words) and all(words in text for text in found)


@pytest.mark.parametrize("method", [None, "spline"])
def test_stress_under_a_point_load(method):
    def warnings(force, fields):
        plate = Plate(**STEEL | {"load": [10, PointLoad((0.2, 0.3), force)]})
        return [
            text for text in solve(plate, 32, method=method, fields=fields).report["warnings"] if "unbounded" in text
        ]

    assert warnings(5, ["von_mises"]) and warnings(1e-3, ["stress"]) and not warnings(5, ["u"])


def test_the_frequencies_of_a_thick_plate():
    assert "is thick" in modes(Plate(**STEEL | {"thickness": 0.2}), 16, count=1)[0].report["warnings"][0]
