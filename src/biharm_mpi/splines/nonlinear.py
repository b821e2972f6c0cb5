"""Newton's method on the splines: what flows and nonlinear plates share."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..data.grid import Array
from ..discretisation import Settings
from ..krylov.iteration import Stalled
from ..krylov.newton import Newton
from .forms import Quadrature
from .linear import LinearSolver, NegativeEnergy, Operator
from .space.space import SplineSpace

# The least weight of an unknown in the norm of a step, over the largest. It serves splines that miss the domain.
LEAST_WEIGHT = 1e-8
# A stage of a continuation that needs more of Newton's steps than this is better shortened.
STEPS_OF_A_STAGE = 15
# The tolerance of a stage that only leads to another.
STAGE_TOLERANCE = 1e-3


def step_weights(space: SplineSpace, quadrature: Quadrature) -> Array:
    """Return weights for this rank's unknowns, with which their norm is about the L² norm of the spline. Collective.

    So a spline that barely meets the domain, and whose coefficient is poorly decided, counts for little.
    """
    weights = np.sqrt(np.abs(space.unknowns(quadrature.integrals(1.0))))
    largest = space.comm.allreduce(weights.max(initial=0), op=MPI.MAX)
    return np.asarray(np.maximum(weights, LEAST_WEIGHT * largest))


def newton_for_stages(settings: Settings, weights: Array) -> Newton:
    """Return Newton's method as a continuation needs it: it takes full steps, and gives up early.

    The rows of a residual differ in size by powers of the cells' widths, so its norm cannot guide a line search.
    """
    return Newton(
        settings.comm,
        settings.options,
        settings.progress,
        weights,
        line_search="basic",
        must_contract=True,
        max_steps=STEPS_OF_A_STAGE,
    )


class Jacobian:
    """The operator of a `LinearSolver`, as `Equations.product` and `Equations.solve` need it. Calls are collective."""

    def __init__(self, solver: LinearSolver) -> None:
        self.solver = solver

    def product(self, direction: Array, out: Array) -> None:
        matrix = self.solver.krylov.matrix
        source, target = matrix.createVecs()
        try:
            source.array[:] = direction
            matrix.mult(source, target)
            out[:] = target.array_r
        finally:
            for vector in (source, target):
                vector.destroy()

    def solve(self, b: Array, tolerance: float | None) -> tuple[Array, int]:
        """An operator that was meant to be definite, and is not, fails softly."""
        try:
            return self.solver.solve(b, tolerance)
        except NegativeEnergy as error:
            raise Stalled(f"not converged: {error}", error.iterations) from None


class FieldEquations(Jacobian):
    """The `Equations` of one spline u, whose callbacks work on slabs.

    `forces(u)` returns the residual against each test function over this rank's cells, with the springs' part.
    `operator(u)` returns its derivative, to which the solver adds the springs. `given` has the fixed coefficients.
    """

    def __init__(
        self,
        space: SplineSpace,
        solver: LinearSolver,
        forces: Callable[[Array], Array],
        operator: Callable[[Array], Operator],
        given: Array | float = 0.0,
    ) -> None:
        super().__init__(solver)
        self._space = space
        self._forces = forces
        self._operator = operator
        self._given = given

    def slab(self, x: Array) -> Array:
        """Return all coefficients of the spline with these unknowns."""
        return np.asarray(self._space.slab(x) + self._given)

    def residual(self, x: Array) -> Array:
        return self._space.unknowns(self._forces(self.slab(x)))

    def linearise(self, x: Array) -> None:
        self.solver.set_operator(self._operator(self.slab(x)))
