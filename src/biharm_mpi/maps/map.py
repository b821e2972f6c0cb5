"""A raster as data on the box."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..data.functions import Sample, Source
from ..data.grid import AXES, Array, Block, Box, Grid
from ..errors import AccuracyWarning, InputError
from .gaps import read_filled
from .interpolation import Interpolation
from .loads import LoadAtNodes, LoadAtPoints, LoadOnCells
from .raster import Raster

SLACK = 1e-3  # of a cell, for coordinates that were rounded

Step = Interpolation | LoadAtNodes | LoadAtPoints | LoadOnCells


@dataclass(eq=False)
class Map(Source):
    """Axis i of the raster runs along the box's axis `along[i]`; on a face, one axis of the box is left out.

    With `or_nodal`, a grid that has the raster's shape takes it as values at its nodes, wherever its coordinates lie.
    """

    raster: Raster
    box: Box
    along: tuple[int, ...]
    name: str = field()
    scale: float = 1.0
    missing: float | str | None = None
    is_load: bool = False
    or_nodal: bool = False
    is_blocky: bool = False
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
        return self.raster.crs

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [self.box.bounds[axis] for axis in self.along]

    @cached_property
    def objection(self) -> str | None:
        """Why its coordinates cannot place it on the box."""
        if self.raster.units == "degrees":
            return f"{self.name}: {degrees_message(self.raster)}"
        if self._overhang().max() > 0.5 + SLACK:
            return (
                f"{self.name}: {self.raster.source} does not cover the domain, to within half a cell. {self._extents}"
            )
        return None

    def _overhang(self) -> Array:
        """How far the box reaches beyond the samples at each end, in cells."""
        pairs = zip(self.lines, self.bounds, strict=True)
        return np.array([((x[0] - low) / (x[1] - x[0]), (high - x[-1]) / (x[-1] - x[-2])) for x, (low, high) in pairs])

    @property
    def _extents(self) -> str:
        def extent(bounds: Sequence[tuple[float, float]]) -> str:
            return ", ".join(
                f"{AXES[a]} in [{b[0]:.10g}, {b[1]:.10g}]" for a, b in zip(self.along, bounds, strict=True)
            )

        samples = extent([(line[0], line[-1]) for line in self.lines])
        return f"Its samples have {samples}, and the domain has {extent(self.bounds)}"

    def placed(self, grid: Grid) -> Map:
        """The map as it lies on the grid that the user chose. Coarser grids of the same solve must sample that one."""
        if self.or_nodal and self.raster.shape == tuple(grid.shape[axis] for axis in self.along):
            reason = f"{self.raster.source} has coordinates in degrees" if self.raster.units == "degrees" else None
            if reason or np.abs(self._overhang()).max() > SLACK:
                reason = reason or f"the extent of {self.raster.source} is not the domain's"
                self.warn(
                    AccuracyWarning(
                        f"{self.name}: {reason}. {self._extents}. It has the grid's shape, and is taken as values at the "
                        "nodes; a map that is given without axes is placed by its coordinates",
                        kind="map-placement",
                    )
                )
                return self._stretched
        if self.objection:
            raise InputError(self.objection)
        return self

    @cached_property
    def _stretched(self) -> Map:
        lines = tuple(np.linspace(*ends, count) for ends, count in zip(self.bounds, self.raster.shape, strict=True))
        return replace(self, raster=replace(self.raster, lines=lines, units=None), or_nodal=False)

    @cached_property
    def as_pixels(self) -> Map:
        return replace(self, is_blocky=True, is_load=False, or_nodal=False)

    def _between(self, line: Array, points: Array) -> Interpolation:
        """A point on the border of two pixels lies in the right one."""
        if self.is_blocky:
            points = line[np.searchsorted(line[1:] + line[:-1], 2 * points + 1e-9 * (line[1] - line[0]))]
        return Interpolation(line, points)

    @cached_property
    def _inside(self) -> Raster:
        """What lies outside the domain has no say, and may be missing."""
        if self.objection:
            raise InputError(self.objection)
        return self.raster.around(self.bounds)

    def fill(self, grid: Grid, block: Block, out: Array) -> None:
        steps: list[Step] = []
        for axis, line in zip(self.along, self._inside.lines, strict=True):
            nodes = grid.nodes(axis, grid.whole[axis])
            if (first := _first_of(nodes, line)) is not None:
                steps.append(Interpolation(line, line[first:][block[axis]]))
            elif self.is_load:
                steps.append(LoadAtNodes(line, nodes, block[axis]))
            else:
                steps.append(self._between(line, nodes[block[axis]]))
        self._resample(steps, out)

    def tabulate(self, points: Sequence[Array], out: Array) -> None:
        """Write the values on a tensor product of coordinates into `out`, which is not empty."""
        steps: list[Step] = []
        for axis, line in zip(self.along, self._inside.lines, strict=True):
            if self.cells is not None:
                steps.append(LoadOnCells(line, self.cells[0][axis], self.cells[1], points[axis]))
            else:
                steps.append(LoadAtPoints(line, points[axis]) if self.is_load else self._between(line, points[axis]))
        self._resample(steps, out)

    def interpolate(self, sample: Sample, points: Sequence[Array]) -> Array:
        """From the map's own samples, not from the nodes. Collective: the sampler raises errors on all ranks."""
        return cast(Any, sample).at(self, points)

    def _resample(self, steps: Sequence[Step], out: Array) -> None:
        values = read_filled(self._inside, tuple(step.window for step in steps), self.missing, self.name)
        values *= self.scale
        for axis in reversed(range(len(steps))):  # in one order on every rank, since the steps are not linear
            values = steps[axis](values, axis)
        out[...] = np.expand_dims(values, [axis for axis in range(out.ndim) if axis not in self.along])


def _first_of(nodes: Array, line: Array) -> int | None:
    """The sample at the first node, if the nodes are samples that follow each other."""
    first = int(np.abs(line - nodes[0]).argmin())
    same = line[first : first + len(nodes)]
    return first if len(same) == len(nodes) and np.abs(same - nodes).max() <= 1e-6 * (nodes[1] - nodes[0]) else None


def degrees_message(raster: Raster) -> str:
    """With a projection that suits the map."""
    centre = [(line[0] + line[-1]) / 2 for line in raster.lines] + [0.0]
    target = f"+proj=laea +lon_0={centre[0]:.4g} +lat_0={centre[1]:.4g} +datum=WGS84"
    source = raster.source if raster.is_file else "FILE"
    return (
        f"{raster.source} has coordinates in degrees, but the equation needs lengths. Project it first: "
        f"gdalwarp {'-s_srs EPSG:4326 ' * (raster.crs is None)}-t_srs '{target}' -r cubic {source} projected.tif"
    )
