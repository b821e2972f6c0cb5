"""The splines' linear solver: a shell that applies a form, its assembled Pmat, and the KSP.

It knows nothing of the physics. It is handed an `Operator`, and may be handed another at any time, as at each step of
Newton's method. The springs are part of every operator.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array
from ..discretisation import Settings
from ..errors import ConvergenceError
from ..krylov.fallback import Fallback
from ..krylov.iteration import Krylov, Outcome, Stalled, require_finite
from ..krylov.multigrid import Transfer, install_levels, installed_interpolations, wanted_levels
from ..krylov.options import Options
from ..krylov.preconditioners import suggest_direct
from ..krylov.refinement import tolerance_of
from ..krylov.shells import shell_matrix
from ..parallel.collective import norm, summed
from ..parallel.memory import require_memory
from ..parallel.profiling import event
from .cost import UNCHECKED_BYTES
from .forms import Form, Quadrature
from .multigrid import coarsen, damp_thin_levels, smooth_exactly, stiff_unknowns
from .policy import Traits, candidates
from .space.space import SplineSpace
from .springs import Springs

# The KSP's defaults, which -ksp_rtol and -ksp_max_it override.
DEFAULT_TOLERANCE = 1e-9
MAX_ITERATIONS = 5000

# On very narrow cells, rounding can make the assembled matrix indefinite. So its diagonal is raised by a relative
# shift, which starts at the size of rounding and grows whenever Cholesky fails. A larger shift is safer, but leaves a
# worse preconditioner.
FIRST_SHIFT = 1e-15
SHIFT_GROWTH = 100
LARGEST_SHIFT = 1e-10

PETSC_ZERO_PIVOT = 81  # PETSc's error code for a failed Cholesky factorisation
ILL_CONDITIONED = (
    "Its cells or its rigidities differ too much in size, or its outline has a needle. "
    "Try a lower degree, or on a long plate fewer cells across it"
)


class NegativeEnergy(ConvergenceError):
    """CG has met a direction of negative energy, so the operator is not definite."""

    direction: Array | None = None
    """This rank's unknowns of that direction."""


@dataclass(frozen=True)
class Operator:
    """A linear operator on the splines' unknowns, and what the solver has to know about it."""

    form: Form
    """The terms that the shell applies."""
    pmat_form: Form
    """The terms that are assembled, and from which the preconditioner is built."""
    symmetric: bool
    definite: bool
    """Whether the Pmat is symmetric and positive definite. Then CG and Cholesky are used, otherwise GMRES and LU."""
    traits: Traits
    dead_diagonal: float
    """The entry for an unknown whose spline misses the plate, and which has no other."""
    multiply_by_pmat: bool = False
    """Whether the Pmat is the whole operator, and so well conditioned that the shell may use its faster product."""
    may_have_negative_energy: bool = False
    """Whether the shell may be indefinite although the Pmat is not. If CG finds so, it raises `NegativeEnergy`."""
    nonlocal_forces: Callable[[Array], Array] | None = None
    """A further term of the shell that no form can give, from a slab to a slab. It is collective."""


class _Iteration(NamedTuple):
    """The KSP of one candidate, as `Fallback` holds it."""

    krylov: Krylov

    def close(self) -> None:
        self.krylov.close()


