"""Load cases, a temperature and point moments give the answer of one rank on any number."""

import numpy as np
import pytest
from helpers import COARSE, SQUARE, relative
from mpi4py import MPI

from biharm_mpi import Circle, LoadCase, Plate, PointMoment, PointSupport, solve

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings(COARSE)]


def test_cases_on_a_plate_with_a_clamped_hole():
    plate = Plate(
        SQUARE,
        holes=Circle((0.4, 0.5), 0.2, edges="clamped"),
        supports=[PointSupport((0.8, 0.8), stiffness=100)],
        rigidity=1,
        thickness=0.02,
        expansion=1e-4,
        load_cases={"both": LoadCase(PointMoment((0.8, 0.3), x=0.01), temperature_difference="1 + x^2*y")},
        combinations={"reversed": {"both": -2}},
    )
    shared = solve(plate, 8)
    alone = solve(plate, 8, comm=MPI.COMM_SELF)
    for name, case in shared.cases.items():
        expected = alone.cases[name]
        assert relative(np.nan_to_num(case.gather("moment_x")), np.nan_to_num(expected.gather("moment_x"))) < 1e-6
        for key in ("edges", "edge_moments", "supports"):
            assert case.report["reactions"][key] == pytest.approx(expected.report["reactions"][key], abs=1e-8)
