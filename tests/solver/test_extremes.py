"""Reported extremes against closed forms and against dense probes, and a search for accuracy that gets nowhere."""

import numpy as np
import pytest
from helpers import COARSE

from biharm_mpi import Box, Circle, Plate, PointSupport, Problem, solve

pytestmark = pytest.mark.filterwarnings(COARSE)
OBLONG = Box((0, 1), (0, 1.3))
COLUMNS = [PointSupport((x, y), size=0.4) for x in (1, 7, 13) for y in (1, 7)]
PLATES = {
    "columns": (Plate(Box((0, 14), (0, 8)), rigidity=1, load=1, boundary="free", supports=COLUMNS), 6),
    "a step": (Plate(OBLONG, rigidity="1 + 2*(x > 0.37)", load="1 + y", boundary="navier"), 7),
    "a coarse compact grid": (Plate(OBLONG, rigidity=1, load="sin(7*x + 3*y) + 0.3", boundary="clamped"), 9),
    "a fine compact grid": (Plate(OBLONG, rigidity=1, load="sin(40*x)*sin(9*y)*(1 + x/99)", boundary="navier"), 300),
}


@pytest.mark.parametrize("name", PLATES)
def test_no_probe_exceeds_an_extreme(name):
    plate, grid = PLATES[name]
    solution = solve(plate, grid, fields=["u", "v", "moment_1", "shear_x"])
    x, y = (np.linspace(low, high, 212) for low, high in plate.box.bounds)
    for field, extremes in solution.report["extremes"].items():
        probes = solution.at(x[:, None], y, field=field)
        rounding = 1e-8 * np.abs(probes).max()
        assert extremes["min"] - rounding <= probes.min() and probes.max() <= extremes["max"] + rounding
        for end in ("min", "max"):
            assert solution.at(*extremes[f"{end}_at"], field=field) == pytest.approx(extremes[end], abs=rounding)


@pytest.mark.parametrize("method", [None, "spline"])
def test_the_sag_of_a_propped_cantilever(method):
    beam = Plate(Box(x=(0, 1)), rigidity=1, load=48, boundary={"xmin": "navier", "xmax": "clamped"})
    report = solve(beam, 8, method=method).report
    x = (1 + 33**0.5) / 16
    assert report["max_abs_u"] == pytest.approx(x - 3 * x**3 + 2 * x**4, rel=1e-8)
    assert report["max_abs_at"] == pytest.approx([x], abs=1e-4)


def test_a_peak_between_the_nodes_of_a_cube():
    cube = Problem(Box((0, 1), (0, 1), (0, 1)), exact="2 - (x - 0.31)^2 - (y - 0.57)^2 - (z - 0.44)^2")
    assert solve(cube, 8, fields=["u"]).report["max_abs_u"] == pytest.approx(2, rel=1e-8)


def test_a_peak_on_a_curved_edge():
    disk = Problem(outline=Circle((0, 0), 1), exact="3*x + 4*y")
    assert solve(disk, 7, fields=["u"]).report["extremes"]["u"]["max"] == pytest.approx(5, rel=3e-6)


def test_a_search_for_accuracy_stops_when_it_gets_nowhere(monkeypatch):
    grids = []

    def stuck_estimate(answer, error, extrapolated):
        grids.append(answer.sample.grid.intervals[0])
        assert grids[-1] <= 64
        answer.report |= {
            "estimated_error": 1e-3 * (1 + len(grids) % 2 / 10),
            "extrapolated": False,
            "error_floor": 2e-9,
        }
        return answer

    monkeypatch.setattr("biharm_mpi.solver.extrapolation._with_estimate", stuck_estimate)
    plate = Plate(OBLONG, rigidity=1, load=1, boundary="navier")
    report = solve(plate, 16, accuracy=1e-5, degree=3, fields=["u"]).report
    assert grids == [16, 32, 64] and report["warning_kinds"] == ["accuracy-not-reached"]
