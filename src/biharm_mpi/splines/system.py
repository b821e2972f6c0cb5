"""The splines' equations for one problem on one grid: the knots, the energy, the supports, and their operator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..data.grid import Array, Grid
from ..discretisation import Settings
from ..errors import InputError, UnheldError
from ..krylov.preconditioners import is_redundant
from ..krylov.tensor import require_index_range
from ..parallel.memory import require_memory
from ..parallel.sampling import sampler_of
from ..problem.statement import Statement, Tensor
from .cost import UNCHECKED_BYTES, bytes_needed, require_room_for_vectors
from .cut.slivers import sliver_springs
from .energy import Energy
from .forms import Quadrature, Term, Values, combined
from .isostasy import FAINT_FOUNDATION, require_strength
from .linear import LinearSolver, NegativeEnergy, Operator
from .policy import traits_of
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

# The condition number up to which a product with the assembled matrix is accurate enough: it keeps about nine digits.
WELL_CONDITIONED = 2e7
# The same for solves that are corrected afterwards, which makes up for the digits that they lose.
WELL_CONDITIONED_IF_CORRECTED = 4e8
# In the condition number, a rigidity of zero counts as this fraction of the largest.
LEAST_RELATIVE_RIGIDITY = 1e-20
# The diagonal entry of a dead unknown, over D/area. Any positive value would do, and this one is below all others.
DEAD_STIFFNESS = 1e-3
# CG must go this far on generic forces, so that it does not miss a buckling mode of which they hold little.
STABILITY_TOLERANCE = 1e-10

BUCKLED = (
    "the plate has buckled: its compression is above the lowest buckling load, so it has no stable deflection. "
    "The modes command finds that load, once the compression is taken out of the tension. "
    "With large_deflection = true, a plate is followed beyond buckling"
)


class SplineSystem:
    """A problem on its splines. Call `prepare` before any solve.

    Every call is collective. What must be closed is left to `cleanup`.
    """

    def __init__(self, statement: Statement, grid: Grid, settings: Settings, cleanup: ExitStack) -> None:
        self.statement = statement
        with settings.watch.phase("setup"):
            require_room_for_vectors(grid, settings.comm)
            plain_sampler = sampler_of(grid, settings.comm, settings.processes)
            self.features = features_of(statement, grid, settings.array_sampler or plain_sampler)
            degree = degree_of(grid, self.features, settings.degree)
            lines = lines_of(statement, grid, self.features, degree)
            _require_room(statement, lines, settings)
            sampler = SidedSampler(plain_sampler, settings.array_sampler, self.features)
            self.space = SplineSpace(lines, sampler, _cover(statement, lines))
            cleanup.callback(self.space.close)
            self.quadrature = Quadrature(self.space)

        with settings.watch.phase("sample"):
            self.energy = Energy(statement, self.space, self.quadrature, self._prestress)
            if statement.plate is not None:
                for support in statement.plate.supports:
                    self.require_strength(points_of(support, self.space), "a support")
            self.edges, shape_springs = self.shape_edges()
            _, largest_rigidity = self.energy.rigidity_range
            self.springs = Springs(statement, self.space, largest_rigidity, shape_springs)
            self.rigid_motions, self._unheld_message = free_motions(
                statement, self.space, self.quadrature, self.energy, self.springs
            )

        self.solver = LinearSolver(self.space, self.quadrature, self.springs, settings)
        cleanup.callback(self.solver.close)

    @property
    def tension(self) -> Tensor:
        """The in-plane forces as data."""
        return self.statement.tension

    def _prestress(self) -> list[Values]:
        """Return `tension` at the quadrature points."""
        return [self.quadrature.sample(component) for component in self.tension]

    def buckling_pattern(self) -> list[Values]:
        """Return the compression that a buckling load multiplies, at the quadrature points."""
        plate = self.statement.plate
        if plate is None:
            return [1.0, 1.0, 0.0]
        return [self.quadrature.sample(component) for component in plate.compression]

    def shape_edges(self) -> tuple[ShapeEdges | None, list[Spring]]:
        """Return the terms on the edges of a shape, and the springs of those edges and of its slivers."""
        cut = self.quadrature.cut
        if cut is None:
            return None, []
        from .cut.nitsche import ShapeEdges

        largest_tension = max(self.quadrature.extremes(component).most for component in self.energy.tension)
        rigidities = cut.ranges(self.quadrature.on_cut_cells(self.energy.rigidity))
        edges = ShapeEdges(self.statement, self.space, rigidities, self.tension)
        least_rigidities, _ = rigidities
        slivers = sliver_springs(self.space, least_rigidities, largest_tension, divided=True)
        return edges, [*edges.springs(), *slivers]

    def require_strength(self, points: Array, what: str) -> None:
        """Refuse a force on points where the rigidity is zero. `what` names the force in the error."""
        if self.energy.zero_rigidity is not None:
            require_strength(self.statement, self.space.sample, points, what)

    def require_held(self) -> None:
        """Refuse a plate that can move as a rigid body."""
        if self.rigid_motions:
            raise UnheldError(self._unheld_message)

    @cached_property
    def live_cells(self) -> np.ndarray | None:
        """Marks those of this rank's cells on which the spline is the deflection. It is None if all are such cells."""
        if self.space.cover is not None:
            return self.space.cover.live[self.space.cells]
        if isinstance(self.energy.zero_rigidity, list):
            return self.quadrature.largest_on_cells(self.energy.zero_rigidity) == 0
        return None

    @cached_property
    def norm_weights(self) -> Array:
        """The weights of a slab's coefficients in a norm. A spline that barely meets the plate has little weight."""
        space = self.space
        zero_rigidity = self.energy.zero_rigidity
        if space.cover is None and zero_rigidity is None:
            # Neighbouring slabs overlap, and each row must count once.
            is_own = np.arange(space.rows.start, space.rows.stop) < space.own.stop
            return is_own[:, None].astype(float)
        on_plate = 1.0 if zero_rigidity is None else combined(lambda marks: 1.0 - marks, zero_rigidity)
        return np.sqrt(np.abs(self.quadrature.integrals(on_plate)))

    @property
    def has_definite_pmat(self) -> bool:
        """Whether the Pmat is symmetric and positive definite.

        A plate's Pmat leaves compression out, so that it stays definite, and CG can tell whether the plate does too.
        The general equation has a solution beyond buckling, so its Pmat keeps all terms.
        """
        energy = self.energy
        keeps_compression = energy.compressed and self.statement.plate is None
        return energy.symmetric and not energy.vibrating and not keeps_compression

    def operator(self, extra: Sequence[Term] = (), corrected: bool = False) -> Operator:
        """Return the operator of the energy with the terms `extra` added, which must keep it symmetric and definite.

        Solves that will be `corrected` afterwards may use a faster product that loses more digits.
        """
        energy = self.energy
        space = self.space
        definite = self.has_definite_pmat
        form = [*energy.form, *extra]

        omits_compression = definite and energy.compressed
        # Springs are stiffer than the estimate of the condition number allows for, and rigid ones far stiffer.
        springs_allow_pmat = not self.springs.has_rigid if corrected else not self.springs.own_parts
        condition_limit = WELL_CONDITIONED_IF_CORRECTED if corrected else WELL_CONDITIONED
        multiply_by_pmat = not omits_compression and springs_allow_pmat and self._condition_number() < condition_limit

        least_rigidity, _ = energy.rigidity_range
        area = math.prod(float(np.ptp(line.breaks)) for line in space.lines)
        return Operator(
            form=form,
            pmat_form=[*energy.stiffening, *extra] if definite else form,
            symmetric=energy.symmetric,
            definite=definite,
            traits=traits_of(self.statement, space.lines, self.features, space.comm, definite),
            dead_diagonal=DEAD_STIFFNESS * least_rigidity / area,
            multiply_by_pmat=multiply_by_pmat,
            may_have_negative_energy=energy.compressed,
        )

    def _condition_number(self) -> float:
        """Estimate the condition number of the assembled matrix, as (longest wave / narrowest cell)⁴.

        On a foundation the longest wave is the flexural length, if that is shorter than the plate. Without one it is
        the length of the plate, and the contrast of the rigidity multiplies the estimate.
        """
        lines = self.space.lines[: self.space.ndim]
        length = max(float(np.ptp(line.breaks)) for line in lines)
        narrowest = min(np.diff(line.breaks).min() for line in lines)
        least_rigidity, largest_rigidity = self.energy.rigidity_range
        least_foundation, _ = self.energy.foundation_range
        if self.energy.zero_rigidity is not None:
            least_foundation /= FAINT_FOUNDATION  # the foundation as it was given

        if least_foundation > 0:
            return float(min(length**4, largest_rigidity / least_foundation) / narrowest**4)
        if least_rigidity == 0:
            least_rigidity = LEAST_RELATIVE_RIGIDITY * largest_rigidity
        return float(length**4 * largest_rigidity / least_rigidity / narrowest**4)

    def prepare(self, extra: Sequence[Term] = (), corrected: bool = False) -> None:
        """Hand the solver `operator(extra, corrected)`, and refuse a plate that has buckled."""
        self.solver.set_operator(self.operator(extra, corrected))
        if self.has_definite_pmat and self.energy.compressed:
            self._require_stability()

    def _require_stability(self) -> None:
        """CG cannot converge on generic forces without meeting a direction of negative energy, if there is one."""
        with self.solver.for_checks() as solver:
            try:
                solver.solve(self.generic_vector(), STABILITY_TOLERANCE)
            except NegativeEnergy:
                raise InputError(BUCKLED) from None

    def invert(self, b: Array, tolerance: float | None = None) -> tuple[Array, int]:
        """Return the unknowns under the forces `b`, and the steps that the solve took."""
        try:
            return self.solver.solve(b, tolerance)
        except NegativeEnergy:
            raise InputError(BUCKLED) from None

    def plate_forces(self, slab: Array) -> Array:
        """Return the forces that the plate and its foundation take, without the springs."""
        return self.solver.forces(slab)

    def generic_vector(self) -> Array:
        """Return unknowns that hold some of every mode, and are the same for any number of ranks."""
        numbering = self.space.numbering
        numbers = np.arange(numbering.start, numbering.start + numbering.size, dtype=float)
        values = np.sin((numbers + 1) ** 2)
        values[self.space.dead] = 0
        return values


def _require_room(statement: Statement, lines: Sequence[Line], settings: Settings) -> None:
    """Refuse splines that outgrow PETSc's indices, or that would not fit in memory even with multigrid."""
    x, y = lines
    own_rows = math.ceil(x.size / settings.comm.size)
    if is_redundant(settings.comm, settings.options.value("pc_type")):
        own_rows = x.size
    neighbours = math.prod(min(2 * line.degree + 1, line.size) for line in lines)
    require_index_range(x.size * y.size, own_rows * y.size * neighbours)
    needed = bytes_needed(statement, lines, settings.comm.size, direct=False)
    if needed > UNCHECKED_BYTES:
        require_memory(settings.comm, needed)


def _cover(statement: Statement, lines: Sequence[Line]) -> Cover | None:
    if statement.shape is None:
        return None
    from ..shapes.cover import Cover  # it imports Shapely

    return Cover(statement.shape.region, [line.breaks for line in lines])