class LinearSolver:
    """Solves with the operator that `set_operator` was last given. Every method is collective."""

    def __init__(self, space: SplineSpace, quadrature: Quadrature, springs: Springs, settings: Settings) -> None:
        self._space = space
        self._quadrature = quadrature
        self._springs = springs
        self._settings = settings
        self.is_steered = settings.options.steer_the_solve
        """Whether the user's options change the KSP or its preconditioner, so that its verdict cannot be trusted."""
        self._shift = FIRST_SHIFT
        self._operator: Operator | None = None
        self._fallback: Fallback[_Iteration] | None = None
        self._negative_direction: Array | None = None
        """The first direction of negative energy that the present solve has met."""
        self._pmat = PETSc.Mat()
        """The last matrix that was assembled. The KSP owns it, and may ask for products while it is being set up."""

    @property
    def has_operator(self) -> bool:
        return self._fallback is not None

    @property
    def operator(self) -> Operator:
        assert self._operator is not None, "the solver has no operator yet"
        return self._operator

    @property
    def _candidates(self) -> Fallback[_Iteration]:
        assert self._fallback is not None, "the solver has no operator yet"
        return self._fallback

    @property
    def krylov(self) -> Krylov:
        return self._candidates.current.krylov

    @property
    def preconditioner(self) -> str:
        return self._candidates.preconditioner

    @contextmanager
    def for_checks(self) -> Iterator[LinearSolver]:
        """Yield a solver of the present operator that has the default options. It is this one, unless that is steered.

        Only CG finds a direction of negative energy, and only with a sound preconditioner and its own stopping rule.
        """
        if not self.is_steered:
            yield self
            return
        settings = replace(self._settings, options=self._settings.options.for_checks())
        with closing(LinearSolver(self._space, self._quadrature, self._springs, settings)) as solver:
            solver.set_operator(self.operator)
            yield solver

    def set_operator(self, operator: Operator) -> None:
        """Assemble the Pmat of an operator, and build the preconditioner.

        If the operator has the definiteness and the traits of the last one, the KSP, its shell and multigrid's
        transfers are kept, and so is the candidate that the solver has come to. Otherwise the choice starts anew.
        """
        is_same_kind = (
            self._fallback is not None
            and operator.definite == self.operator.definite
            and operator.traits == self.operator.traits
        )
        self._operator = operator
        if is_same_kind:
            self._refresh()
            return
        self.close()
        choices = candidates(self._space.comm, self._settings.options, operator.traits, operator.definite)
        self._fallback = Fallback(choices, self._set_up, self._settings.progress)

    def solve(self, b: Array, tolerance: float | None = None) -> tuple[Array, int]:
        """Return the unknowns under the forces `b`, and the steps of all preconditioners that were tried.

        The residual is not recomputed, since it would say little: callers correct the result or check it otherwise.
        """
        require_finite(norm(self._space.comm, b))
        self._negative_direction = None
        try:
            x, outcome = self._candidates.run(lambda iteration: self._iterate(iteration.krylov, b, tolerance))
        except Stalled as error:
            if self.preconditioner == "cholesky" and not self._settings.options.any_set("ksp_"):
                raise ConvergenceError(f"{error}. {ILL_CONDITIONED}", error.iterations, error.residual) from None
            raise
        return x, outcome.iterations

    def residual(self, x: Array, b: Array) -> Array:
        """Return the part of the forces `b` that the unknowns `x` do not balance."""
        product = np.empty_like(b)
        self._product(x, product)
        return b - product

    def _iterate(self, krylov: Krylov, b: Array, tolerance: float | None) -> tuple[Array, Outcome]:
        """Run one candidate, and again with a larger shift for as long as its factor turns out to be indefinite."""
        reasons = PETSc.KSP.ConvergedReason
        tolerance = tolerance or tolerance_of(krylov)
        steps = 0
        while True:
            with krylov.options.applied():
                krylov.b[:] = b
                krylov.iterate(tolerance=tolerance)
            steps += krylov.ksp.getIterationNumber()
            reason = krylov.ksp.getConvergedReason()
            if reason != reasons.DIVERGED_INDEFINITE_PC or self.preconditioner != "cholesky":
                break
            self._raise_shift()
            self._refresh()

        outcome = Outcome(steps, krylov.reduction)
        if reason > 0:
            return np.array(krylov.x), outcome
        if reason == reasons.DIVERGED_INDEFINITE_MAT and self.operator.may_have_negative_energy:
            error = NegativeEnergy("the operator is not positive definite", steps)
            error.direction = self._negative_direction
            raise error
        raise krylov.failure(outcome, tolerance)

    def _set_up(self, preconditioner: str) -> _Iteration:
        """Make a new KSP with this preconditioner, raising the shift until the Pmat can be factored."""
        comm = self._space.comm
        options = self._settings.options.fresh()
        levels = wanted_levels(options)
        self._suggest_defaults(options, preconditioner)
        factor_bytes = self.operator.traits.factor_bytes
        if preconditioner in ("cholesky", "lu") and factor_bytes > UNCHECKED_BYTES:
            require_memory(comm, factor_bytes)

        def prepare(pc: PETSc.PC) -> None:
            if preconditioner == "mg":
                hierarchy = coarsen(self._space, self.operator.traits.jumps, levels)
                damp_thin_levels(options, hierarchy.row_cuts, self._space.degree, self.operator.traits.smoothing_steps)
                self._install_multigrid(options, hierarchy.transfers, pc)

        while True:
            pmat = self._assemble()
            shell = shell_matrix(comm, self._space.numbering.size, self._product)
            try:
                return _Iteration(Krylov(comm, options, "", shell, pmat, prepare=prepare))
            except PETSc.Error as error:
                if error.ierr != PETSC_ZERO_PIVOT:
                    raise
            self._raise_shift()

    def _refresh(self) -> None:
        """Give the present KSP a new Pmat, raising the shift until it can be factored."""
        krylov = self.krylov
        while True:
            pmat = self._assemble()
            prepare = None
            if self.preconditioner == "mg":
                kept = [Transfer(interpolation) for interpolation in installed_interpolations(krylov.ksp.pc)]
                prepare = partial(self._install_multigrid, krylov.options, kept)
            try:
                krylov.replace_pmat(pmat, prepare)
                return
            except PETSc.Error as error:
                if error.ierr != PETSC_ZERO_PIVOT:
                    raise
            self._raise_shift()

    def _raise_shift(self) -> None:
        self._shift *= SHIFT_GROWTH
        if self._shift > LARGEST_SHIFT:
            raise ConvergenceError(f"the stiffness matrix cannot be factored. {ILL_CONDITIONED}")

    def _suggest_defaults(self, options: Options, preconditioner: str) -> None:
        comm = self._space.comm
        definite = self.operator.definite
        method = "cg" if definite else "gmres"
        options.suggest("", ksp_type=method, ksp_rtol=DEFAULT_TOLERANCE, ksp_max_it=MAX_ITERATIONS)
        if preconditioner in ("cholesky", "lu"):
            suggest_direct(options, "", comm, symmetric=preconditioner == "cholesky")
            options.suggest("", mat_cholmod_print=0)
        elif preconditioner == "mg":
            options.suggest("", pc_mg_galerkin="pmat", pc_use_amat=False, mat_product_clear=True)
            smoothing_steps = self.operator.traits.smoothing_steps
            options.suggest("mg_levels_", ksp_type="richardson", ksp_max_it=smoothing_steps, pc_type="sor")
            suggest_direct(options, "mg_coarse_", comm, symmetric=definite)
        elif preconditioner in ("asm", "bjacobi"):
            options.suggest("", pc_asm_type="basic")  # the default, restricted Schwarz, is not symmetric
            suggest_direct(options, "sub_", MPI.COMM_SELF, symmetric=definite)

    def _install_multigrid(self, options: Options, levels: list[Transfer], pc: PETSc.PC) -> None:
        comm = self._space.comm
        install_levels(pc, levels)
        stiff = stiff_unknowns(self._space, self._springs.rigid_unknowns())
        any_stiff = summed(comm, len(stiff)) > 0
        if any_stiff and levels and not options.any_set("mg_levels_pc_type"):
            smooth_exactly(pc, stiff, options, comm)

    def _assemble(self) -> PETSc.Mat:
        """Return the Pmat: its form, the springs, the shift, and the entries of the dead unknowns."""
        self._settings.progress("assembling")
        with event("Assembly"):
            pmat = self._quadrature.matrix(self.operator.pmat_form)
            self._springs.add_to(pmat)
            addition = pmat.getDiagonal()
            addition.array[:] *= self._shift
            addition.array[self._space.dead] = self.operator.dead_diagonal
            pmat.setDiagonal(addition, PETSc.InsertMode.ADD)
            addition.destroy()
            pmat.setOptionsPrefix(self._settings.options.prefix or None)
            pmat.setOption(PETSc.Mat.Option.SYMMETRIC, self.operator.symmetric)
        self._pmat = pmat
        return pmat

    def _product(self, x: Array, out: Array) -> None:
        with event("SplineProduct"):
            if self.operator.multiply_by_pmat:
                self._product_by_pmat(x, out)
            else:
                self._product_by_quadrature(x, out)
        is_sought = self.operator.may_have_negative_energy and self._negative_direction is None
        if is_sought and summed(self._space.comm, x @ out) < 0:
            self._negative_direction = np.array(x)

    def forces(self, slab: Array) -> Array:
        """Return the operator's product with a slab, without the springs, as a slab."""
        forces = self._quadrature.apply(self.operator.form, slab)
        if self.operator.nonlocal_forces is not None:
            forces += self.operator.nonlocal_forces(slab)
        return forces

    def _product_by_pmat(self, x: Array, out: Array) -> None:
        sizes = (len(x), None)
        source = PETSc.Vec().createWithArray(np.array(x), sizes, comm=self._space.comm)  # x itself is read-only
        target = PETSc.Vec().createWithArray(out, sizes, comm=self._space.comm)
        self._pmat.mult(source, target)
        source.destroy()
        target.destroy()

    def _product_by_quadrature(self, x: Array, out: Array) -> None:
        """Differences of the coefficients are taken first, so this loses far fewer digits than the Pmat's product."""
        space = self._space
        springs = self._springs
        slab = space.slab(x)
        forces = self.forces(slab)
        springs.add_forces(springs.own_stiffness * springs.gaps(slab), forces)
        out[:] = space.unknowns(forces)
        out[space.dead] += self.operator.dead_diagonal * x[space.dead]

    def close(self) -> None:
        """Destroy the KSP and its matrices. Another operator may follow."""
        if self._fallback is not None:
            self._fallback.close()
            self._fallback = None
