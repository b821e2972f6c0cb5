"""Data in and results out, on several ranks."""

import h5py
import numpy as np
import pytest
from helpers import CUBE, LINE, SQUARE, relative
from mpi4py import MPI

from biharm_mpi import Clamped, File, InputError, Problem, Solver, load_problem, load_result, local_block, solve

pytestmark = pytest.mark.mpi(min_size=2)
WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
GRID, SHAPE = (7, 8, 9), (8, 9, 10)
VALUES = 1 + np.random.default_rng(0).random(SHAPE)


@pytest.fixture
def folder(tmp_path):
    return WORLD.bcast(tmp_path)


@pytest.mark.filterwarnings("ignore:the data on", "ignore:the array for alpha has a jump")
def test_each_rank_may_give_its_own_block():
    def problem(values):
        faces = {"default": "navier", "xmax": Clamped(u=values[-1]), "zmin": Clamped(dudn=values[:, :, 0])}
        return Problem(CUBE, f=values, alpha=values, boundary=faces | {"ymin": "symmetry"}, grid=GRID)

    block = local_block(SHAPE)
    with Solver(problem(VALUES[block])) as solver:
        assert solver.block == block
        assert relative(solver.solve().gather(), solve(problem(VALUES), comm=ALONE).u) < 1e-10


def test_a_line_may_be_given_on_rank_0_alone():
    load = VALUES[0, 0][local_block((10,))]
    assert (
        relative(solve(Problem(LINE, f=load), 9).gather(), solve(Problem(LINE, f=VALUES[0, 0]), 9, comm=ALONE).u)
        < 1e-12
    )


def test_each_rank_reads_only_its_block_of_a_file(folder, monkeypatch):
    if WORLD.rank == 0:
        with h5py.File(folder / "f.h5", "w") as file:
            file["f"] = VALUES
    WORLD.Barrier()
    asked, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda dataset, index: asked.append(index) or read(dataset, index))
    solution = solve(Problem(CUBE, f=File(folder / "f.h5")), GRID)
    assert asked == [solution.block]
    assert relative(solution.gather(), solve(Problem(CUBE, f=VALUES), GRID, comm=ALONE).u) < 1e-10


@pytest.mark.parametrize(("name", "value"), [("f", np.nan), ("beta", np.inf), ("alpha", -1)])
def test_a_bad_value_on_one_rank_is_raised_on_all(name, value):
    values = VALUES.copy()
    values[3, 8, 9] = value
    with pytest.raises(InputError, match=rf"{name} must be .* \(node 3, 8, 9\)"):
        solve(Problem(CUBE, **{name: values}), GRID)


def test_a_function_that_fails_on_one_rank_fails_on_all():
    with pytest.raises(InputError, match="ZeroDivisionError"):
        solve(Problem(SQUARE, f=lambda x, y: x + 1 // (WORLD.rank - 1)), 12)


def test_a_wrong_block_on_one_rank_is_raised_on_all():
    with pytest.raises(InputError, match="its own block"):
        solve(Problem(CUBE, f=VALUES[local_block(SHAPE)][WORLD.rank // (WORLD.size - 1) :]), GRID)


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("problem", [Problem(LINE, f="x", grid=9), Problem(CUBE, f=VALUES, grid=GRID)])
def test_the_file_does_not_depend_on_the_ranks(folder, monkeypatch, problem, in_turn):
    if in_turn:
        monkeypatch.setattr(h5py, "get_config", lambda: type("Serial", (), {"mpi": False}))
    solve(problem).write(folder / "u.vtkhdf", ["u", "v", "gradient"])
    result, alone = load_result(folder / "u.vtkhdf"), solve(problem, comm=ALONE)
    assert len(result.fields) == 2 + problem.box.ndim
    for name, values in result.fields.items():
        assert relative(values, alone.local(name)) < 1e-10


def test_an_unwritable_path_is_raised_on_all_ranks(folder):
    with pytest.raises(InputError, match="no folder"):
        solve(load_problem("uniform-load"), 8).write(folder / "absent" / "u.vtkhdf")
