"""One solver for many loads, and what it says when it is misused or fails."""

import gc
import tracemalloc

import numpy as np
import pytest
from helpers import SQUARE, program, read_json, relative

from biharm_mpi import (
    Clamped,
    InputError,
    Problem,
    Solver,
)


@pytest.mark.parametrize("options", ["-ksp_max_it 1", "-ksp_type preonly"])
def test_an_unconverged_solve_exits_with_3_and_no_result(here, options):
    run = program(f"solve clamped-cube --grid 16 --output u.vtkhdf --report r.json {options}", ranks=2)
    assert run.returncode == 3
    assert run.stderr.count("not converged") == 1
    assert [path.name for path in here.iterdir()] == ["r.json"]
    assert read_json("r.json")["converged"] is False


@pytest.mark.parametrize("settings", [{}, {"alpha": "1 + x"}, {"alpha": "1 + x", "beta": "y"}])
def test_a_second_solve_is_not_corrupted_by_the_first(settings):
    with Solver(Problem(SQUARE, boundary=Clamped(u=1), **settings), 96) as solver:
        first = solver.solve(f="x")
        kept = first.u.copy()
        second, third = solver.solve(f="900*y"), solver.solve(f="x")
        assert np.array_equal(first.u, kept)
        # With constant coefficients only the first solve iterates, and later ones use a factored Schur complement.
        assert relative(third.u, kept) <= (0 if settings else 1e-10)
        assert np.array_equal(solver.solve(f="900*y").u, second.u)
        assert relative(second.u, kept) > 0.1
        assert third.report["seconds"]["setup"] == 0

        gc.disable()  # nothing may wait for the collector of cycles
        tracemalloc.start()
        for _ in range(10):
            solver.solve(f=1)
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
        tracemalloc.stop()
        gc.enable()
    assert sum(trace.size for trace in arrays.traces) < 2 * kept.nbytes


def test_misuse_of_a_solver_or_a_solution_is_explained():
    with Solver(Problem(SQUARE, f=1), 8) as solver:
        solution = solver.solve(fields=["u"])
    with pytest.raises(InputError, match="closed"):
        solver.solve()
    with pytest.raises(InputError, match="was not computed"):
        solution.at(0.5, 0.5, field="v")
    with pytest.raises(InputError, match="outside the box"):
        solution.at(0.5, 1.5)
    with pytest.raises(InputError, match="needs a plate"):
        solution.local("moment_x")
