"""Arrays and maps of coefficients that have steps. Each value is taken to hold all over its pixel."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...checks.steps import is_rough
from ...data.functions import Data, Pointwise, sources
from ...data.grid import Array, Grid, overlap
from ...errors import AccuracyWarning
from ...maps.map import Map
from ...parallel.field import slabs
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.statement import Statement

WEAK = 100.0  # the contrast in rigidity at which a pixel shears, and one quadratic cannot follow it
FEW = 300**2  # cells, on which every pixel may be split


@dataclass
class Pixels:
    """Along each axis, `samples` has the centres of those of the first of `data`, and `weak` marks where a line of
    them is far weaker than both its neighbours.
    """

    data: list[Data] = field(default_factory=list)
    samples: list[Array] = field(default_factory=list)
    weak: list[np.ndarray] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.data)

    def _width(self, axis: int) -> float:
        return float(np.ptp(self.samples[axis]) / (len(self.samples[axis]) - 1))

    def _splits(self, grid: Grid, axis: int) -> bool:
        return math.prod(grid.intervals) <= FEW or self.weak[axis].mean() <= 1 / 8

    def knots(self, grid: Grid, axis: int) -> Array:
        """About as far apart as the grid's nodes: on some edges of pixels, or on all with more in between."""
        x, width, h = self.samples[axis], self._width(axis), grid.spacing[axis]
        edges = np.concatenate([[x[0] - width / 2], (x[1:] + x[:-1]) / 2, [x[-1] + width / 2]])
        if h > 1.01 * width:
            return edges[np.round(np.linspace(0, len(x), max(2, round(len(x) * width / h)) + 1)).astype(int)]
        if (parts := math.ceil(width / h - 0.2)) > 1 or not self._splits(grid, axis):
            return np.interp(np.linspace(0, len(x), len(x) * parts + 1), np.arange(len(x) + 1), edges)
        return np.union1d(edges, (edges[1:] + edges[:-1])[self.weak[axis]] / 2)

    def doubts(self, grid: Grid) -> list[AccuracyWarning]:
        ratios = [grid.spacing[axis] / self._width(axis) for axis in range(len(self.samples))]
        if max(ratios, default=0) > 1.1:
            return [
                AccuracyWarning(
                    f"the grid does not resolve the steps in {self.data[0].name}: its cells are wider than the pixels, "
                    "so narrow features are lost. Use a grid at least as fine as the map",
                    kind="unresolved",
                )
            ]
        for axis, ratio in enumerate(ratios):
            if ratio > 0.8 and not self._splits(grid, axis):
                return [
                    AccuracyWarning(
                        f"the grid does not resolve the weak lines in {self.data[0].name} that are one pixel wide, and "
                        "makes them too stiff. Use twice the map's grid",
                        kind="unresolved",
                    )
                ]
        return []


def pixels_of(statement: Statement, sample: Sampler) -> Pixels:
    """`sample` is that of the grid on which arrays are given. Collective."""
    found, in_rigidity = Pixels(), sources(statement.alpha)
    for leaf in dict.fromkeys(in_rigidity + sources(statement.gamma)):
        if isinstance(leaf, Pointwise):
            continue
        lines, own, values = _own_samples(leaf, sample)
        contrast = WEAK ** (1 / 3) if leaf.name == "thickness" else WEAK if leaf in in_rigidity else math.inf
        weak = _weak_lines(own, values, contrast)
        if any(marks.any() for marks in weak) or is_rough(own, values):
            found.data.append(leaf)
            if not found.samples and min(map(len, lines)) > 1:
                found.samples, found.weak = lines, weak
    return found


def _own_samples(data: Data, sample: Sampler) -> tuple[list[Array], Sampler, Data]:
    """A map is judged by its pixels: on a finer grid its steps would look like slopes."""
    grid, comm = sample.grid, sample.comm
    if not isinstance(data, Map):
        return [grid.nodes(axis, part) for axis, part in enumerate(grid.whole)], sample, data
    spans = zip(data.placed(grid).lines, grid.box.bounds, strict=True)
    lines = [x[(x > low - (x[1] - x[0]) / 2) & (x < high + (x[1] - x[0]) / 2)] for x, (low, high) in spans]
    own = replace(grid, intervals=tuple(max(len(x) - 1, 1) for x in lines))
    block = (share(own.shape[0], comm.size, comm.rank), *own.whole[1:])
    return lines, Sampler(own, comm, block, sample), data.placed(grid).as_pixels


def _weak_lines(sample: Sampler, data: Data, contrast: float) -> list[np.ndarray]:
    """A few stray pixels make no line, so along an axis they count only if they add up to a twentieth of one."""
    grid = sample.grid
    counts = [np.zeros(n) for n in grid.shape]
    for slab in slabs(sample.comm, sample.own, 0) if contrast < math.inf else ():
        block = overlap(tuple(slice(part.start, part.stop + 2) for part in slab), grid.whole)
        values = sample(data, block)
        for axis, part in enumerate(block) if values.size else ():
            inner = [slice(None) if a == axis else slice(0, p.stop - p.start) for a, p in enumerate(slab)]
            lines = np.moveaxis(values[tuple(inner)], axis, 0)
            is_weak = contrast * np.abs(lines[1:-1]) < np.minimum(lines[2:], lines[:-2])
            counts[axis][part.start + 1 :][: len(is_weak)] += is_weak.sum(axis=tuple(range(1, grid.ndim)))
    totals = [sample.comm.allreduce(count) for count in counts]
    return [(total > 0) & (total.sum() >= math.prod(grid.shape) / len(total) / 20) for total in totals]
