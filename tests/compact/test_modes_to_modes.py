"""The solve from modes to modes, with a shift of gamma, and the work on batches of a transform."""

from contextlib import ExitStack

import numpy as np
import pytest
from helpers import COARSE, CUBE, SQUARE, relative

from biharm_mpi import Clamped, Navier, Problem, solve
from biharm_mpi.compact.methods.method import Start
from biharm_mpi.compact.system import System
from biharm_mpi.solver.choice import choose_method

pytestmark = pytest.mark.filterwarnings(COARSE)
BOUNDARY = {"default": Clamped(u="1 + x*y", dudn="x"), "ymax": Navier(u="1 + x*y")}


@pytest.fixture
def system_of():
    with ExitStack() as cleanup:

        def build(problem, grid):
            _, settings = choose_method(problem)
            return System(problem.statement, problem.statement.grid(grid), settings, cleanup)

        yield build


def solve_in_modes(system, problem, shift, start):
    load, _ = system.load(problem.statement.f, ["u"])
    load.forward()
    volumes, outcome = system.solve_modes(load, ["u"], start, shift)
    volumes["u"].backward()
    return volumes["u"].nodes, outcome


@pytest.mark.parametrize("box", [SQUARE, CUBE], ids=["square", "cube"])
def test_a_shift_gives_the_solution_for_that_gamma_with_its_boundary_values(system_of, box):
    def problem(gamma):
        return Problem(box, f="100*exp(x - y)", beta=3, gamma=gamma, boundary=BOUNDARY)

    system = system_of(problem(50), 12)
    for shift in (1e4, 0, -900, 70):
        u, _ = solve_in_modes(system, problem(50), shift, Start())
        assert relative(u, solve(problem(50 + shift), 12).u) < 1e-8


def test_a_solve_can_start_from_the_last_one(system_of):
    problem = Problem(CUBE, f="exp(x - y)")
    system = system_of(problem, 12)
    first, afresh = solve_in_modes(system, problem, 100, Start())
    second, again = solve_in_modes(system, problem, 100.001, Start(from_last=True))
    assert again.iterations < afresh.iterations / 2
    assert relative(second, first) < 1e-6


def test_work_sees_each_plane_once_and_in_the_modes(system_of, monkeypatch):
    monkeypatch.setattr("biharm_mpi.parallel.volume.MESSAGE", 300)
    volume = system_of(Problem(CUBE), 8).space.new_volume()
    values = np.random.default_rng(0).random(volume.nodes.shape)
    volume.nodes[...] = values
    seen = np.zeros_like(values)

    def note(planes):
        seen[planes] += volume.modes[planes]

    def double(planes):
        volume.modes[planes] *= 2

    volume.forward(note)
    assert np.array_equal(seen, volume.modes)
    volume.backward(double)
    assert relative(volume.nodes, 2 * values) < 1e-14
