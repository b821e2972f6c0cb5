"""Arrays and maps of coefficients that have steps. Each value is taken to hold all over its pixel.

A *weak line* is a row of pixels that are far less rigid than both their neighbours, such as a fault. It shears, and one
quadratic cannot follow that, so its pixels are split into two cells.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...checks.steps import is_rough, with_halo
from ...data.functions import Data, Pointwise, sources
from ...data.grid import Array, Block, Grid
from ...errors import AccuracyWarning
from ...maps.map import Map
from ...parallel.field import slabs
from ...parallel.partition import share
from ...parallel.sampling import Sampler
from ...problem.statement import Statement
from .refinement import WIDTH_TOLERANCE

CELL_STRETCH = 0.2  # of the grid's spacing: a remainder up to this widens the cells, and does not add one

# Weak lines. The values are empirical, and trade the stiffness of an unsplit pixel against more unknowns.
WEAK_CONTRAST = 100.0  # in rigidity, between a weak pixel and its neighbours
STRAY_PIXELS = 20  # weak pixels count only if they add up to one part in this many of a whole line
ALWAYS_SPLIT_CELLS = 300**2  # on a grid up to this size, every weak line is split
FEW_WEAK_LINES = 1 / 8  # of all lines: on a larger grid, more than this are not split

# The widths of cell, in pixels, above which a warning is given.
COARSER_THAN_PIXELS = 1.1
COARSER_THAN_WEAK_LINES = 0.8


def cells_across(length: float, spacing: float) -> int:
    """Return the number of equal cells, about `spacing` wide, into which a length is divided."""
    return math.ceil(length / spacing - CELL_STRETCH)


@dataclass
class Pixels:
    """The arrays and maps that have steps. The knots follow the first of them that has more than one pixel each way."""

    data: list[Data] = field(default_factory=list)
    centres: list[Array] = field(default_factory=list)
    """The centres of its pixels, for each axis."""
    weak: list[np.ndarray] = field(default_factory=list)
    """Marks the centres of its weak lines, for each axis."""

    def __bool__(self) -> bool:
        return bool(self.data)

    def width(self, axis: int) -> float:
        return float(np.ptp(self.centres[axis]) / (len(self.centres[axis]) - 1))

    def _splits_weak_lines(self, grid: Grid, axis: int) -> bool:
        return math.prod(grid.intervals) <= ALWAYS_SPLIT_CELLS or self.weak[axis].mean() <= FEW_WEAK_LINES

    def knots(self, grid: Grid, axis: int) -> Array:
        """Return knots about as far apart as the grid's nodes: on some edges of pixels, or on all and in between."""
        x = self.centres[axis]
        count = len(x)
        width = self.width(axis)
        spacing = grid.spacing[axis]
        edges = np.concatenate([[x[0] - width / 2], (x[1:] + x[:-1]) / 2, [x[-1] + width / 2]])
        if spacing > WIDTH_TOLERANCE * width:
            cells = max(2, round(count * width / spacing))
            chosen = np.round(np.linspace(0, count, cells + 1)).astype(int)
            return edges[chosen]
        cells_per_pixel = cells_across(width, spacing)
        if cells_per_pixel > 1 or not self._splits_weak_lines(grid, axis):
            in_pixels = np.linspace(0, count, count * cells_per_pixel + 1)
            return np.interp(in_pixels, np.arange(count + 1), edges)
        middles = (edges[1:] + edges[:-1]) / 2
        return np.union1d(edges, middles[self.weak[axis]])

    def warnings(self, grid: Grid) -> list[AccuracyWarning]:
        """Warn if the cells are wider than the pixels, or if weak lines could not be split."""
        ratios = [grid.spacing[axis] / self.width(axis) for axis in range(len(self.centres))]
        if max(ratios, default=0) > COARSER_THAN_PIXELS:
            message = (
                f"the grid does not resolve the steps in {self.data[0].name}: its cells are wider than the pixels, "
                "so narrow features are lost. Use a grid at least as fine as the map"
            )
            return [AccuracyWarning(message, kind="unresolved")]
        for axis, ratio in enumerate(ratios):
            if ratio > COARSER_THAN_WEAK_LINES and not self._splits_weak_lines(grid, axis):
                message = (
                    f"the grid does not resolve the weak lines in {self.data[0].name} that are one pixel wide, and "
                    "makes them too stiff. Use twice the map's grid"
                )
                return [AccuracyWarning(message, kind="unresolved")]
        return []


