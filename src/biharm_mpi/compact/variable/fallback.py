"""Which preconditioners take variable coefficients, in which order, and how each is set up."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from ...data.grid import shape_of
from ...discretisation import Settings
from ...errors import ConvergenceError
from ...krylov.fallback import Candidate, Fallback
from ...krylov.iteration import Krylov, Outcome, Patience, Stalled
from ...krylov.preconditioners import direct_package, is_redundant
from ...krylov.tensor import index_overflow, require_index_range
from ...parallel.memory import gibibytes, has_room, require_memory
from ...parallel.volume import Volume
from ..methods.method import Method, Start
from ..scheme.stencils import stencils
from ..space.boundary import BoundaryTerms
from ..space.coefficients import SampledCoefficients
from ..space.cost import assembled_bytes
from ..space.space import Space
from .assembled import Assembled
from .coupled import by_transforms

UNKNOWNS_PER_NODE = 2  # V and U

# From this contrast on, a small residual of the transform method no longer means a small error.
EXTREME_CONTRAST = 1e7
# By dimension, the nodes up to which a factorisation takes a second or two, so that multigrid is not worth a try.
QUICK_LU = {1: math.inf, 2: 100_000, 3: 10_000}
# By dimension, the nodes up to which a factorisation takes minutes. A larger one is made only on request.
LARGEST_LU = {1: math.inf, 2: 2e7, 3: 3e5}

# The patience with a candidate that has a successor. It trades the steps still to come against the next one's set-up.
SHORT_PATIENCE = Patience(after=8, steps=52)
# The patience with the last candidate, which only ends an iteration that is getting nowhere.
LONG_PATIENCE = Patience(after=60, steps=3000)

# An assembled solve is judged by the change in u, which needs no allowance for a residual that the problem magnifies.
# So its tolerance is this many times the one on the residual, up to a bound.
CHANGE_PER_RESIDUAL = 100
LOOSEST_CHANGE = 1e-10


class FallbackSolver:
    """The method for variable coefficients: transforms, multigrid or LU, each taking over if the one before stalls.

    Once it has moved on to the next, it stays there for later loads. Every call is collective.
    """

    name = "coupled"

    def __init__(
        self, space: Space, coefficients: SampledCoefficients, settings: Settings, tolerance: float, definite: bool
    ) -> None:
        self._space = space
        self._coefficients = coefficients
        self._settings = settings
        self._tolerance = tolerance
        self._definite = definite
        self._fallback = Fallback(self._candidates(), self._set_up, settings.progress)

    @property
    def preconditioner(self) -> str:
        return self._fallback.current.preconditioner

    @property
    def krylov(self) -> Krylov:
        return self._fallback.current.krylov

    def _candidates(self) -> list[Candidate]:
        """Return what the options ask for, or else all that suits the problem."""
        options = self._settings.options
        chosen = options.value("pc_type")
        if chosen not in (None, "none", "python"):
            require_index_range(*self._matrix_size(chosen))
            require_memory(self._space.comm, self._bytes_needed(chosen))
            return [Candidate(chosen)]
        if chosen is not None or options.any_set("schur_") or self._coefficients.mild:
            return [Candidate("transforms")]

        suitable = self._suitable_preconditioners()
        # An indefinite problem may show no progress for long, and then converge.
        may_give_up = self._definite and not options.any_set("ksp_max_it")
        last_patience = LONG_PATIENCE if may_give_up else None
        candidates = [Candidate(name, SHORT_PATIENCE) for name in suitable[:-1]]
        candidates.append(Candidate(suitable[-1], last_patience))
        if suitable == ["transforms", "mg"]:  # LU does not fit, so the transforms get another, longer try
            candidates.append(Candidate("transforms", last_patience))
        return candidates

    def _suitable_preconditioners(self) -> list[str]:
        """Return the preconditioners for coefficients that are not mild, from the cheapest on."""
        grid = self._space.grid
        names = []
        if self._coefficients.contrast < EXTREME_CONTRAST:
            names.append("transforms")
        if self._definite and math.prod(grid.shape) > QUICK_LU[grid.ndim] and self._fits("mg"):
            names.append("mg")
        if self._fits("lu"):
            names.append("lu")
        if not names:
            raise ConvergenceError(f"the problem cannot be solved here. {self._diagnosis()}")
        return names

    def _bytes_needed(self, preconditioner: str) -> int:
        comm = self._space.comm
        return assembled_bytes(self._space.grid.shape, preconditioner, comm.size, direct_package(comm, False))

    def _matrix_size(self, preconditioner: str) -> tuple[int, int]:
        """Return the rows of the assembled matrix, and a bound on the entries that one rank holds. Collective."""
        comm = self._space.comm
        grid = self._space.grid
        nodes = math.prod(grid.shape)
        own_nodes = comm.allreduce(math.prod(shape_of(self._space.layout.nodes)), op=MPI.MAX)
        if is_redundant(comm, preconditioner):
            own_nodes = nodes
        neighbours = len(stencils(grid.spacing))
        return UNKNOWNS_PER_NODE * nodes, UNKNOWNS_PER_NODE**2 * neighbours * own_nodes

    def _fits(self, preconditioner: str) -> bool:
        """Return whether an assembled solve fits PETSc's indices, the memory and a reasonable time."""
        grid = self._space.grid
        nodes = math.prod(grid.shape)
        if index_overflow(*self._matrix_size(preconditioner)) is not None:
            return False
        if preconditioner == "lu" and nodes > LARGEST_LU[grid.ndim]:
            return False
        return has_room(self._space.comm, self._bytes_needed(preconditioner))

    def _set_up(self, preconditioner: str) -> Method:
        options = self._settings.options.fresh()
        if preconditioner == "transforms":
            return by_transforms(self._space, self._coefficients, options, self._tolerance)
        self._settings.progress(f"assembling for {preconditioner}")
        tolerance = min(CHANGE_PER_RESIDUAL * self._tolerance, LOOSEST_CHANGE)
        return Assembled(self._space, self._coefficients, options, tolerance, preconditioner)

    def solve(
        self, load: Volume, known: BoundaryTerms, fields: Sequence[str], start: Start
    ) -> tuple[dict[str, Volume], Outcome]:
        """Solve as any `Method` does. That overwrites the load, so a copy is kept while another method may follow."""
        saved_load = np.array(load.modes) if self._fallback.has_next else None

        def restore_load() -> None:
            load.modes[...] = saved_load

        try:
            return self._fallback.run(lambda method: method.solve(load, known, fields, start), restore_load)
        except Stalled as error:
            message = str(error)
            if not self._settings.options.any_set("pc_", "ksp_type"):
                message += f". {self._diagnosis()}"
            raise ConvergenceError(message, error.iterations, error.residual) from None

    def _diagnosis(self) -> str:
        """Return the sentences that say why no preconditioner solves the problem, and what the user can do."""
        cause = f"The coefficients have a contrast of {self._coefficients.contrast:.0e}"
        if not self._definite:
            cause += ", and the problem is indefinite"
        if self._fits("lu"):
            return f"{cause}; even a direct solver loses all its digits. Bound the coefficients, or leave the resonance"
        memory = gibibytes(self._bytes_needed("lu"))
        return (
            f"{cause}; that needs a direct solver, which would take about {memory} for each rank. "
            "Use a coarser grid, or more nodes and -pc_type lu"
        )

    def close(self) -> None:
        self._fallback.close()
