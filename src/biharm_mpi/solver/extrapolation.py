"""Richardson's extrapolation from half the grid, with two further grids to judge whether it holds.

If u(h) = u + Chᵖ, a grid r times coarser gives the error of the finest as e(r) = (u(rh) − u(h))/(rᵖ − 1). Where the
solution is smooth, all grids agree on that function, and their disagreement bounds what is left once it is removed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..checks.steps import has_smooth_data
from ..data.functions import Data
from ..data.grid import Array, Grid, within
from ..discretisation import EXTRAPOLATION, Answer, Discretisation, Guess, Settings
from ..errors import AccuracyWarning, InputError, choose
from ..parallel.field import Field, slabs
from ..parallel.measures import at_nodes, distance, max_norm
from ..parallel.partition import can_split
from ..parallel.sampling import Sampler
from ..problem.equation import CLOSURES
from ..problem.statement import Statement

LEAST = 8  # intervals of any of the grids
SAFETY = 2.0
ROUNDING = 1e-13
ORDERS = np.linspace(0.25, 8, 156)  # that the grids can show
NOT_SMOOTH = "the solution is not smooth enough to extrapolate, or the grid too coarse ({}); it is left as it was"


def closure_for_extrapolation(wanted: str | None) -> str:
    """That of the runs that are left as they were. A problem's own closure is only a default, and gives way."""
    if wanted is not None and choose("closure", wanted, CLOSURES) == "paper":
        raise InputError(
            "extrapolation needs a closure of higher order than the paper's, and brings its own; "
            "leave the closure out, or choose high"
        )
    return "high"


