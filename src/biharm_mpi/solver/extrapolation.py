"""Richardson's extrapolation from half the grid, with two further grids to judge whether it holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from petsc4py import PETSc

from ..checks.steps import has_smooth_data
from ..data.functions import Data
from ..data.grid import Grid, within
from ..discretisation import EXTRAPOLATION, Answer, Discretisation, Guess, Settings
from ..errors import AccuracyWarning, InputError, choose
from ..parallel.field import Field, slabs
from ..parallel.measures import at_nodes, max_norm
from ..parallel.partition import can_split
from ..problem.equation import CLOSURES
from ..problem.statement import Statement
from .estimates import (
    ORDERS,
    ROUNDING_ERROR,
    Difference,
    Estimate,
    error_after_extrapolation,
    error_at_a_kink,
    error_of_low_order,
    error_of_next_two_terms,
)

LEAST_INTERVALS = 8  # of any of the grids
SAFETY_FACTOR = 2.0  # on every estimate, so that it is a bound
LEAST_BENEFIT = 0.9  # extrapolation must leave at most this share of the error that it removes
NOISE = 100 * ROUNDING_ERROR  # a disagreement of the grids below this says nothing
MOST_INCREASE = 3  # of an estimate by the next two terms; on a very coarse grid, later terms spoil their fit
NEAR_THE_FLOOR = 4  # grids that differ by less than this multiple of the error floor show only the floor


def closure_for_extrapolation(wanted: str | None) -> str:
    """Return the closure for solves that cannot be extrapolated. A problem's own closure gives way."""
    if wanted is not None and choose("closure", wanted, CLOSURES) == "paper":
        raise InputError(
            "extrapolation needs a closure of higher order than the paper's, and brings its own; "
            "leave the closure out, or choose high"
        )
    return "high"


