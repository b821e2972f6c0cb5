"""What a solution is made of: a plain record that the package's own parts share."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..data.functions import Data
from ..errors import InputError
from ..parallel.collective import on_root
from ..parallel.field import Field
from ..parallel.memory import peak_bytes
from ..parallel.profiling import Stopwatch, event
from ..parallel.sampling import Sampler
from ..problem.statement import Statement
from ..report import Report
from .derived import expand, recipes
from .export import FORMATS, PICTURES, ending_of, export, slabs_of
from .formats.contents import Layout, ResultFile, Slabs
from .formats.views import SolvedView


@dataclass(frozen=True)
class State:
    """`stored` has the fields that were solved for, and `u` is one of them at this rank's nodes."""

    statement: Statement
    sample: Sampler
    stored: Mapping[str, Data]
    u: Field
    watch: Stopwatch
    record: Mapping[str, Any]
    """The problem and the options, for the result file."""

    def field(self, name: str) -> Data:
        """A stored or a derived one."""
        names = expand(self.statement, [name])
        if names != [name.strip().lower()]:
            raise InputError(f"{name!r} is a group of fields; ask for one of {', '.join(names)}")
        needs, recipe = recipes(self.statement)[names[0]]
        if any(needed not in self.stored for needed in needs):
            raise InputError(f"the field {name!r} was not computed; name it in the fields of solve()")
        return recipe(self.stored)

    def spent(self) -> Report:
        """The memory and the time so far, as the report has them. Collective."""
        return {"peak_memory_bytes": self.sample.comm.allreduce(peak_bytes()), "seconds": self.watch.slowest()}

    def layout(self, names: Iterable[str]) -> Layout:
        """These fields on the grid, with the projection and the unit of the first map that has them."""
        grid, maps = self.sample.grid, self.statement.read.maps
        rasters = [item.raster for item in maps if not item.objection]
        crs, units = (next(filter(None, (getattr(r, key) for r in rasters)), None) for key in ("crs", "units"))
        return Layout(list(names), tuple(grid.nodes(axis, part) for axis, part in enumerate(grid.whole)), crs, units)

    def view(self, fields: Mapping[str, Data], report: Mapping[str, Any]) -> ResultFile:
        """As if they had been written and opened. Reading is collective."""
        return SolvedView(self.sample, fields, self.layout(fields), {**self.record, "report": report})

    def write(self, path: str | os.PathLike[str], fields: Mapping[str, Data], report: Report) -> None:
        """Write a result file in the format of its ending, and bring `report` up to date. Collective."""
        if ending_of(path) in FORMATS:
            self._export(path, fields, report)
        elif ending_of(path) in PICTURES:
            self._draw(path, fields, report)
        else:
            self._write_vtk(path, fields, report)

    def _write_vtk(self, path: str | os.PathLike[str], fields: Mapping[str, Data], report: Report) -> None:
        from .writer import ResultWriter  # h5py is slow to import

        layout = self.layout(fields)
        place = {"place": {"crs": layout.crs, "units": layout.units}} if layout.crs or layout.units else {}
        with ResultWriter(path, self.sample, list(fields)) as writer:
            with self.watch.phase("write"), event("Output"):
                writer.fill(fields)
            report |= self.spent()
            writer.finish({**self.record, **place, "report": report})

    def _export(self, path: str | os.PathLike[str], fields: Mapping[str, Data], report: Report) -> None:
        from .builds import versions

        def slabs() -> Slabs:
            with self.watch.phase("write"), event("Output"):
                yield from slabs_of(self.sample, fields)
            report.update(self.spent())

        records = {**self.record, "versions": versions(), "report": report}
        export(path, self.sample, self.layout(fields), slabs(), records)

    def _draw(self, path: str | os.PathLike[str], fields: Mapping[str, Data], report: Report) -> None:
        from .plot import draw, save  # and so is Matplotlib

        with self.watch.phase("write"):
            figure = draw(self.view(fields, report))
            on_root(self.sample.comm, lambda: save(figure, path))
        report |= self.spent()
