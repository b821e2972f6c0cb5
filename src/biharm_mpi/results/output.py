"""Write the fields of a solution, in the format that the file's ending chooses. Everything here is collective."""

from __future__ import annotations

import os
from collections.abc import Mapping

from ..data.functions import Data
from ..parallel.collective import on_root
from ..parallel.profiling import event
from ..report import Report
from .builds import versions
from .export import FORMATS, ending_of, export, is_vtkhdf, slabs_of
from .formats.contents import Slabs
from .formats.views import SolvedView
from .state import State


def write_result(path: str | os.PathLike[str], state: State, fields: Mapping[str, Data], report: Report) -> None:
    """Write `fields`, of which the first is the main one, to a result file or a picture.

    The time and the memory in `report` are brought up to date in place, before the report goes into the file.
    """
    if is_vtkhdf(path):
        _write_vtkhdf(path, state, fields, report)
    elif ending_of(path) in FORMATS:
        _write_from_root(path, state, fields, report)
    else:
        _write_picture(path, state, fields, report)


def _write_vtkhdf(path: str | os.PathLike[str], state: State, fields: Mapping[str, Data], report: Report) -> None:
    from .writer import ResultWriter  # h5py is slow to import.

    layout = state.layout(fields)
    records = dict(state.record)
    if layout.crs or layout.units:
        records["place"] = {"crs": layout.crs, "units": layout.units}
    with ResultWriter(path, state.sample, list(fields), state.statement.plane) as writer:
        with state.watch.phase("write"), event("Output"):
            writer.fill(fields)
        report.update(state.spent())
        writer.finish({**records, "report": report})


def _write_from_root(path: str | os.PathLike[str], state: State, fields: Mapping[str, Data], report: Report) -> None:
    def timed_slabs() -> Slabs:
        with state.watch.phase("write"), event("Output"):
            yield from slabs_of(state.sample, fields)
        # Each format stores the records after the last slab, so the file gets the updated report.
        report.update(state.spent())

    records = {**state.record, "versions": versions(), "report": report}
    export(path, state.sample, state.layout(fields), timed_slabs(), records)


def _write_picture(path: str | os.PathLike[str], state: State, fields: Mapping[str, Data], report: Report) -> None:
    from .figures import draw  # Matplotlib is slow to import.
    from .plot import save

    with state.watch.phase("write"):
        if state.statement.flow is not None:
            fields = {**fields, "u": state.field("u")}  # Its contours are the streamlines.
        figure = draw(SolvedView(state, fields, report), streamlines=state.statement.flow is not None)
        on_root(state.sample.comm, lambda: save(figure, path))
    report.update(state.spent())
