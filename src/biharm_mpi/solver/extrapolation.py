"""Richardson's extrapolation from half the grid, with two further grids to judge whether it holds.

If u(h) = u + Chᵖ, a grid r times coarser gives the error of the finest as e(r) = (u(rh) − u(h))/(rᵖ − 1). Where the
solution is smooth, all grids agree on that function, and their disagreement bounds what is left once it is removed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..data.functions import Data
from ..data.grid import Array, Grid, within
from ..discretisation import EXTRAPOLATION, Answer, Discretisation, Guess, Settings
from ..errors import InputError, choose
from ..parallel.field import Field, slabs
from ..parallel.measures import at_nodes, distance, largest_size
from ..parallel.partition import can_split
from ..parallel.sampling import Sampler
from ..problem.equation import CLOSURES
from ..problem.statement import Statement

LEAST = 8  # intervals of any of the grids
SAFETY = 2.0
ROUNDING = 1e-13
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

    @property
    def size(self) -> float:
        return largest_size(self.fields["u"])[0]


class Extrapolated:
    """A discretisation made of several. It sets each of them up when it first needs it. Every call is collective."""

    def __init__(self, kind: type[Discretisation], statement: Statement, grid: Grid, settings: Settings) -> None:
        require_halving(grid, settings.comm.size)
        settings = kind.settled(statement, grid, settings)
        self._kind, self._statement, self._grid, self._settings = kind, statement, grid, settings
        self._plain = settings.closure
        self._closure = EXTRAPOLATION if kind.order else settings.closure
        self._fine = kind(statement, grid, replace(settings, closure=self._closure))
        self._parts = {(1.0, self._closure): self._fine}
        self.sample = self._fine.sample

    @property
    def ksp(self) -> PETSc.KSP:
        return self._fine.ksp

    def _coarser(self, ratio: float) -> Grid:
        return replace(self._grid, intervals=tuple(round(n / ratio) for n in self._grid.intervals))

    def _on(self, ratio: float, closure: str) -> Discretisation:
        if (ratio, closure) not in self._parts:
            grid, settings = self._coarser(ratio), replace(self._settings, closure=closure)
            if ratio > 1:
                settings = replace(settings.beside(self.sample, grid), options=settings.options.fresh())
            self._parts[ratio, closure] = self._kind(self._statement, grid, settings)
        return self._parts[ratio, closure]

    def _gap(self, ratio: float, closure: str, f: Data, fine: Answer, names: Sequence[str] = ("u",)) -> _Gap:
        answer = self._on(ratio, closure).solve(f, names, None)
        with self._settings.watch.phase("solve"):
            gaps = {name: at_nodes(answer.sample, answer.fields[name]) for name in names}
            for name, gap in gaps.items():
                gap.values -= answer.sample(fine.fields[name], gap.block)
        return _Gap(self._grid.intervals[0] / answer.sample.grid.intervals[0], answer.sample, gaps)

    def _witnesses(self) -> list[tuple[float, ...]]:
        """The further grids. The coarse ones are cheap; finer ones are asked only if those raise a doubt."""

        def is_usable(ratio: float) -> bool:
            grid = self._coarser(ratio)
            return min(grid.intervals) >= LEAST and can_split(grid.shape, self._settings.comm.size)

        return [ratios for ratios in ((4, 8), (4 / 3, 4)) if is_usable(ratios[1])] or [(4 / 3,)]

    def solve(self, f: Data, fields: Sequence[str], guess: Guess | None) -> Answer:
        answer, order = self._fine.solve(f, fields, guess), self._kind.order
        size = largest_size(at_nodes(self.sample, answer.fields["u"]))[0] or 1.0
        if order and not answer.rough:
            half = self._gap(2.0, self._closure, f, answer, list(answer.fields))
            correction = half.size / (2**order - 1)
            gap = cache(lambda ratio, fine=answer: self._gap(ratio, self._closure, f, fine))
            for pair in self._witnesses():
                left = _left_over(sorted([half, *map(gap, pair)], key=lambda item: item.ratio), half.ratio, order)
                if left <= 0.9 * correction + 100 * ROUNDING * size:
                    with self._settings.watch.phase("solve"):
                        _remove(answer, half, 2**order - 1)
                    return _with_estimate(answer, SAFETY * left / size + ROUNDING, True)
        if order:
            answer = self._on(1.0, self._plain).solve(f, fields, guess)
        half = self._gap(2.0, self._plain, f, answer)
        error, seen = _slow_error(half, self._gap(4 / 3, self._plain, f, answer), 2 if order or answer.rough else 4)
        if order:
            answer.warnings.append(
                NOT_SMOOTH.format("its data jump" if answer.rough else f"its order is about {seen:.1f}")
            )
        return _with_estimate(answer, SAFETY * error / size + ROUNDING + answer.floor, False)

    def close(self) -> None:
        for part in self._parts.values():
            part.close()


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


def _remove(answer: Answer, half: _Gap, divisor: float) -> None:
    """The error is smooth, so it is interpolated to all nodes. Boundary data have none, and stay as they are."""
    for name, gap in half.fields.items():
        field = answer.fields[name]
        assert isinstance(field, Field)
        gap.values /= divisor
        for slab in slabs(field.comm, field.block, 0):
            field.values[within(slab, field.block)] -= answer.sample(gap, slab)


def _slow_error(half: _Gap, near: _Gap, most: float) -> tuple[float, float]:
    """The error without extrapolation, and the order that the grids show. No more than `most` is relied on."""
    far, close, orders = half.size, near.size, np.linspace(0.25, 8, 156)
    ratios = (half.ratio**orders - 1) / (near.ratio**orders - 1)
    seen = float(np.interp(far / close, ratios, orders)) if close else most
    order = min(seen, most)
    return max(far / (half.ratio**order - 1), close / (near.ratio**order - 1)), seen


def _with_estimate(answer: Answer, error: float, extrapolated: bool) -> Answer:
    answer.report |= {"estimated_error": float(error), "extrapolated": extrapolated}
    answer.options |= {"extrapolate": True}
    return answer
