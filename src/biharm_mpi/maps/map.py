"""A raster as data on the box."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..data.functions import Sample, Source
from ..data.grid import AXES, Array, Block, Box, Grid, shown_coordinate
from ..errors import AccuracyWarning, InputError
from .gaps import read_filled
from .interpolation import Interpolation
from .loads import LoadAtNodes, LoadAtPoints, LoadOnCells
from .raster import Raster

MAX_OVERHANG = 0.5  # cells that the box may reach beyond the outer samples, which is to the edge of their pixels

# These allow for rounding, each as a fraction of a cell.
EXTENT_TOLERANCE = 1e-3  # for a map's extent, whose coordinates may have been printed with few digits
SAME_NODE_TOLERANCE = 1e-6  # for samples to count as nodes, so that their values are taken unchanged
PIXEL_BORDER_TOLERANCE = 5e-10  # for a computed point to count as lying on the border of two pixels

Resampling = Interpolation | LoadAtNodes | LoadAtPoints | LoadOnCells
"""A resampling along one axis. It is called with the samples of its `window`, and with the axis."""


@dataclass(eq=False)
class Map(Source):
    """A raster that is placed on the box by its coordinates, and resampled wherever values are asked for.

    Each rank reads only the window of samples that it needs. Only `interpolate` is collective.
    """

    raster: Raster
    box: Box
    along: tuple[int, ...]
    """The axis of the box that each axis of the raster runs along. On a face, one axis of the box is left out."""
    name: str = field()
    scale: float = 1.0
    missing: float | str | None = None
    is_load: bool = False
    """Whether resampling must keep the total."""
    may_be_nodal: bool = False
    """Whether a grid with the raster's shape takes it as values at its nodes, wherever its coordinates lie."""
    unit_conflict: str | None = None
    """The message that says why the unit of its coordinates does not suit the problem, if it does not."""
    is_piecewise_constant: bool = False
    """Whether each value holds all over its pixel."""
    cells: tuple[Sequence[Array], int] | None = None
    """For a load that Gauss's rule will integrate: the ends of its cells along each axis, and the degree on them."""
    warn: Callable[[AccuracyWarning], None] = field(default=lambda _: None, repr=False)

    @property
    def lines(self) -> tuple[Array, ...]:
        """The coordinates of all samples along each axis, ascending."""
        return self.raster.lines

    @property
    def crs(self) -> str | None:
        """The projection as WKT, if the map states one."""
        return self.raster.crs

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The ends of the box along each axis of the raster."""
        return [self.box.bounds[axis] for axis in self.along]

    @cached_property
    def placement_error(self) -> str | None:
        """The message that says why the map's coordinates cannot place it on the box, or None if they can."""
        if self.unit_conflict is not None:
            return f"{self.name}: {self.unit_conflict}"
        if self._overhang().max() > MAX_OVERHANG + EXTENT_TOLERANCE:
            return (
                f"{self.name}: {self.raster.source} does not cover the domain, to within half a cell. {self._extents}"
            )
        return None

    def _overhang(self) -> Array:
        """Return how far the box reaches beyond the samples, in cells: a row (low, high) for each axis."""
        overhangs = []
        for line, (low, high) in zip(self.lines, self.bounds, strict=True):
            below = (line[0] - low) / (line[1] - line[0])
            above = (high - line[-1]) / (line[-1] - line[-2])
            overhangs.append((below, above))
        return np.array(overhangs)

    @property
    def _extents(self) -> str:
        """A sentence for messages that compares the map's extent with the domain's."""

        def extent(bounds: Sequence[tuple[float, float]]) -> str:
            parts = []
            for axis, ends in zip(self.along, bounds, strict=True):
                low, high = (shown_coordinate(axis, end) for end in ends)
                parts.append(f"{AXES[axis]} in [{low:.10g}, {high:.10g}]")
            return ", ".join(parts)

        return f"Its samples have {extent(self.raster.bounds)}, and the domain has {extent(self.bounds)}"

    def placed(self, grid: Grid) -> Map:
        """Return the map as it lies on the grid that the user chose. Coarser grids of the solve must sample that."""
        has_shape_of_grid = self.raster.shape == tuple(grid.shape[axis] for axis in self.along)
        if self.may_be_nodal and has_shape_of_grid:
            mismatch = self._mismatch_with_box()
            if mismatch is not None:
                message = (
                    f"{self.name}: {mismatch}. {self._extents}. It has the grid's shape, and is taken as values at the "
                    "nodes; a map that is given without axes is placed by its coordinates"
                )
                self.warn(AccuracyWarning(message, kind="map-placement"))
                return self._stretched
        if self.placement_error:
            raise InputError(self.placement_error)
        return self

    def _mismatch_with_box(self) -> str | None:
        """Say why the outer samples are not on the faces of the box, or return None if they are."""
        if self.raster.units == "degrees":
            return f"{self.raster.source} has coordinates in degrees"
        if self.unit_conflict is not None:
            return f"{self.raster.source} has coordinates that are not in degrees"
        if np.abs(self._overhang()).max() > EXTENT_TOLERANCE:
            return f"the extent of {self.raster.source} is not the domain's"
        return None

    @cached_property
    def _stretched(self) -> Map:
        """The same samples, spread evenly from face to face of the box."""
        lines = tuple(np.linspace(*ends, count) for ends, count in zip(self.bounds, self.raster.shape, strict=True))
        raster = replace(self.raster, lines=lines, units=None)
        return replace(self, raster=raster, may_be_nodal=False, unit_conflict=None)

    @cached_property
    def as_pixels(self) -> Map:
        """The same samples, each of which holds all over its pixel."""
        return replace(self, is_piecewise_constant=True, is_load=False, may_be_nodal=False)

    def _interpolation(self, line: Array, points: Array) -> Interpolation:
        """Return the resampling for a map that is no load. A point on the border of two pixels is in the upper one."""
        if self.is_piecewise_constant:
            borders = (line[1:] + line[:-1]) / 2
            nudge = PIXEL_BORDER_TOLERANCE * (line[1] - line[0])
            points = line[np.searchsorted(borders, points + nudge)]
        return Interpolation(line, points)

    @cached_property
    def _inside(self) -> Raster:
        """The samples that reach the domain. Those outside it have no influence, and may be missing."""
        if self.placement_error:
            raise InputError(self.placement_error)
        return self.raster.around(self.bounds)

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        """Write the values on a block of nodes into `out`. Where the nodes are samples, nothing is resampled."""
        resamplings: list[Resampling] = []
        for axis, line in zip(self.along, self._inside.lines, strict=True):
            nodes = grid.nodes(axis, grid.whole[axis])
            samples_at_nodes = _samples_at(nodes, line)
            if samples_at_nodes is not None:
                resamplings.append(Interpolation(line, samples_at_nodes[block[axis]]))
            elif self.is_load:
                resamplings.append(LoadAtNodes(line, nodes, block[axis]))
            else:
                resamplings.append(self._interpolation(line, nodes[block[axis]]))
        self._resample(resamplings, out)

    def tabulate(self, points: Sequence[Array], out: Array) -> None:
        """Write the values on a tensor product of coordinates into `out`, which is not empty."""
        resamplings: list[Resampling] = []
        for axis, line in zip(self.along, self._inside.lines, strict=True):
            if self.cells is not None:
                breaks, degree = self.cells
                resamplings.append(LoadOnCells(line, breaks[axis], degree, points[axis]))
            elif self.is_load:
                resamplings.append(LoadAtPoints(line, points[axis]))
            else:
                resamplings.append(self._interpolation(line, points[axis]))
        self._resample(resamplings, out)

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        """Interpolate from the map's own samples, not from the nodes. Collective, so that all ranks raise errors."""
        return cast(Any, sample).at(self, points)

    def _resample(self, resamplings: Sequence[Resampling], out: Array) -> None:
        """Read the window that the resamplings need, apply one along each axis, and write the result into `out`."""
        window = tuple(resampling.window for resampling in resamplings)
        values = read_filled(self._inside, window, self.missing, self.name)
        values *= self.scale
        # The resamplings are not linear, so every rank must apply them in the same order.
        for axis in reversed(range(len(resamplings))):
            values = resamplings[axis](values, axis)
        absent_axes = [axis for axis in range(out.ndim) if axis not in self.along]
        out[...] = np.expand_dims(values, absent_axes)


def _samples_at(nodes: Array, line: Array) -> Array | None:
    """Return the coordinates of the consecutive samples that lie on the nodes, or None if there are none such."""
    first = int(np.abs(line - nodes[0]).argmin())
    samples = line[first : first + len(nodes)]
    tolerance = SAME_NODE_TOLERANCE * (nodes[1] - nodes[0])
    if len(samples) == len(nodes) and np.abs(samples - nodes).max() <= tolerance:
        return samples
    return None
