"""The interpolated coupling of clamped faces, which only grids of about a hundred intervals and more use."""

import dataclasses

import numpy as np
import pytest
from assembled import draw, solve_directly
from helpers import COARSE, CUBE, SQUARE, relative

from biharm_mpi import ConvergenceError, Problem, Solver, solve
from biharm_mpi.compact.scheme import coupling, interpolation
from biharm_mpi.compact.scheme.basis import Basis
from biharm_mpi.compact.scheme.closure import CLOSURES
from biharm_mpi.compact.scheme.fourier import Modes
from biharm_mpi.compact.scheme.response import Coefficients
from biharm_mpi.data.grid import End

FIXED, MIRROR, PERIODIC = End
ENDS = [(FIXED, FIXED), (FIXED, FIXED), (FIXED, MIRROR), (MIRROR, FIXED), (MIRROR, MIRROR), (PERIODIC, PERIODIC)]


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(coupling, "WORTHWHILE", np.inf)


@pytest.mark.parametrize("seed", range(40))
def test_any_block_of_modes_agrees_with_the_sum_over_all_of_them(seed, always):
    random = np.random.default_rng(seed)
    ndim, deeper = 2 + seed % 2, seed % 5 == 0
    ends = [ENDS[random.integers(4 if axis == seed % ndim else 6)] for axis in range(ndim)]
    counts = random.integers(60, 190 if ndim == 2 else 110, ndim)
    bases = [Basis(int(n), 10 ** random.uniform(-0.5, 0.5) / n, pair) for n, pair in zip(counts, ends, strict=True)]
    block = tuple(slice(random.choice([0, 0, 5, n // 2]), n + 1 - random.choice([0, 7])) for n in counts)
    modes = Modes(bases, block, CLOSURES["triharmonic" if deeper else "biharmonic", "high"])
    axes = [axis for axis in range(ndim) if FIXED in ends[axis]]
    c, gamma = (random.choice([0, -50, 50, 1e6]) * random.random() for _ in range(2))
    coefficients = Coefficients() if deeper else Coefficients(2.5, c, gamma)
    response = coefficients.lower._replace(third_equation=deeper, cut_off=0.1 * bool(coefficients.softening))

    q = {axis: random.standard_normal((2, *modes.face_shape(axis))) for axis in axes}
    drive = [
        {axis: (coefficients.c / 12 - modes.coupling(axis)) * q[axis] for axis in axes},
        {axis: q[axis] / (12 * coefficients.alpha) for axis in axes},
    ]
    found = coupling.coupling_of(modes, coefficients, response, axes)(q)
    expected = modes.sweep(response, drive, gather=axes)
    for axis in axes:
        assert relative(found[axis], expected[axis]) < 2e-12


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("seed", [seed for seed in range(40) if len(draw(seed, extended=True).grid) == 2][:6])
def test_a_finer_grid_solves_the_assembled_system(seed, always):
    case = dataclasses.replace(draw(seed, extended=True), grid=(71, 64))
    assert relative(solve(case.problem()).u, solve_directly(case)[0]) < 1e-9


@pytest.mark.parametrize(("box", "grid"), [(SQUARE, 512), (CUBE, 128)])
def test_a_poor_interpolation_cannot_pass_for_a_solution(box, grid, monkeypatch):
    monkeypatch.setattr(interpolation, "ACCURACY", 1e-1)
    with Solver(Problem(box, f="exp(x + y^2)"), grid) as solver, pytest.raises(ConvergenceError, match="recomputed"):
        solver.solve()
