"""The splines' equations for one problem on one grid: a shell operator, its assembled Pmat, and the KSP."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..data.grid import Array, Grid
from ..discretisation import Settings
from ..errors import ConvergenceError, InputError, UnheldError
from ..krylov.iteration import Krylov, Outcome, Patience, Stalled, announce_steps
from ..krylov.preconditioners import direct_package, install_levels, suggest_direct, wanted_levels
from ..krylov.shells import shell_matrix
from ..parallel.collective import norm
from ..parallel.memory import has_room, require_memory
from ..parallel.profiling import event
from ..parallel.sampling import sampler_of
from ..problem.statement import Statement
from .cost import bytes_needed, needs_lu, prefers_direct
from .cut.slivers import sliver_springs
from .energy import Energy
from .forms import Quadrature, Term, combined
from .isostasy import FAINT, require_strength
from .multigrid import smooth_exactly, stiff_unknowns, transfers
from .rigid import free_motions
from .space.features import features_of
from .space.knots import degree_of, lines_of
from .space.line import Line
from .space.sampler import SidedSampler
from .space.space import SplineSpace, points_of
from .space.spring import Spring
from .springs import Springs

if TYPE_CHECKING:
    from ..shapes.cover import Cover
    from .cut.nitsche import ShapeEdges

TOLERANCE = 1e-9
NOTABLE = 1 << 24  # bytes; asking the system for less would take longer than the solve
WELL_CONDITIONED = 2e7  # (longest wave / narrowest cell)⁴ up to which the assembled matrix is accurate enough
ZERO_PIVOT = 81  # PETSc's error code
IMPATIENT = Patience(after=15, steps=150)
ILL_CONDITIONED = (
    "Its cells or its rigidities differ too much in size, or its outline has a needle. "
    "Try a lower degree, or on a long plate fewer cells across it"
)
UNSTABLE = (
    "the plate has buckled: its compression is above the lowest buckling load, so it has no stable deflection. "
    "The modes command finds that load, once the compression is taken out of the tension"
)


class SplineSystem:
    """Every call is collective. What must be closed is left to `cleanup`."""

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        self.statement, self._settings, comm = statement, settings, settings.comm
        with settings.watch.phase("setup"):
            plain = sampler_of(grid, comm, settings.processes)
            self.features = features_of(statement, grid, settings.array_sampler or plain)
            lines = lines_of(statement, grid, self.features, degree_of(grid, self.features, settings.degree))
            if math.prod(line.size for line in lines) > np.iinfo(PETSc.IntType).max:
                raise InputError("the grid has more unknowns than this PETSc's indices allow")
            if (needed := bytes_needed(statement, lines, comm.size, direct=False)) > NOTABLE:
                require_memory(comm, needed)
            self.space = SplineSpace(
                lines, SidedSampler(plain, settings.array_sampler, self.features), _cover(statement, lines)
            )
            cleanup.callback(self.space.close)
            self.quadrature = Quadrature(self.space)
        with settings.watch.phase("sample"):
            self.energy = Energy(statement, self.space, self.quadrature)
            for support in statement.plate.supports if statement.plate else ():
                self.require_strength(points_of(support, self.space), "a support")
            self.edges, more = self._shape_edges()
            self.springs = Springs(statement, self.space, self.energy.rigidity_range[1], more)
            self.motions, self._unheld = free_motions(statement, self.space, self.quadrature, self.energy, self.springs)
        self._krylov: Krylov | None = None
        self._margin = 1e-15
        cleanup.callback(self._close_krylov)

    def _shape_edges(self) -> tuple[ShapeEdges | None, list[Spring]]:
        if (cut := self.quadrature.cut) is None:
            return None, []
        from .cut.nitsche import ShapeEdges

        rigidity, tension = self.energy.rigidity, max(self.quadrature.extremes(n)[1] for n in self.energy.tension)
        ranges = cut.ranges(rigidity[-1] if isinstance(rigidity, list) else rigidity)
        edges = ShapeEdges(self.statement, self.space, ranges)
        return edges, [*edges.springs(), *sliver_springs(self.space, ranges[0], tension)]

    def require_strength(self, points: Array, what: str) -> None:
        if self.energy.zero_rigidity is not None:
            require_strength(self.statement, self.space.sample, points, what)

    @cached_property
    def live(self) -> np.ndarray | None:
        """Marks those of this rank's cells on which the spline is the deflection; None if it is on all."""
        if self.space.cover is not None:
            return self.space.cover.live[self.space.cells]
        limp = self.energy.zero_rigidity
        return self.quadrature.largest_on_cells(limp) == 0 if isinstance(limp, list) else None

    def require_held(self) -> None:
        if self.motions:
            raise UnheldError(self._unheld)

    def prepare(self, extra: Sequence[Term] = (), corrected: bool = False) -> None:
        """Set the solver up, for the energy with these terms added. Solves that will be `corrected` may be rougher."""
        energy, space, comm = self.energy, self.space, self.space.comm
        self._form = [*energy.form, *extra]
        # A plate's Pmat leaves compression out, so that it stays definite, and CG can tell whether the plate does.
        self.definite = (
            energy.symmetric and not energy.vibrating and not (energy.compressed and self.statement.plate is None)
        )
        self._assembled = [*energy.stiffening, *extra] if self.definite else self._form
        is_whole = not (self.definite and energy.compressed) and (corrected or not self.springs.parts)
        self._on_dead = 1e-3 * energy.rigidity_range[0] / math.prod(float(np.ptp(line.breaks)) for line in space.lines)
        self._product_by_pmat = (
            is_whole
            and not self.springs.rigid.any()
            and self._condition() < WELL_CONDITIONED * (20 if corrected else 1)
        )
        whole = direct_package(comm, self.definite) is None
        self._factor_bytes = bytes_needed(self.statement, space.lines, comm.size, True, whole)
        self._factor_bytes *= 1 if self.definite or needs_lu(self.statement) else 2
        direct = not self.definite or prefers_direct(self.statement, space.lines)
        self._set_up(direct and (self._factor_bytes < NOTABLE or has_room(comm, self._factor_bytes)))
        if self.definite and energy.compressed:
            self._require_stable()

    def _condition(self) -> float:
        lines, (least, _) = self.space.lines[: self.space.ndim], self.energy.foundation_range
        longest = max(float(np.ptp(line.breaks)) for line in lines) ** 4
        softest, stiffest = self.energy.rigidity_range
        least /= FAINT if self.energy.zero_rigidity is not None else 1
        longest = min(longest, stiffest / least) if least > 0 else longest * stiffest / (softest or 1e-20 * stiffest)
        return float(longest / min(np.diff(line.breaks).min() for line in lines) ** 4)

    @cached_property
    def importance(self) -> Array:
        """Of each coefficient of a slab, in a norm. That of a spline that barely meets the plate says little."""
        if self.space.cover is not None or self.energy.zero_rigidity is not None:
            return np.sqrt(
                np.abs(self.quadrature.integrals(combined(lambda limp: 1.0 - limp, self.energy.zero_rigidity or 0.0)))
            )
        return (np.arange(self.space.rows.start, self.space.rows.stop) < self.space.own.stop)[:, None] * 1.0

    @property
    def krylov(self) -> Krylov:
        assert self._krylov is not None
        return self._krylov

    def _set_up(self, direct: bool) -> None:
        self._close_krylov()
        options, space, comm = self._settings.options.fresh(), self.space, self.space.comm
        factorisation = "cholesky" if self.definite else "lu"
        kind = self.preconditioner = options.value("pc_type") or (factorisation if direct else "mg")
        levels = wanted_levels(options)
        options.suggest("", ksp_type="cg" if self.definite else "gmres", ksp_rtol=TOLERANCE, ksp_max_it=5000)
        if kind in ("cholesky", "lu"):
            if self._factor_bytes > NOTABLE:
                require_memory(comm, self._factor_bytes)
            suggest_direct(options, "", comm, symmetric=kind == "cholesky")
            options.suggest("", mat_cholmod_print=0)
        elif kind == "mg":
            options.suggest("", pc_mg_galerkin="pmat", pc_use_amat=False, mat_product_clear=True)
            options.suggest(
                "mg_levels_",
                ksp_type="richardson",
                ksp_max_it=1 + (self.features.rough or self.features.stepped),
                pc_type="sor",
            )
            suggest_direct(options, "mg_coarse_", comm, self.definite)
        elif kind in ("asm", "bjacobi"):
            options.suggest("", pc_asm_type="basic")
            suggest_direct(options, "sub_", MPI.COMM_SELF, self.definite)
        self._settings.progress("assembling")
        pmat = self._pmat()

        def prepare(pc: PETSc.PC) -> None:
            if kind == "mg":
                install_levels(pc, transfers(space, self.features.steps, levels))
                stiff = stiff_unknowns(space, self.springs.rows[self.springs.rigid])
                if comm.allreduce(len(stiff)) and pc.getMGLevels() > 1 and not options.any_set("mg_levels_pc_type"):
                    smooth_exactly(pc, stiff, options, comm)

        shell = shell_matrix(comm, space.numbering.size, self._product)
        try:
            self._krylov = Krylov(comm, options, "", shell, pmat, prepare=prepare)
        except PETSc.Error as error:
            if error.ierr != ZERO_PIVOT:
                raise
            return self._set_up_more_firmly(direct)
        if kind == "mg" and options.value("pc_type") is None and has_room(comm, self._factor_bytes):
            self._krylov.patience = IMPATIENT
        announce_steps(self._krylov.ksp, self._settings.progress)

    def _set_up_more_firmly(self, direct: bool) -> None:
        """On very narrow cells, rounding can make the assembled matrix indefinite."""
        self._margin *= 100
        if self._margin > 1e-10:
            raise ConvergenceError(f"the stiffness matrix cannot be factored. {ILL_CONDITIONED}")
        self._set_up(direct)

    def _pmat(self) -> PETSc.Mat:
        with event("Assembly"):
            pmat = self.quadrature.matrix(self._assembled)
            self.springs.add_to(pmat)
            diagonal = pmat.getDiagonal()
            diagonal.array[:] *= self._margin
            diagonal.array[self.space.dead] = self._on_dead
            pmat.setDiagonal(diagonal, PETSc.InsertMode.ADD)
            diagonal.destroy()
            pmat.setOptionsPrefix(self._settings.options.prefix or None)
            pmat.setOption(PETSc.Mat.Option.SYMMETRIC, self.energy.symmetric)
        return pmat

    def plate_forces(self, slab: Array) -> Array:
        """What the plate and its foundation take, without the springs."""
        return self.quadrature.apply(self._form, slab)

    def _product(self, x: Array, out: Array) -> None:
        with event("SplineProduct"):
            if self._product_by_pmat:
                vectors = [
                    PETSc.Vec().createWithArray(item, (len(item), None), comm=self.space.comm)
                    for item in (np.array(x), out)
                ]
                self.krylov.pmat.mult(*vectors)
                for vector in vectors:
                    vector.destroy()
                return
            slab, springs = self.space.slab(x), self.springs
            out[:] = self.space.unknowns(
                springs.add_forces(springs.stiffness * springs.gaps(slab), self.plate_forces(slab))
            )
            out[self.space.dead] += self._on_dead * x[self.space.dead]

    def invert(self, b: Array, tolerance: float | None = None) -> tuple[Array, int]:
        """The unknowns under these forces, and the steps that it took."""
        krylov = self.krylov
        if not math.isfinite(norm(self.space.comm, b)):
            raise ConvergenceError("the right-hand side overflowed; choose units in which the data are nearer to 1")
        with krylov.options.applied():
            krylov.b[:] = b
            krylov.iterate(tolerance=tolerance)
        steps, reason = krylov.ksp.getIterationNumber(), krylov.ksp.getConvergedReason()
        if reason > 0:
            return np.array(krylov.x), steps
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_MAT and self.energy.compressed:
            raise InputError(UNSTABLE)
        error = krylov.failure(Outcome(steps, krylov.reduction), tolerance or krylov.ksp.getTolerances()[0])
        if reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC and self.preconditioner == "cholesky":
            self._set_up_more_firmly(direct=True)
        elif krylov.patience is not None and isinstance(error, Stalled):
            self._set_up(direct=True)
        elif isinstance(error, Stalled) and self.preconditioner == "cholesky" and not krylov.options.any_set("ksp_"):
            raise ConvergenceError(f"{error}. {ILL_CONDITIONED}", error.iterations, error.residual)
        else:
            raise error
        x, more = self.invert(b, tolerance)
        return x, steps + more

    def generic(self) -> Array:
        """Some of every mode, and the same for any number of ranks."""
        numbering = self.space.numbering
        values = np.sin(np.arange(numbering.start + 1, numbering.start + numbering.size + 1, dtype=float) ** 2)
        values[self.space.dead] = 0
        return values

    def _require_stable(self) -> None:
        """CG cannot converge on generic forces without meeting a direction of negative energy, if there is one."""
        self.invert(self.generic(), 1e-10)

    def _close_krylov(self) -> None:
        if self._krylov is not None:
            self._krylov.close()
            self._krylov = None


def _cover(statement: Statement, lines: Sequence[Line]) -> Cover | None:
    if statement.shape is None:
        return None
    from ..shapes.cover import Cover  # it imports Shapely

    return Cover(statement.shape.region, [line.breaks for line in lines])
