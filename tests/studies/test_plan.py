"""What plan predicts, and the sizes that it refuses."""

import pytest
from helpers import program, read_json

from biharm_mpi import InputError, load_problem
from biharm_mpi.compact.space.cost import Cost


def test_plan_predicts_the_memory_of_a_run(here):
    assert program("solve clamped-cube --grid 256 --report run.json", ranks=2).returncode == 0
    assert program("plan clamped-cube --grid 256 --ranks 2 --report plan.json").returncode == 0
    assert read_json("plan.json")["peak_memory_bytes"] == pytest.approx(
        read_json("run.json")["peak_memory_bytes"], rel=0.15
    )


def test_sizes_past_petscs_indices_are_refused():
    cost = Cost(load_problem("waves").statement, (2049,) * 3, (32, 32))
    cost.require_index_range(64)
    with pytest.raises(InputError, match="64-bit-indices"):
        cost.require_index_range(32)
