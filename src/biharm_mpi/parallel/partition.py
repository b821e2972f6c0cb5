"""The arithmetic of the process grid, for any number of ranks. Nothing here communicates.

At the nodes a rank holds whole lines along x; y is split P ways and z Q ways. In the modes it holds whole lines along
the last axis; x is split P ways and y Q ways. In 2D there is only P, and a line in 1D is not split.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from ..data.grid import Block, Indices
from ..errors import InputError

ProcessGrid = str | Sequence[int] | None
"""Ranks along each axis that is split: "8x4" or (8, 4); None for the most nearly square."""

INT_MAX = 2**31 - 1
"""The largest count that MPI's C interface takes."""


def share(size: int, parts: int, index: int) -> slice:
    """Return one of `parts` nearly equal ranges of `size` entries. The larger ones come first, as in mpi4py-fft."""
    quotient, remainder = divmod(size, parts)
    start = index * quotient + min(index, remainder)
    length = quotient + 1 if index < remainder else quotient
    return slice(start, start + length)


def share_sizes(size: int, parts: int) -> Indices:
    """Return the length of each `share`."""
    sizes = np.full(parts, size // parts)
    sizes[: size % parts] += 1
    return sizes


def split_block(block: Block, axis: int, parts: int, index: int) -> Block:
    """Return one of `parts` nearly equal blocks into which a block is cut across an axis."""
    whole = block[axis]
    part = share(whole.stop - whole.start, parts, index)
    return (*block[:axis], slice(whole.start + part.start, whole.start + part.stop), *block[axis + 1 :])


def process_grid(shape: Sequence[int], ranks: int, wanted: ProcessGrid = None) -> tuple[int, ...]:
    """Return the process grid for nodes of this shape: the one wanted, or else the most nearly square."""
    if len(shape) == 1:
        return (ranks,)
    if wanted is not None:
        return _read_process_grid(wanted, shape, ranks)
    candidates = _possible_grids(shape, ranks)
    if not candidates:
        raise InputError(_cannot_split_message(shape, ranks))
    return min(candidates, key=lambda grid: (sum(grid), grid))


def can_split(shape: Sequence[int], ranks: int) -> bool:
    """Return whether nodes of this shape can be shared among so many ranks."""
    return len(shape) == 1 or bool(_possible_grids(shape, ranks))


def nearest_processes(shape: Sequence[int], ranks: int, wanted: tuple[int, ...]) -> ProcessGrid:
    """Return a run's process grid if it also fits the coarser nodes `shape`, and otherwise None for the default."""
    if len(shape) > 1 and wanted in _possible_grids(shape, ranks):
        return wanted
    return None


def stage_shapes(shape: Sequence[int], processes: Sequence[int]) -> list[tuple[int, ...]]:
    """Return the shape of the largest block of any rank, while its lines run along each axis in turn."""
    shapes = []
    for whole_axis in range(len(shape)):
        parts = (*processes[:whole_axis], 1, *processes[whole_axis:])
        first_shares = [share(size, count, 0) for size, count in zip(shape, parts, strict=False)]
        shapes.append(tuple(first.stop for first in first_shares))
    return shapes


def largest_block(shape: Sequence[int], processes: Sequence[int]) -> int:
    """Return the most entries that any rank holds at any stage of a transform."""
    return max(math.prod(block) for block in stage_shapes(shape, processes))


def node_block(shape: Sequence[int], processes: Sequence[int], rank: int) -> Block:
    """Return the nodes of one rank. Ranks fill the process grid row by row, and in 1D rank 0 has all nodes."""
    whole_x = slice(0, shape[0])
    if len(shape) == 1:
        return (whole_x if rank == 0 else slice(0, 0),)
    if len(shape) == 2:
        return whole_x, share(shape[1], processes[0], rank)
    row, column = divmod(rank, processes[1])
    return whole_x, share(shape[1], processes[0], row), share(shape[2], processes[1], column)


def _most_parts(shape: Sequence[int]) -> list[int]:
    """Return the largest P, and in 3D the largest Q. Each splits two neighbouring axes in turn, and must fit both."""
    return [min(pair) for pair in itertools.pairwise(shape)]


def _possible_grids(shape: Sequence[int], ranks: int) -> list[tuple[int, ...]]:
    """Return all process grids of so many ranks that leave no rank empty, in 2D or 3D."""
    if len(shape) == 2:
        [most_p] = _most_parts(shape)
        return [(ranks,)] if ranks <= most_p else []
    most_p, most_q = _most_parts(shape)
    divisors = [p for p in range(1, min(most_p, ranks) + 1) if ranks % p == 0]
    return [(p, ranks // p) for p in divisors if ranks // p <= most_q]


def _read_process_grid(wanted: str | Sequence[int], shape: Sequence[int], ranks: int) -> tuple[int, ...]:
    """Return the process grid that the user asked for, if it is a possible one."""
    words = re.split("[xX×]", str(wanted)) if isinstance(wanted, str | int) else [str(part) for part in wanted]
    if all(re.fullmatch(r" *[0-9]{1,9} *", word) for word in words):
        chosen = tuple(int(word) for word in words)
        if chosen in _possible_grids(shape, ranks):
            return chosen
    limits = _most_parts(shape)
    noun = "factors" if len(limits) > 1 else "factor"
    raise InputError(
        f"the process grid {'x'.join(words)} does not fit: a {_intervals_text(shape)} grid on {ranks} ranks needs "
        f"{len(limits)} {noun} of {ranks}, at most {'x'.join(map(str, limits))}"
    )


def _cannot_split_message(shape: Sequence[int], ranks: int) -> str:
    limits = _most_parts(shape)
    most_ranks = math.prod(limits)
    message = (
        f"a {_intervals_text(shape)} grid cannot be split over {ranks} ranks; "
        f"the largest count that works is {most_ranks}"
    )
    if ranks < most_ranks:
        # This happens only in 3D, to a count that has no two factors that fit.
        most_p, most_q = limits
        next_below = max(p * min(most_q, ranks // p) for p in range(1, most_p + 1))
        message += f", and the largest below {ranks} is {next_below}"
    return message


def _intervals_text(shape: Sequence[int]) -> str:
    return "x".join(str(nodes - 1) for nodes in shape)
