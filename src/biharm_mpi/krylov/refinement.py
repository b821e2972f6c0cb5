"""Iterative refinement, for systems so ill-conditioned that the size of a residual says little about the error.

Each pass solves for a correction from the true residual, and the relative size of that correction measures the error.
`correct_until_settled` is the loop, and a `Corrector` makes its passes. `refine` is the plain case of one vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from mpi4py import MPI

from ..data.grid import Array
from ..parallel.collective import norm
from .iteration import Krylov, Outcome, require_finite

# The tolerance of the solves after the first. A correction needs only enough digits to tell its size.
CORRECTION_TOLERANCE = 1e-2
# The corrections have stalled once a pass fails to divide the change by this. A sound pass gains far more.
LEAST_GAIN = 2
# Stalled corrections below this relative change are taken for rounding error, and the result may still be accepted.
ROUNDING_CHANGE = 1e-7
# An absolute tolerance says nothing of the change, and is not used. A user who relies on one may have set the relative
# tolerance to zero, so that is raised to about the least that a KSP can reach.
TIGHTEST_TOLERANCE = 1e-14

# The limits of `refine`. Its first two passes solve to different tolerances, so their changes are not compared.
REFINE_PASSES = 30
REFINE_UNJUDGED_PASSES = 2
REFINE_MARGIN = 10  # of the accepted change over the tolerance, as for a recomputed residual
# An unstable preconditioner can hide a residual, and then changes nothing. So `is_plausible` asks that the residual
# has fallen to the larger of these two: a fixed fraction of the first one, and a multiple of the tolerance. Both are
# loose, because they only have to catch a gross failure.
PLAUSIBLE_RESIDUAL = 1e-6
PLAUSIBLE_RESIDUAL_MARGIN = 1e3
# However loose the tolerance, the residual must fall to this. Otherwise a KSP that returns zero would pass.
LARGEST_PLAUSIBLE_RESIDUAL = 1e-4
# Rounding alone leaves a residual of this size relative to diag(A)·x, which is a few hundred units in the last place.
PRODUCT_ROUNDING = 1e-13


class Limits(NamedTuple):
    """When the corrections end."""

    tolerance: float
    """The tolerance that was asked for, which an error names."""
    accepted_change: float
    """The relative change at which the solution has settled."""
    passes: int
    unjudged_passes: int
    """So many passes at the start never count as a stall."""
    iterations: float = math.inf
    """No pass starts once more Krylov steps than this have been taken."""
    rounding_change: float = ROUNDING_CHANGE
    """Stalled corrections below this are taken for rounding error."""


class Progress(NamedTuple):
    """The passes that have been made, the sum of their Krylov steps, and the relative change of the last."""

    passes: int = 0
    iterations: int = 0
    change: float = math.inf


class Correction(NamedTuple):
    """The Krylov steps of one pass, and the relative change that it made."""

    iterations: int
    change: float


class Corrector(Protocol):
    """Holds a solution, and improves it. Its methods are collective."""

    @property
    def krylov(self) -> Krylov:
        """The iteration that made the last correction."""

    def correct(self, progress: Progress) -> Correction | None:
        """Add one correction to the solution. Return None instead if the solution is exact."""

    def is_acceptable(self, has_stalled: bool) -> bool:
        """Return whether a solution that has stopped changing passes the corrector's own check."""


def correct_until_settled(corrector: Corrector, limits: Limits) -> Outcome:
    """Make corrections until the solution stops changing and is acceptable, or raise a `ConvergenceError`.

    The residual of the outcome is the last relative change. Collective.
    """
    progress = Progress()
    while progress.passes < limits.passes:
        correction = corrector.correct(progress)
        if correction is None:
            return Outcome(progress.iterations)
        change = correction.change
        has_gained = change < progress.change / LEAST_GAIN
        has_stalled = progress.passes >= limits.unjudged_passes and not has_gained
        has_settled = change <= limits.accepted_change or (has_stalled and change < limits.rounding_change)
        if has_settled and corrector.is_acceptable(has_stalled):
            # A last pass of one step is only the check, as a recomputed residual is elsewhere, and is not counted.
            counted = correction.iterations if correction.iterations > 1 else 0
            return Outcome(progress.iterations + counted, change)
        progress = Progress(progress.passes + 1, progress.iterations + correction.iterations, change)
        if has_stalled or progress.iterations > limits.iterations:
            break
    raise corrector.krylov.failure(Outcome(progress.iterations, progress.change), limits.tolerance)


