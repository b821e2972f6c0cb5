"""What a solution is made of: a plain record that the package's own parts share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..data.functions import Data
from ..errors import InputError
from ..maps.plane import LocalPlane
from ..maps.projections import WGS84_WKT
from ..parallel.field import Field
from ..parallel.profiling import Stopwatch
from ..parallel.sampling import Sampler
from ..problem.statement import Statement
from ..report import Extremes, Report
from .derived import expand, recipes
from .formats.contents import Layout


@dataclass(frozen=True)
class State:
    """The fields of one solve, with the problem and the grid that they belong to."""

    statement: Statement
    sample: Sampler
    stored: Mapping[str, Data]
    """The fields that the solver computed."""
    u: Field
    """The values of u at this rank's nodes."""
    watch: Stopwatch
    record: Mapping[str, Any]
    """The problem and the options, for the result file."""
    find_extremes: Callable[[State, str], Extremes]
    """Returns the report's entry for a field of this state. Collective."""

    def field(self, name: str) -> Data:
        """Return one stored or derived field, ready to be sampled. Not collective."""
        names = expand(self.statement, [name])
        if names != [name.strip().lower()]:
            raise InputError(f"{name!r} is a group of fields; ask for one of {', '.join(names)}")
        recipe = recipes(self.statement)[names[0]]
        if any(needed not in self.stored for needed in recipe.needs):
            raise InputError(f"the field {name!r} was not computed; name it in the fields of solve()")
        return recipe.build(self.stored)

    def extremes_for_pictures(self, names: Iterable[str], report: Report) -> Report:
        """Return the report's extremes, with those of any further fields among `names`. Collective.

        A picture takes its title and its scale from them. Slices in 3D have their own extremes, so none are added.
        """
        extremes = dict(report["extremes"])
        if self.sample.grid.ndim < 3:
            for name in names:
                if name not in extremes:
                    extremes[name] = self.find_extremes(self, name)
        return {"extremes": extremes}

    def spent(self) -> Report:
        """Return the report's entries for the memory and the time so far. Collective."""
        spent = self.watch.spent()
        return {"peak_memory_bytes": spent.peak_memory_bytes, "seconds": spent.seconds}

    def layout(self, names: Iterable[str]) -> Layout:
        """Return the layout of these fields on the whole grid, in the user's coordinates. Not collective.

        The projection and the unit each come from the first of the problem's maps that has one.
        """
        grid = self.sample.grid
        coordinates = tuple(grid.nodes(axis, part) for axis, part in enumerate(grid.whole))
        rasters = [item.raster for item in self.statement.read.maps if not item.placement_error]
        crs = next((raster.crs for raster in rasters if raster.crs), None)
        plane = self.statement.plane
        if isinstance(plane, LocalPlane):
            if crs is None and not any(raster.has_rotated_pole for raster in rasters):
                crs = WGS84_WKT
            return Layout(list(names), plane.stated_lines(coordinates), crs, "degrees")
        units = next((raster.units for raster in rasters if raster.units), None)
        return Layout(list(names), coordinates, crs, units)