def require_halving(grid: Grid, ranks: int) -> None:
    nearest = [max(n + n % 2, 2 * LEAST) for n in grid.intervals]
    while not can_split([n // 2 + 1 for n in nearest], ranks):
        smallest = min(nearest)
        nearest = [n + 2 * (n == smallest) for n in nearest]
    if tuple(nearest) != grid.intervals:
        raise InputError(
            f"extrapolation halves the grid, so each axis needs an even number of intervals, {2 * LEAST} or more, and "
            f"the half must split over the ranks; the nearest grid that works is {'x'.join(map(str, nearest))}"
        )


class _Gap(NamedTuple):
    """How a solution on a grid `ratio` times coarser differs from the finest, at its own nodes."""

    ratio: float
    sample: Sampler
    fields: dict[str, Field]
    size: float
    """The max norm of the gap in u."""


class Extrapolated:
    """A discretisation made of several. It sets each of them up when it first needs it. Every call is collective."""

    def __init__(self, kind: type[Discretisation], statement: Statement, grid: Grid, settings: Settings) -> None:
        require_halving(grid, settings.comm.size)
        settings = kind.resolve_defaults(statement, grid, settings)
        self._kind, self._statement, self._grid, self._settings = kind, statement, grid, settings
        self._plain = settings.closure
        self._closure = EXTRAPOLATION if kind.order else settings.closure
        self._fine = kind(statement, grid, replace(settings, closure=self._closure, extrapolating=bool(kind.order)))
        self._parts = {(1.0, self._closure): self._fine}
        self.sample = self._fine.sample

    @property
    def ksp(self) -> PETSc.KSP:
        return self._fine.ksp

    def _coarser(self, ratio: float) -> Grid:
        return replace(self._grid, intervals=tuple(round(n / ratio) for n in self._grid.intervals))

    def _on(self, ratio: float, closure: str) -> Discretisation:
        if (ratio, closure) not in self._parts:
            grid, settings = (
                self._coarser(ratio),
                replace(self._settings, closure=closure, extrapolating=closure == EXTRAPOLATION),
            )
            if ratio > 1:
                settings = replace(settings.for_auxiliary_grid(self.sample, grid), options=settings.options.fresh())
            self._parts[ratio, closure] = self._kind(self._statement, grid, settings)
        return self._parts[ratio, closure]

    def _gap(self, ratio: float, closure: str, f: Data, fine: Answer, names: Sequence[str] = ("u",)) -> _Gap:
        answer = self._on(ratio, closure).solve(f, names, None)
        with self._settings.watch.phase("solve"):
            gaps = {name: at_nodes(answer.sample, answer.fields[name]) for name in names}
            for name, gap in gaps.items():
                gap.values -= answer.sample(_thinned(fine.fields[name], gap.grid), gap.block)
        ratio = self._grid.intervals[0] / answer.sample.grid.intervals[0]
        return _Gap(ratio, answer.sample, gaps, max_norm(gaps["u"]))

    def _is_usable(self, ratio: float) -> bool:
        grid = self._coarser(ratio)
        return min(grid.intervals) >= LEAST and can_split(grid.shape, self._settings.comm.size)

    def _witnesses(self) -> list[tuple[float, ...]]:
        """The further grids. The coarse ones are cheap; finer ones are asked only if those raise a doubt."""
        coarsest = min(8, min(self._grid.intervals) / LEAST)
        near = (4 / 3, 4) if self._is_usable(4) else (4 / 3,)
        return [(4, coarsest), near] if coarsest >= 6 and self._is_usable(coarsest) else [near]

    def _staggered(self) -> list[float]:
        """Of about 3/4 and 5/8 of the intervals, which share few nodes with the finest grid, and of 1/2 and 1/4."""
        from ducc0.fft import good_size

        common = math.gcd(*self._grid.intervals)

        def near(share: float) -> float:
            counts = range(math.ceil(0.92 * share * common), math.floor(1.08 * share * common) + 1)
            fast = [count for count in counts if good_size(count) == count or count < 64]
            return common / min(fast, key=lambda count: math.gcd(count, common), default=share * common)

        return [near(3 / 4), near(5 / 8), 2.0] + [4.0] * self._is_usable(4)

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        answer, order = self._fine.solve(f, fields, guess), self._kind.order
        size = max_norm(at_nodes(self.sample, answer.fields["u"])) or 1.0
        kinked = bool(order) and (answer.rough or not self._has_smooth_data(f))
        if order and not kinked and (left := self._extrapolate(f, answer, order, 100 * ROUNDING * size)) is not None:
            return _with_estimate(answer, SAFETY * left / size, True)
        if order:
            answer = self._on(1.0, self._plain).solve(f, fields, guess)
        gaps = [self._gap(ratio, self._plain, f, answer) for ratio in (self._staggered() if kinked else (4 / 3, 2.0))]
        error, seen = _erratic_error(gaps) if kinked else _slow_error(gaps, 2 if order or answer.rough else 4)
        if (largest := max(gap.size for gap in gaps)) < 4 * answer.error_floor * size:
            error = min(error, largest / SAFETY)  # the grids differ only by what the floor is made of, in no order
        if order and not kinked and seen == ORDERS[0]:
            # No power of h fits: the error sits at the nodes beside a singular point, and moves with them.
            error, seen = max(gap.size / (gap.ratio - 1) for gap in gaps), 1.0
        if order:
            cause = "its data have a kink or a spike" if kinked else f"its order is about {seen:.1f}"
            answer.warnings.append(
                AccuracyWarning(NOT_SMOOTH.format("its data jump" if answer.rough else cause), kind="not-extrapolated")
            )
        return _with_estimate(answer, SAFETY * error / size, False)

    def _has_smooth_data(self, f: Data) -> bool:
        sample = self._on(2.0, self._closure).sample if self._is_usable(16) else self.sample
        with self._settings.watch.phase("check"):
            return has_smooth_data(self._statement, f, sample)

    def _extrapolate(self, f: Data, answer: Answer, order: int, noise: float) -> float | None:
        """Improve the answer in place and return the error that is left, unless the grids disagree on the error."""
        half = self._gap(2.0, self._closure, f, answer, list(answer.fields))
        gap = cache(lambda ratio: self._gap(ratio, self._closure, f, answer))
        for ratios in self._witnesses():
            gaps = sorted([half, *map(gap, ratios)], key=lambda item: item.ratio)
            left = _left_over(gaps, half.ratio, order)
            if left <= 0.9 * half.size / (2**order - 1) + noise:
                # On a very coarse grid, later terms spoil the fit of the next two.
                left = float(np.clip(_next_terms(gaps, half.ratio, order), left, 3 * left))
                with self._settings.watch.phase("solve"):
                    _remove(answer, half, 2**order - 1)
                return left
        return None

    def close(self) -> None:
        for part in self._parts.values():
            part.close()


def _thinned(data: Data, grid: Grid) -> Data:
    """A field at just the nodes of a coarser grid, if it has them all, so that ranks need exchange no others."""
    if not isinstance(data, Field) or np.remainder(data.grid.intervals, grid.intervals).any():
        return data
    pairs = list(zip(data.block, np.floor_divide(data.grid.intervals, grid.intervals).tolist(), strict=True))
    block = tuple(slice(-(-part.start // step), -(-part.stop // step)) for part, step in pairs)
    kept = tuple(slice(-part.start % step, None, step) for part, step in pairs)
    return Field(data.comm, grid, block, data.values[kept])


def _left_over(gaps: Sequence[_Gap], ratio: float, order: int) -> float:
    """The error that extrapolation from `ratio` leaves. Of the gaps, finest first, a third tells its order."""

    def apart(finer: _Gap, coarser: _Gap) -> float:
        scale = (coarser.ratio**order - 1) / (finer.ratio**order - 1)
        return distance(coarser.sample, coarser.fields["u"], finer.fields["u"] * scale) / (coarser.ratio**order - 1)

    def seen(ratio: float, power: Array | float) -> Any:
        """What e(r) makes of an error of another order."""
        return (ratio**power - 1) / (ratio**order - 1)

    near, powers = apart(*gaps[:2]), np.arange(1.05, order + 1.1, 0.1)
    steps = np.diff([seen(gap.ratio, powers) for gap in gaps], axis=0)
    power = np.interp(apart(*gaps[1:]) / near, steps[1] / steps[0], powers) if near and gaps[2:] else powers[-1]
    return near * float(np.interp(power, powers, np.abs((seen(ratio, powers) - 1) / steps[0])))


def _next_terms(gaps: Sequence[_Gap], ratio: float, order: int) -> float:
    """What extrapolation from `ratio` leaves, node by node, if the error has the next two powers and no others.

    Their signs may differ. Then they cancel in the disagreement of two grids, but not in the error.
    """
    if len(gaps) < 3:
        return 0.0
    powers = order + np.arange(3.0)
    left = 1 - (ratio**powers - 1) / (ratio**order - 1)
    weights = np.linalg.solve(np.array([gap.ratio for gap in gaps]) ** powers[:, None] - 1, left)
    finest, middle, coarsest = (gap.fields["u"] for gap in gaps)
    others = finest * float(-weights[0] / weights[1]) + coarsest * float(-weights[2] / weights[1])
    return abs(float(weights[1])) * distance(gaps[1].sample, middle, others)


def _remove(answer: Answer, half: _Gap, divisor: float) -> None:
    """The error is smooth, so it is interpolated to all nodes. Boundary data have none, and stay as they are."""
    for name, gap in half.fields.items():
        field = answer.fields[name]
        assert isinstance(field, Field)
        gap.values /= divisor
        for slab in slabs(field.comm, field.block, 0):
            field.values[within(slab, field.block)] -= answer.sample(gap, slab)


def _slow_error(gaps: Sequence[_Gap], most: float) -> tuple[float, float]:
    """The error without extrapolation, and the order that the grids show. No more than `most` is relied on."""
    near, far = gaps[0], gaps[-1]
    growth = (far.ratio**ORDERS - 1) / (near.ratio**ORDERS - 1)
    seen = float(np.interp(far.size / near.size, growth, ORDERS)) if near.size else most
    return max(gap.size / (gap.ratio ** min(seen, most) - 1) for gap in gaps), seen


def _erratic_error(gaps: Sequence[_Gap]) -> tuple[float, float]:
    """As `_slow_error`, where the error depends on the place of a kink between two nodes.

    A gap may then be small by chance. Unless three follow one power closely, the largest error that any implies counts.
    """
    error, seen = _slow_error(gaps[:3], 2)
    implied = [gap.size / (gap.ratio**seen - 1) for gap in gaps[:3]]
    if seen == ORDERS[0] or max(implied) > 1.05 * min(implied):
        error = max(gap.size / (gap.ratio ** float(np.clip(seen, 1, 1.5)) - 1) for gap in gaps)
    return error, seen


def _with_estimate(answer: Answer, error: float, extrapolated: bool) -> Answer:
    unsolved = answer.iteration_error  # unlike the floor, it falls on a finer grid
    answer.report |= {
        "estimated_error": float(error + ROUNDING + answer.error_floor + unsolved),
        "extrapolated": extrapolated,
    }
    answer.report |= {"error_floor": answer.error_floor} if answer.error_floor else {}
    answer.options |= {"extrapolate": True}
    return answer
