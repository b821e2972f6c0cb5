"""Iterative refinement, for systems so ill-conditioned that the size of a residual says little about the error."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..data.grid import Array
from ..errors import ConvergenceError
from ..parallel.collective import norm
from .iteration import Krylov, Outcome

PASSES = 30
CORRECTION = 1e-2  # the tolerance of each solve after the first
ROUNDING = 1e-7  # a change that will not fall is accepted below this


def refine(
    krylov: Krylov,
    x: Array,
    residual: Callable[[Array], Array],
    judged: slice = slice(None),
    tolerance: float | None = None,
) -> Outcome:
    """Correct `x` in place until its entries `judged` stop changing. The outcome has their last relative change.

    `residual` must be more accurate than the KSP's own product need be. Collective.
    """
    comm, ksp = krylov.comm, krylov.ksp
    wanted = tolerance or ksp.getTolerances()[0]
    steps, change, next_tolerance, limit = 0, math.inf, wanted, ksp.getTolerances()[3]
    allowed = 0.0
    with krylov.options.applied():
        for index in range(PASSES):
            krylov.b[:] = residual(x)
            size = norm(comm, krylov.b)
            if not math.isfinite(size):
                raise ConvergenceError("the right-hand side overflowed; choose units in which the data are nearer to 1")
            if size == 0:
                return Outcome(steps)
            allowed = allowed or size * max(1e-6, 1e3 * wanted)
            krylov.iterate(tolerance=next_tolerance)
            if ksp.getConvergedReason() < 0:
                raise krylov.failure(Outcome(steps + ksp.getIterationNumber(), krylov.reduction), wanted)
            x += krylov.x
            earlier, change = change, norm(comm, krylov.x[judged]) / (norm(comm, x[judged]) or 1.0)
            stuck = index > 1 and not change < earlier / 2
            if (change <= 10 * wanted or (stuck and change < ROUNDING)) and _is_small(krylov, x, residual(x), allowed):
                # A last pass of one step is the check, as a recomputed residual is elsewhere.
                return Outcome(steps + ksp.getIterationNumber() * (ksp.getIterationNumber() > 1), change)
            steps += ksp.getIterationNumber()
            if stuck or steps > limit:
                break
            next_tolerance = CORRECTION if index == 0 else max(wanted, min(CORRECTION, 10 * wanted / change))
    raise krylov.failure(Outcome(steps, change), wanted)


def _is_small(krylov: Krylov, x: Array, residual: Array, allowed: float) -> bool:
    """An unstable preconditioner can hide a residual, and then changes nothing. Rounding alone is allowed for."""
    diagonal = krylov.pmat.getDiagonal()
    rounding = 1e-13 * norm(krylov.comm, diagonal.array_r * x)
    diagonal.destroy()
    return norm(krylov.comm, residual) <= allowed + rounding
