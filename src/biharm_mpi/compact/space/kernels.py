"""Which compiled loops a grid uses, and how the ranks come by them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from mpi4py import MPI

from ...parallel.collective import together
from ...parallel.volume import LineTransform
from ..lanes.lengths import is_fast_length
from ..lanes.transform import LaneTransform
from ..scheme import kernel, summits
from ..scheme.basis import Basis
from ..scheme.compiling import announcing_compilation, processor_name

FEWEST_NODES_FOR_LANES = 2**16
"""A smaller grid is transformed within a millisecond by ducc0, so it does not wait for our own transforms."""
FEWEST_NODES_FOR_LANES_IN_TIME = 2**12
"""A run in time takes thousands of transforms, so ours pay on far smaller grids."""
FEWEST_LINES_FOR_LANES = 16
"""With fewer lines, as in 1D, most lanes would be empty."""

COMPILING = "compiling the solver's loops for this processor, which is done only once"


def suits_lanes(intervals: int, nodes: int, in_time: bool = False) -> bool:
    """Return whether our own transform takes an axis of this length, in a grid of so many nodes."""
    lines = nodes // (intervals + 1)
    fewest_nodes = FEWEST_NODES_FOR_LANES_IN_TIME if in_time else FEWEST_NODES_FOR_LANES
    return nodes >= fewest_nodes and lines >= FEWEST_LINES_FOR_LANES and is_fast_length(intervals)


def line_transforms(bases: Sequence[Basis], in_time: bool = False) -> list[LineTransform]:
    """Return the transform for each axis: our own where it pays, and otherwise ducc0's. All ranks choose alike."""
    nodes = math.prod(basis.intervals + 1 for basis in bases)
    transforms: dict[Basis, LineTransform] = {}
    for basis in set(bases):
        if suits_lanes(basis.intervals, nodes, in_time):
            transforms[basis] = LaneTransform(basis)
        else:
            transforms[basis] = basis
    return [transforms[basis] for basis in bases]


def load_kernels(comm: MPI.Comm, lines: Sequence[LineTransform], progress: Callable[[str], None]) -> None:
    """Let one rank compile what the cache lacks, and the others then read it from there. Collective.

    Where the ranks have several kinds of processor, one rank of each kind compiles.
    """
    same_processor = comm.Split(int(processor_name(), 16), comm.rank)
    is_first = same_processor.rank == 0
    same_processor.Free()

    def load() -> None:
        with announcing_compilation(lambda: progress(COMPILING)):
            kernel.load()
            summits.load()
            for line in lines:
                if isinstance(line, LaneTransform):
                    line.compile()

    with together(comm):
        kernel.warm_up()
        if is_first:
            load()
    with together(comm):
        load()
