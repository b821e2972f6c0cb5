"""The splines' linear solver takes a new form at each step of Newton's method."""

from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from helpers import SQUARE, relative
from mpi4py import MPI

from biharm_mpi import Circle, Plate, PointSupport
from biharm_mpi.discretisation import Settings
from biharm_mpi.krylov.iteration import Patience
from biharm_mpi.krylov.options import Options
from biharm_mpi.parallel.profiling import Stopwatch
from biharm_mpi.splines import policy
from biharm_mpi.splines.forms import Term, combined
from biharm_mpi.splines.loads import work_of
from biharm_mpi.splines.space.field import spline_of
from biharm_mpi.splines.system import SplineSystem

# D Δ²u + u³ = q with D = 1. At these amplitudes the foundation takes about as much of the load as the plate does.
WAVE, BELL = "20*sin(pi*x)*sin(pi*y)", "4*(1 - x**2 - y**2)**2"
SQUARE_PLATE = Plate(SQUARE, rigidity=1, load=f"4*pi**4*{WAVE} + ({WAVE})**3", boundary="navier")
DISK = Plate(outline=Circle((0, 0), 1, "clamped"), rigidity=1, load=f"256 + ({BELL})**3")
POINTS = [np.array([0.1, 0.5]), np.array([0.3, 0.5])]
X, Y = np.ix_(*POINTS)
EXACT = {"square": 20 * np.sin(np.pi * X) * np.sin(np.pi * Y), "disk": 4 * (1 - X**2 - Y**2) ** 2}


@contextmanager
def system_of(plate, intervals, degree, **options):
    comm = MPI.COMM_WORLD
    settings = Settings(comm, "spline", "high", Options(options), None, lambda _: None, Stopwatch(comm), degree)
    with ExitStack() as cleanup:
        yield SplineSystem(plate.statement, plate.statement.grid(intervals), settings, cleanup)


def newton_steps(system, steps):
    """Yield u and the relative size of its correction, after each step."""
    space, quadrature, springs = system.space, system.quadrature, system.springs
    load = work_of(system.statement.f, system).slab
    u = np.zeros(space.shape)
    for _ in range(steps):
        values = quadrature.evaluate(u)
        system.solver.set_operator(system.operator(system.energy.mass(combined(lambda w: 3 * w**2, values))))
        residual = load - quadrature.apply(system.energy.form, u) - quadrature.integrals([w**3 for w in values])
        springs.add_forces(-springs.own_stiffness * springs.gaps(u), residual)
        correction = space.slab(system.solver.solve(space.unknowns(residual))[0])
        u += correction
        yield u, np.abs(correction * system.norm_weights).max() / np.abs(u * system.norm_weights).max()


@pytest.mark.parametrize(
    ("name", "degree", "preconditioner", "error"),
    [
        ("square", 5, "cholesky", 1e-7),
        ("square", 5, "lu", 1e-7),
        ("square", 3, "mg", 1e-4),
        ("disk", 4, "cholesky", 1e-7),
    ],
)
def test_a_cubic_foundation_converges_quadratically_with_one_ksp(name, degree, preconditioner, error):
    plate = SQUARE_PLATE if name == "square" else DISK
    changes, names, cached = [], set(), []
    with system_of(plate, 16, degree, pc_type=preconditioner) as system:
        for u, change in newton_steps(system, 7):  # noqa: B007
            krylov = system.solver.krylov
            kept = [krylov.ksp, krylov.matrix]
            if preconditioner == "mg":
                kept.append(krylov.ksp.pc.getMGInterpolation(1))
            for item in kept:
                if not changes:
                    item.setName("of the first step")
                names.add(item.getName())
            changes.append(change)
            cached.append(system.quadrature.cached_coefficients)
            # The preconditioner belongs to this step's form.
            assert krylov.ksp.getIterationNumber() <= (12 if preconditioner == "mg" else 2)
        assert krylov.ksp.pc.getType() == preconditioner
        found = spline_of(system.space, u).interpolate(system.space.sample, POINTS)

    assert changes[1] > 0.05 and changes[-1] < 1e-10
    assert all(later < max(earlier**2, 1e-10) for earlier, later in pairwise(changes))
    assert relative(found, EXACT[name]) < error
    assert names == {"of the first step"}
    assert cached == [1 if name == "disk" else 0] * 7


def test_multigrid_with_an_exact_smoother_follows_a_new_form():
    plate = Plate(SQUARE, rigidity=1, load=1, boundary="navier", supports=[PointSupport((0.3, 0.6))])
    results = []
    for foundations in ([0.0, 1e6], [1e6]):
        with system_of(plate, 16, 3, pc_type="mg") as system:
            for foundation in foundations:
                system.prepare(system.energy.mass(foundation))
                x, steps = system.invert(system.generic_vector())
            results.append((x, steps))
    (refreshed, refreshed_steps), (fresh, fresh_steps) = results
    assert refreshed_steps == fresh_steps and relative(refreshed, fresh) < 1e-12


def test_an_operator_of_another_kind_gets_another_solver():
    with system_of(SQUARE_PLATE, 8, 3) as system:
        system.prepare()
        assert (system.solver.krylov.ksp.getType(), system.solver.preconditioner) == ("cg", "cholesky")
        form = [*system.energy.form, Term(300.0, {((0, 0), (1, 0)): 1})]
        system.solver.set_operator(
            replace(system.operator(), form=form, pmat_form=form, symmetric=False, definite=False)
        )
        assert (system.solver.krylov.ksp.getType(), system.solver.preconditioner) == ("gmres", "lu")
        b = system.generic_vector()
        x, _ = system.invert(b)
        assert relative(system.space.unknowns(system.quadrature.apply(form, system.space.slab(x))), b) < 1e-9


def test_multigrid_that_stalls_gives_way_for_good(monkeypatch):
    monkeypatch.setattr(policy, "QUICK_FACTORISATION", 0)
    monkeypatch.setattr(policy, "MULTIGRID_PATIENCE", Patience(after=2, steps=2))
    with system_of(SQUARE_PLATE, 32, 3) as system:
        system.prepare()
        assert system.solver.preconditioner == "mg"
        _, steps = system.invert(system.generic_vector())
        assert (system.solver.preconditioner, steps) == ("cholesky", 2 + 1)
        system.prepare(system.energy.mass(5.0))
        assert system.solver.preconditioner == "cholesky"


@pytest.mark.parametrize("plate", [SQUARE_PLATE, DISK], ids=["square", "disk"])
def test_evaluating_and_integrating_derivatives_make_up_a_form(plate):
    test, trial = (1, 0), (1, 1)
    with system_of(plate, 8, 3) as system:
        quadrature = system.quadrature
        u = system.space.slab(system.generic_vector())
        expected = quadrature.apply([Term(1.0, {(test, trial): 1})], u)
        assert relative(quadrature.integrals(quadrature.evaluate(u, trial), test), expected) < 1e-6
        ones = combined(np.ones_like, quadrature.evaluate(u))
        assert relative(quadrature.integrals(1.0, test), quadrature.integrals(ones, test)) < 1e-12
