"""What the semi-discrete equations share: their space, the memory of a run, and the form of an answer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack

from ...data.functions import Data
from ...data.grid import Array, Grid, shape_of
from ...discretisation import Answer, Settings
from ...krylov.iteration import Outcome
from ...krylov.stepping import vectors_of_run
from ...parallel.memory import require_memory
from ...parallel.partition import node_block, process_grid
from ...parallel.sampling import Sampler
from ...problem.statement import Statement
from ...report import Report
from ..space.space import Space, check_grid
from .spectrum import Spectrum

FIELDS_OF_OUTPUT = 4  # u and v of a saved state, and of the one before, which its reader may still hold


def open_space(statement: Statement, grid: Grid, settings: Settings, needed: int, cleanup: ExitStack) -> Space:
    """Return the space of a run that will claim `needed` bytes on a rank, or refuse the run. Collective."""
    check_grid(grid, statement.clamped, statement.equation, settings.closure)
    require_memory(settings.comm, needed)
    space = Space(grid, statement.clamped, statement.equation, settings, in_time=statement.time is not None)
    cleanup.callback(space.close)
    space.transform.reserve()
    return space


def run_bytes(grid: Grid, settings: Settings, own_fields: int) -> int:
    """Return the bytes of a run on the busiest rank, if its equation keeps so many fields. Not collective."""
    processes = process_grid(grid.shape, settings.comm.size, settings.processes)
    block = math.prod(shape_of(node_block(grid.shape, processes, 0)))
    spare_for_exchanges = 1 if settings.comm.size > 1 else 0
    vectors = vectors_of_run(settings.options, math.prod(grid.shape))
    return 8 * block * (own_fields + spare_for_exchanges + vectors + FIELDS_OF_OUTPUT)


def answer_of(
    spectrum: Spectrum, sample: Sampler, nodes: Mapping[str, Array], settings: Settings, outcome: Outcome
) -> Answer:
    """Return fields at this rank's nodes as the solver takes them. Not collective."""
    fields: dict[str, Data] = {name: spectrum.field(values) for name, values in nodes.items()}
    report: Report = {"method": "fast", "closure": settings.closure, "preconditioner": "transforms"}
    return Answer(sample, fields, outcome, report, {"method": settings.method, "closure": settings.closure})