class _Raster(NamedTuple):
    """An array or a map on a grid that has one node for each of its values."""

    centres: list[Array]
    sample: Sampler
    values: Data


def pixels_of(statement: Statement, sample: Sampler) -> Pixels:
    """Find the steps in the rigidity and the foundation. `sample` belongs to the grid of the arrays. Collective."""
    found = Pixels()
    in_rigidity = sources(statement.alpha)
    for source in dict.fromkeys(in_rigidity + sources(statement.gamma)):
        if isinstance(source, Pointwise):
            continue
        if source.name == "thickness":
            contrast = WEAK_CONTRAST ** (1 / 3)  # the rigidity goes with its cube
        elif source in in_rigidity:
            contrast = WEAK_CONTRAST
        else:
            contrast = math.inf  # a foundation has no weak lines
        raster = _raster_of(source, sample)
        weak = _weak_lines(raster, contrast)
        if any(marks.any() for marks in weak) or is_rough(raster.sample, raster.values):
            found.data.append(source)
            if not found.centres and min(map(len, raster.centres)) > 1:
                found.centres = raster.centres
                found.weak = weak
    return found


def _raster_of(data: Data, sample: Sampler) -> _Raster:
    """Return an array as it is, and a map by its own pixels: on a finer grid its steps would look like slopes."""
    grid = sample.grid
    if not isinstance(data, Map):
        return _Raster([grid.nodes(axis, part) for axis, part in enumerate(grid.whole)], sample, data)
    placed = data.placed(grid)
    centres = []
    for x, (low, high) in zip(placed.lines, grid.box.bounds, strict=True):
        half_pixel = (x[1] - x[0]) / 2
        centres.append(x[(x > low - half_pixel) & (x < high + half_pixel)])
    pixel_grid = replace(grid, intervals=tuple(max(len(x) - 1, 1) for x in centres))
    own_rows = share(pixel_grid.shape[0], sample.comm.size, sample.comm.rank)
    own_block = (own_rows, *pixel_grid.whole[1:])
    return _Raster(centres, Sampler(pixel_grid, sample.comm, own_block, sample), placed.as_pixels)


def _weak_lines(raster: _Raster, contrast: float) -> list[np.ndarray]:
    """Mark, for each axis, the coordinates that have weak pixels. A few stray ones make no line. Collective."""
    sample = raster.sample
    counts = [np.zeros(n) for n in sample.grid.shape]
    if contrast < math.inf:
        for slab in slabs(sample.comm, sample.own, 0):
            _count_weak_pixels(raster, slab, contrast, counts)
    marks = []
    for count in counts:
        total = sample.comm.allreduce(count)
        pixels_in_a_line = math.prod(sample.grid.shape) / len(total)
        are_enough = total.sum() >= pixels_in_a_line / STRAY_PIXELS
        marks.append((total > 0) & are_enough)
    return marks


def _count_weak_pixels(raster: _Raster, slab: Block, contrast: float, counts: list[Array]) -> None:
    """Add to `counts[axis][i]` the pixels at index i that are weak between their neighbours along that axis.

    A slab counts those whose lower neighbour it has. Collective.
    """
    grid = raster.sample.grid
    block = with_halo(slab, 2, grid)
    values = raster.sample(raster.values, block)
    if not values.size:
        return
    for axis, part in enumerate(block):
        # The halo is kept only along this axis, so that no pixel is counted twice.
        window = [slice(0, own.stop - own.start) for own in slab]
        window[axis] = slice(None)
        lines = np.moveaxis(values[tuple(window)], axis, 0)
        is_weak = contrast * np.abs(lines[1:-1]) < np.minimum(lines[2:], lines[:-2])
        first = part.start + 1
        counts[axis][first : first + len(is_weak)] += is_weak.sum(axis=tuple(range(1, grid.ndim)))
