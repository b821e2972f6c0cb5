"""The arithmetic of the process grid, for any number of ranks. Nothing here communicates.

At the nodes a rank holds whole lines along x; y is split P ways and z Q ways. In the modes it holds whole lines along
the last axis; x is split P ways and y Q ways. In 2D there is only P, and a line in 1D is not split.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence

from ..errors import InputError

ProcessGrid = str | Sequence[int] | None
"""Ranks along each axis that is split: "8x4" or (8, 4); None for the most nearly square."""

INT_MAX = 2**31 - 1
MESSAGE = 2**16  # values in a message of a transpose in place: enough to hide latency, few enough for the cache


def share(size: int, parts: int, index: int) -> slice:
    """One of `parts` nearly equal ranges; the larger ones come first, as in mpi4py-fft."""
    quotient, remainder = divmod(size, parts)
    start = index * quotient + min(index, remainder)
    return slice(start, start + quotient + (index < remainder))


def _limits(shape: Sequence[int]) -> list[int]:
    return [min(pair) for pair in itertools.pairwise(shape)]


def _candidates(shape: Sequence[int], ranks: int) -> list[tuple[int, ...]]:
    limits = _limits(shape)
    if len(limits) == 1:
        return [(ranks,)] if ranks <= limits[0] else []
    return [(p, ranks // p) for p in range(1, min(limits[0], ranks) + 1) if ranks % p == 0 and ranks // p <= limits[1]]


def process_grid(shape: Sequence[int], ranks: int, wanted: ProcessGrid = None) -> tuple[int, ...]:
    """The process grid for nodes of this shape: the one wanted, or else the most nearly square."""
    if len(shape) == 1:
        return (ranks,)
    candidates, limits = _candidates(shape, ranks), _limits(shape)
    sizes = "x".join(str(n - 1) for n in shape)
    if wanted is not None:
        parts = re.split("[xX×]", str(wanted)) if isinstance(wanted, str | int) else [str(part) for part in wanted]
        chosen = tuple(int(part) if re.fullmatch(r" *[0-9]{1,9} *", part) else 0 for part in parts)
        if chosen not in candidates:
            raise InputError(
                f"the process grid {'x'.join(parts)} does not fit: a {sizes} grid on {ranks} ranks needs "
                f"{len(limits)} factor{'s' * (len(limits) > 1)} of {ranks}, at most {'x'.join(map(str, limits))}"
            )
        return chosen
    if not candidates:
        most = math.prod(limits)
        below = ranks if len(limits) == 1 else max(p * min(limits[1], ranks // p) for p in range(1, limits[0] + 1))
        raise InputError(
            f"a {sizes} grid cannot be split over {ranks} ranks; the largest count that works is {most}"
            + (f", and the largest below {ranks} is {below}" if ranks < most else "")
        )
    return min(candidates, key=lambda grid: (sum(grid), grid))


def can_split(shape: Sequence[int], ranks: int) -> bool:
    return len(shape) == 1 or bool(_candidates(shape, ranks))


def nearest_processes(shape: Sequence[int], ranks: int, wanted: tuple[int, ...]) -> ProcessGrid:
    """For a coarser grid of the same run: its process grid where that fits."""
    return wanted if len(shape) > 1 and wanted in _candidates(shape, ranks) else None


def stage_shapes(shape: Sequence[int], processes: Sequence[int]) -> list[tuple[int, ...]]:
    """The largest block of any rank while its lines run along each axis in turn."""
    splits = [(*processes[:axis], 1, *processes[axis:]) for axis in range(len(shape))]
    return [tuple(-(-n // parts) for n, parts in zip(shape, split, strict=False)) for split in splits]


def largest_block(shape: Sequence[int], processes: Sequence[int]) -> int:
    return max(math.prod(block) for block in stage_shapes(shape, processes))


def node_block(shape: Sequence[int], processes: Sequence[int], rank: int) -> tuple[slice, ...]:
    """The nodes of one rank. Ranks fill the process grid row by row."""
    if len(shape) == 1:
        return (slice(0, shape[0] if rank == 0 else 0),)
    place = divmod(rank, processes[1]) if len(shape) == 3 else (rank,)
    return (slice(0, shape[0]), *map(share, shape[1:], processes, place))


def planes_at_a_time(shape: Sequence[int], processes: Sequence[int]) -> int:
    """How many planes of constant x a transpose in place takes at once; zero where there is no such transpose."""
    if len(shape) < 3 or processes[0] > 1 or processes[1] == 1:
        return 0
    return min(shape[0], max(1, MESSAGE * processes[1] ** 2 // (shape[1] * shape[2])))