def require_halving(grid: Grid, ranks: int) -> None:
    """Refuse a grid that cannot be halved, and name the nearest that can."""
    nearest = [max(n + n % 2, 2 * LEAST_INTERVALS) for n in grid.intervals]
    while not can_split([n // 2 + 1 for n in nearest], ranks):
        smallest = min(nearest)
        nearest = [n + 2 if n == smallest else n for n in nearest]
    if tuple(nearest) != grid.intervals:
        raise InputError(
            f"extrapolation halves the grid, so each axis needs an even number of intervals, {2 * LEAST_INTERVALS} or "
            "more, and the half must split over the ranks; the nearest grid that works is "
            f"{'x'.join(map(str, nearest))}"
        )


class Extrapolated:
    """A discretisation made of several. It sets each of them up when it first needs it. Every call is collective.

    A coarser grid is named by its ratio, which is its spacing over that of the finest.
    """

    def __init__(self, kind: type[Discretisation], statement: Statement, grid: Grid, settings: Settings) -> None:
        require_halving(grid, settings.comm.size)
        self._kind = kind
        self._statement = statement
        self._grid = grid
        self._settings = kind.resolve_defaults(statement, grid, settings)
        self._parts: dict[tuple[float, bool], Discretisation] = {}
        self._finest = self._part(1.0, extrapolating=kind.order is not None)
        self.sample = self._finest.sample

    @property
    def ksp(self) -> PETSc.KSP:
        return self._finest.ksp

    def _coarser_grid(self, ratio: float) -> Grid:
        return replace(self._grid, intervals=tuple(round(n / ratio) for n in self._grid.intervals))

    def _is_usable(self, ratio: float) -> bool:
        grid = self._coarser_grid(ratio)
        return min(grid.intervals) >= LEAST_INTERVALS and can_split(grid.shape, self._settings.comm.size)

    def _part(self, ratio: float, extrapolating: bool) -> Discretisation:
        """Return the discretisation on one grid, with extrapolation's closure or with the plain one."""
        if (ratio, extrapolating) not in self._parts:
            grid = self._coarser_grid(ratio)
            settings = self._settings
            if extrapolating:
                settings = replace(settings, closure=EXTRAPOLATION, extrapolating=True)
            if ratio > 1:
                settings = replace(settings.for_auxiliary_grid(self.sample, grid), options=settings.options.fresh())
            self._parts[ratio, extrapolating] = self._kind(self._statement, grid, settings)
        return self._parts[ratio, extrapolating]

    def _difference(
        self, ratio: float, f: Data, finest: Answer, extrapolating: bool, names: Sequence[str] = ("u",)
    ) -> Difference:
        answer = self._part(ratio, extrapolating).solve(f, names, None)
        with self._settings.watch.phase("solve"):
            fields = {name: at_nodes(answer.sample, answer.fields[name]) for name in names}
            for name, field in fields.items():
                field.values -= answer.sample(_thinned(finest.fields[name], field.grid), field.block)
        true_ratio = self._grid.intervals[0] / answer.sample.grid.intervals[0]
        return Difference(true_ratio, answer.sample, fields, max_norm(fields["u"]))

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        """Solve, remove the leading error where that is possible, and put an estimate of the rest in the report."""
        answer = self._finest.solve(f, fields, guess)
        size = max_norm(at_nodes(self.sample, answer.fields["u"])) or 1.0
        order = self._kind.order
        if order is None:
            estimate = self._plain_estimate(f, answer, size, highest_order=2 if answer.rough else 4)
            return _with_estimate(answer, estimate.error / size, extrapolated=False)

        is_smooth = not answer.rough and self._has_smooth_data(f)
        if is_smooth:
            error = self._extrapolate(f, answer, order, NOISE * size)
            if error is not None:
                return _with_estimate(answer, error / size, extrapolated=True)

        answer = self._part(1.0, extrapolating=False).solve(f, fields, guess)
        if is_smooth:
            estimate = self._plain_estimate(f, answer, size, highest_order=2)
            cause = f"its order is about {estimate.order:.1f}"
        else:
            estimate = self._kink_estimate(f, answer, size)
            cause = "its data have a kink or a spike"
        if answer.rough:
            cause = "its data jump"
        message = (
            f"the solution is not smooth enough to extrapolate, or the grid too coarse ({cause}); it is left as it was"
        )
        answer.warnings.append(AccuracyWarning(message, kind="not-extrapolated"))
        return _with_estimate(answer, estimate.error / size, extrapolated=False)

    def _has_smooth_data(self, f: Data) -> bool:
        """Half the grid is cheaper to look at, and will do if it is fine enough."""
        sample = self._part(2.0, extrapolating=True).sample if self._is_usable(16) else self.sample
        with self._settings.watch.phase("check"):
            return has_smooth_data(self._statement, f, sample)

    def _extrapolate(self, f: Data, answer: Answer, order: int, noise: float) -> float | None:
        """Improve the answer in place and return the error that is left, unless the grids disagree on the error."""
        half = self._difference(2.0, f, answer, extrapolating=True, names=list(answer.fields))
        difference = cache(lambda ratio: self._difference(ratio, f, answer, extrapolating=True))
        for ratios in self._checking_ratios():
            differences = sorted([half, *map(difference, ratios)], key=lambda item: item.ratio)
            error = error_after_extrapolation(differences, half.ratio, order)
            if error <= LEAST_BENEFIT * half.size / (2**order - 1) + noise:
                of_next_terms = error_of_next_two_terms(differences, half.ratio, order)
                with self._settings.watch.phase("solve"):
                    _remove_error(answer, half, order)
                return float(np.clip(of_next_terms, error, MOST_INCREASE * error))
        return None

    def _checking_ratios(self) -> list[tuple[float, ...]]:
        """Return sets of further grids. The coarse ones are cheap, and finer ones are asked only if those disagree."""
        fine: tuple[float, ...] = (4 / 3, 4) if self._is_usable(4) else (4 / 3,)
        coarsest = min(8, min(self._grid.intervals) / LEAST_INTERVALS)
        if coarsest >= 6 and self._is_usable(coarsest):
            return [(4, coarsest), fine]
        return [fine]

    def _plain_estimate(self, f: Data, answer: Answer, size: float, highest_order: float) -> Estimate:
        differences = [self._difference(ratio, f, answer, extrapolating=False) for ratio in (4 / 3, 2.0)]
        estimate = error_of_low_order(differences, highest_order)
        flow = self._statement.flow
        has_velocity_jump = flow is not None and bool(flow.walls.jumps)
        if (self._kind.order is not None or has_velocity_jump) and estimate.order == ORDERS[0]:
            # No power of h fits: the error sits at the nodes beside a singular point, and moves with them.
            return Estimate(max(item.implied_error(1) for item in differences), 1.0)
        return _limited_by_floor(estimate, differences, answer.error_floor * size)

    def _kink_estimate(self, f: Data, answer: Answer, size: float) -> Estimate:
        ratios = [self._staggered_ratio(3 / 4), self._staggered_ratio(5 / 8), 2.0]
        if self._is_usable(4):
            ratios.append(4.0)
        differences = [self._difference(ratio, f, answer, extrapolating=False) for ratio in ratios]
        return _limited_by_floor(error_at_a_kink(differences), differences, answer.error_floor * size)

    def _staggered_ratio(self, share: float) -> float:
        """Return a grid with about this share of the intervals, which has few nodes in common with the finest."""
        from ducc0.fft import good_size

        common = math.gcd(*self._grid.intervals)
        within_8_percent = range(math.ceil(0.92 * share * common), math.floor(1.08 * share * common) + 1)
        fast = [count for count in within_8_percent if count < 64 or good_size(count) == count]
        return common / min(fast, key=lambda count: math.gcd(count, common), default=share * common)

    def close(self) -> None:
        for part in self._parts.values():
            part.close()


def _thinned(data: Data, grid: Grid) -> Data:
    """Return a field at just the nodes of a coarser grid, if it has them all, so that ranks exchange no others."""
    if not isinstance(data, Field) or np.remainder(data.grid.intervals, grid.intervals).any():
        return data
    block = []
    kept = []
    for part, fine, coarse in zip(data.block, data.grid.intervals, grid.intervals, strict=True):
        step = fine // coarse
        block.append(slice(math.ceil(part.start / step), math.ceil(part.stop / step)))
        kept.append(slice(-part.start % step, None, step))
    return Field(data.comm, grid, tuple(block), data.values[tuple(kept)])


def _remove_error(answer: Answer, half: Difference, order: int) -> None:
    """Subtract the leading error, which is smooth and so can be interpolated. Boundary data have none."""
    for name, error in half.fields.items():
        field = answer.fields[name]
        assert isinstance(field, Field)
        error.values /= 2**order - 1
        for slab in slabs(field.comm, field.block, 0):
            field.values[within(slab, field.block)] -= answer.sample(error, slab)


def _limited_by_floor(estimate: Estimate, differences: Sequence[Difference], floor: float) -> Estimate:
    """Where the grids differ only by what the floor is made of, they do so in no order, and their difference counts."""
    largest = max(item.size for item in differences)
    if largest < NEAR_THE_FLOOR * floor:
        return estimate._replace(error=min(estimate.error, largest / SAFETY_FACTOR))
    return estimate


def _with_estimate(answer: Answer, error: float, extrapolated: bool) -> Answer:
    """Complete the report, given the discretisation's error as a share of the largest |u|."""
    bound = SAFETY_FACTOR * error + ROUNDING_ERROR + answer.error_floor + answer.iteration_error
    answer.report["estimated_error"] = float(bound)
    answer.report["extrapolated"] = extrapolated
    if answer.error_floor:
        answer.report["error_floor"] = answer.error_floor
    answer.options["extrapolate"] = True
    return answer
