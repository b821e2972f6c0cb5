"""The displacements in the plane, which minimise the energy ½ ∫ ε : N of law.py, less the work of a load.

They are splines on the cells of the deflection, so both have the same quadrature points. Their matrix does not depend
on the deflection, and is factored once. An unknown is numbered (spline, component).
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...data.functions import ZERO, Data
from ...data.grid import Array
from ...discretisation import Settings
from ...krylov.iteration import Krylov
from ...krylov.newton import solve_with
from ...krylov.preconditioners import suggest_direct
from ...parallel.collective import summed
from ...parallel.memory import require_memory
from ...problem.in_plane import InPlane
from ...problem.statement import Statement, Tensor
from ..cost import UNCHECKED_BYTES, bytes_needed
from ..cut.slivers import sliver_springs
from ..forms import Quadrature, Term, Values, combined
from ..linear import DEFAULT_TOLERANCE, MAX_ITERATIONS
from ..space.field import spline_of
from ..space.line import Line
from ..space.space import SplineSpace
from .boundary import InPlaneLoad, fixed_coefficients, held_points, interleaved, nitsche_matrix, tractions_of
from .law import SLOPES, PlaneStressLaw
from .rigid import RigidMotions
from .stretches import free_strains, slabs_of_strain

OPTIONS_PREFIX = "membrane_"
# The diagonal of the factored matrix is raised by this share, so that rounding on slivers does not make it indefinite.
SHIFT = 1e-14
# A uniform strain that keeps less than this share of its energy once the splines have relaxed is one of their own.
LEAST_STRAIN_ENERGY = 1e-8
# Tractions cancel across periodic faces, and a mirror takes its own. Less than this share of them is only rounding.
CANCELLED = 1e-11
# The matrix and its factor have this many times the entries of the deflection's, for two components.
BLOCKS = 4


class Displacement(NamedTuple):
    """A displacement in the plane."""

    slabs: Array
    """A slab for each component."""
    gaps: Array
    """What the held edges of a shape give way by, as (point, component). Every rank has all of them."""

    def plus(self, other: Displacement, factor: float) -> Displacement:
        return Displacement(self.slabs + factor * other.slabs, self.gaps + factor * other.gaps)


def membrane_lines(lines: Sequence[Line]) -> tuple[Line, Line]:
    """Return the splines of the displacements, given those of the deflection.

    Where the curvature may jump, as at a step in the thickness, so may the strains. No coefficient is given or tied.
    """

    def loosened(line: Line) -> Line:
        repeats = np.where(line.repeats == line.degree - 1, line.degree, line.repeats)
        return Line(line.breaks, repeats, line.degree, None if line.held is None else (0, 0))

    x, y = lines
    return loosened(x), loosened(y)


def membrane_bytes(statement: Statement, lines: Sequence[Line], comm_size: int) -> int:
    """Return the bytes that each rank needs for the membrane. `lines` are those of the deflection."""
    return BLOCKS * bytes_needed(statement, membrane_lines(lines), comm_size, direct=True)


class Membrane:
    """The plate in plane stress, on the cells of `plate_space`. Every call is collective.

    What must be closed is left to `cleanup`.
    """

    def __init__(
        self, statement: Statement, in_plane: InPlane, plate_space: SplineSpace, settings: Settings, cleanup: ExitStack
    ) -> None:
        self._statement = statement
        self._in_plane = in_plane
        self._comm = settings.comm
        self.ndim = plate_space.ndim
        self.law = PlaneStressLaw(statement.poisson, self.ndim)
        needed = membrane_bytes(statement, plate_space.lines, settings.comm.size)
        if needed > UNCHECKED_BYTES:
            require_memory(settings.comm, needed)

        self.space = SplineSpace(membrane_lines(plate_space.lines), plate_space.sample, plate_space.cover)
        cleanup.callback(self.space.close)
        self.quadrature = Quadrature(self.space)
        self.stiffness = self.quadrature.sample(in_plane.stiffness)
        """The stiffness A at the quadrature points."""
        self.held = held_points(statement.shape, in_plane, self.space)

        spread = self._spreading_matrix()
        self._gap_rows = self.held.gap_rows @ spread
        is_fixed = spread.T @ fixed_coefficients(statement, in_plane, self.space).ravel() > 0
        constraints = sparse.vstack([sparse.diags(is_fixed.astype(float)), self._gap_rows], format="csr")
        self._rigid_motions = RigidMotions(self.space, self.quadrature, constraints)
        is_fixed[self._rigid_motions.pins] = True

        numbering = self.space.numbering
        self._own = slice(self.ndim * numbering.start, self.ndim * (numbering.start + numbering.size))
        self._own_gap_rows = self._gap_rows[:, self._own]
        self._is_free = ~is_fixed[self._own]
        self._is_free.reshape(-1, self.ndim)[self.space.dead] = False

        settings.progress("assembling the membrane")
        self._krylov = self._set_up(self._own_rows(spread, is_fixed), settings)
        cleanup.callback(self._krylov.close)
        self._stretches = self._relaxed_stretches()
        """The uniform strains that the splines lack, each with their response to it, and with unit energy."""

    # The matrix

    def _spreading_matrix(self) -> sparse.csr_matrix:
        """Return the matrix from the unknowns of all ranks to all coefficients. They differ on a periodic axis."""
        x, y = self.space.lines
        numbers = self.space.numbers(np.arange(x.count)[:, None], np.arange(y.count)).ravel()
        by_spline = sparse.csr_matrix((np.ones(len(numbers)), (np.arange(len(numbers)), numbers)))
        return sparse.kron(by_spline, sparse.identity(self.ndim), format="csr")

    def _own_rows(self, spread: sparse.csr_matrix, is_fixed: np.ndarray) -> sparse.csr_matrix:
        """Return this rank's rows of the matrix. An unknown that is not free has only its diagonal entry."""
        components = range(self.ndim)
        rows = interleaved([[self._block(test, trial) for trial in components] for test in components])
        if self.quadrature.cut is not None:
            rows += spread[:, self._own].T @ self._terms_of_cut_cells() @ spread
        rows = sparse.diags(self._is_free.astype(float)) @ rows @ sparse.diags((~is_fixed).astype(float))
        typical_entry = self.quadrature.extremes(self.stiffness).most
        return (rows + self._on_diagonal(typical_entry * ~self._is_free, rows.shape[1])).tocsr()

    def _on_diagonal(self, entries: Array, columns: int) -> sparse.csr_matrix:
        index = np.arange(len(entries))
        return sparse.csr_matrix((entries, (index, index + self._own.start)), shape=(len(entries), columns))

    def _block(self, test: int, trial: int) -> sparse.csr_matrix:
        matrix = self.quadrature.matrix([Term(self.stiffness, self.law.pairs(test, trial))])
        pointers, columns, values = matrix.getValuesCSR()
        _, column_count = matrix.getSize()
        matrix.destroy()
        return sparse.csr_matrix((values, columns, pointers), shape=(len(pointers) - 1, column_count))

    def _terms_of_cut_cells(self) -> sparse.csr_matrix:
        """Return the penalty on slivers and Nitsche's terms, over all coefficients."""
        cut = self.quadrature.cut
        assert cut is not None
        ranges = cut.ranges(self.quadrature.on_cut_cells(self.stiffness))
        x, y = self.space.lines
        penalty = sparse.csr_matrix((x.count * y.count, x.count * y.count))
        # A membrane's energy is that of a plate without rigidity under the tension A.
        for spring in sliver_springs(self.space, np.zeros(ranges.shape[1]), float(ranges.max())):
            penalty += spring.rows.T @ sparse.diags(spring.stiffness) @ spring.rows
        terms = sparse.kron(penalty, sparse.identity(2), format="csr")
        if self.held.at is not None:
            terms += nitsche_matrix(self.held, self.space, self.law, ranges)
        return terms

    def _set_up(self, rows: sparse.csr_matrix, settings: Settings) -> Krylov:
        rows.sort_indices()
        sizes = (rows.shape[0], rows.shape[1])
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self._comm)
        pmat = matrix.copy()
        diagonal = pmat.getDiagonal()
        diagonal.scale(1 + SHIFT)
        pmat.setDiagonal(diagonal)
        diagonal.destroy()

        options = settings.options.fresh(OPTIONS_PREFIX)
        pmat.setOptionsPrefix(options.prefix)
        pmat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        options.suggest("", ksp_type="cg", ksp_rtol=DEFAULT_TOLERANCE, ksp_max_it=MAX_ITERATIONS, mat_cholmod_print=0)
        suggest_direct(options, "", self._comm, symmetric=True)
        self._is_steered = options.any_set("ksp_", "pc_", but=("ksp_monitor", "ksp_view", "ksp_converged_reason"))
        return Krylov(self._comm, options, "", matrix, pmat)

    def _relaxed_stretches(self) -> list[Displacement]:
        strains = free_strains(self._statement, self._in_plane, self.held)
        if not len(strains):
            return []
        loads = [self._load_of_strain(strain) for strain in strains]
        uniform = [Displacement(slabs_of_strain(self.space, strain), 0 * self.held.normal) for strain in strains]
        relaxed = []
        for stretch, load in zip(uniform, loads, strict=True):
            relaxed.append(stretch.plus(self._spline_response(self._on_unknowns(load)), -1))

        energies = np.array([[self._work(load, stretch) for stretch in relaxed] for load in loads])
        eigenvalues, eigenvectors = self._comm.bcast(np.linalg.eigh(energies))
        is_new = eigenvalues > LEAST_STRAIN_ENERGY * self._work(loads[0], uniform[0])
        combinations = eigenvectors.T[is_new] / np.sqrt(eigenvalues[is_new, None])
        slabs = np.tensordot(combinations, [stretch.slabs for stretch in relaxed], axes=1)
        gaps = np.tensordot(combinations, [stretch.gaps for stretch in relaxed], axes=1)
        return [Displacement(*parts) for parts in zip(slabs, gaps, strict=True)]

    def _load_of_strain(self, strain: Array) -> InPlaneLoad:
        """Return the forces with which the membrane resists a uniform strain."""
        forces = np.tensordot(self.law.moduli, strain)
        gradients = [self.quadrature.integrals(self.stiffness, slope) for slope in SLOPES[: self.ndim]]
        on_gaps = -self.held.weighted_stiffness[:, None] * (self.held.normal @ forces)
        return InPlaneLoad(np.tensordot(forces, gradients, axes=1), on_gaps)

    # Solving

    def respond(self, load: InPlaneLoad) -> Displacement:
        """Return the displacement under a load that is in balance."""
        return self._with_stretches(self._spline_response(self._on_unknowns(load)), load)

    def under_tractions(self, given: Tensor, name: str) -> Displacement | None:
        """Return the displacement under a tensor's tractions on the outer edges, or None if they move nothing.

        `name` is the tensor's key, for the error if the tractions are not in balance.
        """
        if all(component.constant == 0 for component in given):
            return None
        load = tractions_of(given, self._statement, self._in_plane, self.space, self.held)
        b = self._on_unknowns(load)
        own_sizes = np.array([np.abs(load.slabs).sum(), np.abs(b[self._is_free]).sum()])
        given_size, size_on_splines = self._comm.allreduce(own_sizes)
        if size_on_splines <= CANCELLED * given_size:
            b[:] = 0
        b = self._rigid_motions.balanced(b, name)
        displacement = self._with_stretches(self._spline_response(b), load)
        return displacement if self._comm.allreduce(int(displacement.slabs.any())) else None

    def _on_unknowns(self, load: InPlaneLoad) -> Array:
        by_component = [self.space.unknowns(slab) for slab in load.slabs]
        return np.asarray(np.stack(by_component, axis=1).ravel() + self._own_gap_rows.T @ load.on_gaps.ravel())

    def _spline_response(self, b: Array) -> Displacement:
        """Return the displacement under the forces `b` on the unknowns, without any uniform strain."""
        if self._is_steered:  # the user's KSP must prove its answer by the true residual
            self._krylov.b[:] = b * self._is_free
            self._krylov.solve()
            x = np.array(self._krylov.x)
        else:
            x, _ = solve_with(self._krylov, b * self._is_free, None)
        slabs = np.array([self.space.slab(component) for component in x.reshape(-1, self.ndim).T])
        gaps = self._own_gap_rows @ x
        if len(gaps):
            gaps = summed(self._comm, gaps)
        return Displacement(slabs, gaps.reshape(-1, self.ndim))

    def _with_stretches(self, displacement: Displacement, load: InPlaneLoad) -> Displacement:
        """The stretches are orthonormal in the energy, to each other and to the splines, so each is found alone."""
        for stretch in self._stretches:
            displacement = displacement.plus(stretch, self._work(load, stretch))
        return displacement

    def _work(self, load: InPlaneLoad, displacement: Displacement) -> float:
        on_splines = self._comm.allreduce(float(np.vdot(load.slabs, displacement.slabs)))
        return float(on_splines + np.vdot(load.on_gaps, displacement.gaps))

    # The forces

    def force_values(self, displacement: Displacement, slopes: Sequence[Values] = ()) -> list[Values]:
        """Return N at the quadrature points, as xx, yy and xy. `slopes` are those of a deflection that stretches."""
        gradient = [
            [self.quadrature.evaluate(slab, slope) for slope in SLOPES[: self.ndim]] for slab in displacement.slabs
        ]

        def on_part(i: int, k: int, stiffness: Array, *parts: Array) -> Array:
            entries = np.reshape(parts[: self.ndim**2], (self.ndim, self.ndim, *parts[0].shape))
            return np.asarray(stiffness * self.law.force(i, k, _with_slopes(entries, parts[self.ndim**2 :])))

        parts = [*(values for row in gradient for values in row), *slopes]
        forces = [combined(partial(on_part, i, k), self.stiffness, *parts) for i, k in self.law.components]
        return forces if self.ndim == 2 else [forces[0], forces[0], 0.0]

    def force_data(self, displacement: Displacement | None, deflection: Data | None = None) -> Tensor:
        """Return N as data. With a `deflection`, its stretching is included. This does not communicate."""
        if displacement is None:
            return Tensor(ZERO, ZERO)
        axes = range(self.ndim)
        gradient = [[spline_of(self.space, slab).derivative(axis) for axis in axes] for slab in displacement.slabs]
        slopes = [] if deflection is None else [deflection.derivative(axis) for axis in axes]
        entries = _with_slopes(gradient, slopes)
        forces = [self.law.force(i, k, entries) * self._in_plane.stiffness for i, k in self.law.components]
        return Tensor(*forces) if self.ndim == 2 else Tensor(forces[0], forces[0])


def _with_slopes(gradient: Any, slopes: Sequence[Any]) -> list[list[Any]]:
    """Return H + ½ ∇u ∇uᵀ, or H itself without slopes. The entries are all arrays, or all `Data`."""
    entries = [list(row) for row in gradient]
    for j, first in enumerate(slopes):
        for m, second in enumerate(slopes):
            entries[j][m] = entries[j][m] + first * second * 0.5
    return entries