def relative_change(comm: MPI.Comm, correction: Array, solution: Array) -> float:
    """Return the norm of a correction over that of the solution, or by itself if the solution is zero. Collective."""
    change = norm(comm, correction)
    size = norm(comm, solution)
    return change / size if size != 0 else change


def tolerance_of(krylov: Krylov) -> float:
    """Return the relative tolerance of the first pass."""
    return max(krylov.tolerance, TIGHTEST_TOLERANCE)


def is_plausible(krylov: Krylov, x: Array, residual: Array, first_size: float, tolerance: float) -> bool:
    """Return whether the residual of x has fallen from the norm `first_size` as a solution's must. Collective."""
    comm = krylov.comm
    fraction = max(PLAUSIBLE_RESIDUAL, PLAUSIBLE_RESIDUAL_MARGIN * tolerance)
    allowed = first_size * min(fraction, LARGEST_PLAUSIBLE_RESIDUAL)
    diagonal = krylov.pmat.getDiagonal()
    rounding = PRODUCT_ROUNDING * norm(comm, diagonal.array_r * x)
    diagonal.destroy()
    return norm(comm, residual) <= allowed + rounding


def refine(
    krylov: Krylov,
    x: Array,
    residual: Callable[[Array], Array],
    judged: slice = slice(None),
    tolerance: float | None = None,
) -> Outcome:
    """Correct `x` in place until its entries `judged` stop changing. Collective.

    `residual(x)` is b − Ax, and must be more accurate than the KSP's own product need be.
    """
    tolerance = tolerance or tolerance_of(krylov)
    limits = Limits(
        tolerance=tolerance,
        accepted_change=REFINE_MARGIN * tolerance,
        passes=REFINE_PASSES,
        unjudged_passes=REFINE_UNJUDGED_PASSES,
        iterations=krylov.ksp.max_it,
    )
    with krylov.options.applied():
        return correct_until_settled(_VectorCorrector(krylov, x, residual, judged, limits), limits)


class _VectorCorrector:
    """The passes of `refine`."""

    def __init__(
        self, krylov: Krylov, x: Array, residual: Callable[[Array], Array], judged: slice, limits: Limits
    ) -> None:
        self.krylov = krylov
        self._x = x
        self._residual = residual
        self._judged = judged
        self._limits = limits
        self._first_residual = 0.0

    def correct(self, progress: Progress) -> Correction | None:
        """Solve for the true residual, and add the result to x. See `Corrector.correct`."""
        krylov = self.krylov
        krylov.b[:] = self._residual(self._x)
        size = norm(krylov.comm, krylov.b)
        require_finite(size)
        if size == 0:
            return None
        if progress.passes == 0:
            self._first_residual = size

        krylov.iterate(tolerance=self._tolerance_of_pass(progress))
        iterations = krylov.ksp.getIterationNumber()
        if krylov.ksp.getConvergedReason() < 0:
            outcome = Outcome(progress.iterations + iterations, krylov.reduction)
            raise krylov.failure(outcome, self._limits.tolerance)
        self._x += krylov.x
        return Correction(iterations, relative_change(krylov.comm, krylov.x[self._judged], self._x[self._judged]))

    def _tolerance_of_pass(self, progress: Progress) -> float:
        """The first pass is the solve and the second its check. Later ones aim at the change that is accepted."""
        if progress.passes == 0:
            return self._limits.tolerance
        if progress.passes == 1 or progress.change == 0:
            return CORRECTION_TOLERANCE
        needed = self._limits.accepted_change / progress.change
        return min(CORRECTION_TOLERANCE, max(self._limits.tolerance, needed))

    def is_acceptable(self, has_stalled: bool) -> bool:
        residual = self._residual(self._x)
        return is_plausible(self.krylov, self._x, residual, self._first_residual, self._limits.tolerance)
