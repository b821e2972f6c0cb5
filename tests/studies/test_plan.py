"""What plan predicts, and the sizes that it refuses."""

import pytest
from helpers import program, read_json

from biharm_mpi import InputError, load_problem
from biharm_mpi.compact.space.cost import Cost


@pytest.mark.parametrize("run", ["clamped-cube --grid 256", "clamped-cube --grid 256 --extrapolate"])
def test_plan_predicts_the_memory_of_a_run(here, run):
    assert program(f"solve {run} --report run.json", ranks=2).returncode == 0
    assert program(f"plan {run} --ranks 2 --report plan.json").returncode == 0
    assert read_json("plan.json")["peak_memory_bytes"] == pytest.approx(
        read_json("run.json")["peak_memory_bytes"], rel=0.15
    )


def test_plan_takes_the_method_and_the_degree_of_the_solve(cli):
    assert cli("solve uniform-load --grid 20 --degree 4 --report run.json")[0] == 0
    status, printed, _ = cli("plan uniform-load --grid 20 --degree 4")
    assert status == 0 and "spline method" in printed
    assert f"degree 4, {read_json('run.json')['unknowns']:,} unknowns" in printed
    assert "1D and 2D only" in cli("plan clamped-cube --method spline")[2]
    assert "even number of intervals" in cli("plan uniform-load --grid 33 --extrapolate")[2]


def test_sizes_past_petscs_indices_are_refused():
    cost = Cost(load_problem("waves").statement, (2049,) * 3, (32, 32))
    cost.require_index_range(64)
    with pytest.raises(InputError, match="64-bit-indices"):
        cost.require_index_range(32)
