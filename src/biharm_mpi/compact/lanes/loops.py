"""The compiled loop that brings the lines of an array into the lanes, transforms them, and takes them back.

The array is flat, and stands for one of shape (outer, length, inner) whose lines run along the middle axis. If `inner`
is 1 each line is contiguous, and is transposed on its way. Otherwise neighbouring lines already lie side by side.
They then go through a tile of several packs' worth, so that memory is read and written in long runs.
"""

from __future__ import annotations

from ...data.grid import Array
from ..scheme.compiling import Kernel, part_of_kernel
from .packs import Lanes, line_at, line_in_registers, prefetch, read_transposed, write_transposed
from .plans import Entries, Plan
from .steps import take_step

ROWS_AHEAD = 8
"""How far the requests to memory run ahead. The processor's own prefetcher does not follow so large a stride."""
CACHE_LINE = 8
"""The values that one such request brings."""


@Kernel
def transform_lines(
    source: Array, target: Array, shape: tuple[int, int, int], plan: Plan, tile: Array, lanes: Lanes
) -> None:
    """Transform all lines of `source` into `target`, which may be the same array. `tile` is room for some packs."""
    outer, length, inner = shape
    pack = 2 * len(lanes)
    if inner == 1:
        for line in range(0, outer, pack):
            count = min(pack, outer - line)
            _read_rows(source, line * length, length, count, plan.inputs, tile, lanes)
            _take_steps(plan, tile, 0, lanes)
            _write_rows(target, line * length, length, count, plan.outputs, tile, lanes)
        return

    lines_in_tile = len(tile) // plan.slot_count
    for plane in range(outer):
        for line in range(0, inner, lines_in_tile):
            start = plane * length * inner + line
            count = min(lines_in_tile, inner - line)
            _read_columns(source, start, inner, count, plan.inputs, tile, plan.slot_count, lanes)
            for first in range(0, count, pack):
                _take_steps(plan, tile, first * plan.slot_count, lanes)
            _write_columns(target, start, inner, count, plan.outputs, tile, plan.slot_count, lanes)


@part_of_kernel
def _take_steps(plan: Plan, tile: Array, offset: int, lanes: Lanes) -> None:
    """Transform the line of packs that begins at `offset` in the tile."""
    steps = plan.steps
    for row in range(len(steps)):
        x = line_at(tile, offset + steps[row, 1] * 2 * len(lanes), lanes)
        take_step(steps[row, 0], x, steps[row, 2], steps[row, 3], plan.twiddles[steps[row, 4] :], plan.places)


@part_of_kernel
def _read_columns(
    array: Array, start: int, stride: int, count: int, entries: Entries, tile: Array, slot_count: int, lanes: Lanes
) -> None:
    """Read `count` lines that lie side by side from `start` on, and whose entries are `stride` apart."""
    pack = 2 * len(lanes)
    whole_packs = count // pack
    x = line_at(tile, 0, lanes)
    start += entries.first * stride
    for j in range(len(entries.slots)):
        for line in range(0, count + CACHE_LINE, CACHE_LINE):
            prefetch(array, start + (j + ROWS_AHEAD) * stride + line)
        row = line_at(array, start + j * stride, lanes)
        slot, weight = entries.slots[j], entries.weights[j]
        for index in range(whole_packs):
            x[index * slot_count + slot] = row[index] * weight
    done = whole_packs * pack
    if done < count:
        _read_singly(array, start + done, stride, 1, count - done, entries, 0, tile[done * slot_count :], pack)


@part_of_kernel
def _write_columns(
    array: Array, start: int, stride: int, count: int, entries: Entries, tile: Array, slot_count: int, lanes: Lanes
) -> None:
    pack = 2 * len(lanes)
    whole_packs = count // pack
    x = line_at(tile, 0, lanes)
    start += entries.first * stride
    for j in range(len(entries.slots)):
        row = line_at(array, start + j * stride, lanes)
        slot, weight = entries.slots[j], entries.weights[j]
        for index in range(whole_packs):
            row[index] = x[index * slot_count + slot] * weight
    done = whole_packs * pack
    if done < count:
        _write_singly(array, start + done, stride, 1, count - done, entries, 0, tile[done * slot_count :], pack)


@part_of_kernel
def _read_rows(array: Array, start: int, stride: int, count: int, entries: Entries, tile: Array, lanes: Lanes) -> None:
    """Read at most one pack's worth of contiguous lines, which begin at `start` and are `stride` apart."""
    width = len(lanes)
    x = line_at(tile, 0, lanes)
    block = line_in_registers(lanes)
    start += entries.first
    done = len(entries.slots) // width * width if count == 2 * width else 0
    for j in range(0, done, width):
        read_transposed(block, array, start + j, stride)
        for entry in range(width):
            x[entries.slots[j + entry]] = block[entry] * entries.weights[j + entry]
    _read_singly(array, start, 1, stride, count, entries, done, tile, 2 * width)


@part_of_kernel
def _write_rows(array: Array, start: int, stride: int, count: int, entries: Entries, tile: Array, lanes: Lanes) -> None:
    width = len(lanes)
    x = line_at(tile, 0, lanes)
    block = line_in_registers(lanes)
    start += entries.first
    done = len(entries.slots) // width * width if count == 2 * width else 0
    for j in range(0, done, width):
        for entry in range(width):
            block[entry] = x[entries.slots[j + entry]] * entries.weights[j + entry]
        write_transposed(block, array, start + j, stride)
    _write_singly(array, start, 1, stride, count, entries, done, tile, 2 * width)


@part_of_kernel
def _read_singly(
    array: Array, start: int, step: int, gap: int, count: int, entries: Entries, done: int, packs: Array, pack: int
) -> None:
    """Read what does not fill a vector: the entries from `done` on, `step` apart, of lines that are `gap` apart.

    Lanes without a line are cleared, since their rounding errors would reach their partners.
    """
    for j in range(done, len(entries.slots)):
        for line in range(pack):
            value = array[start + j * step + line * gap] if line < count else 0.0
            packs[entries.slots[j] * pack + line] = value * entries.weights[j]


@part_of_kernel
def _write_singly(
    array: Array, start: int, step: int, gap: int, count: int, entries: Entries, done: int, packs: Array, pack: int
) -> None:
    for j in range(done, len(entries.slots)):
        for line in range(count):
            array[start + j * step + line * gap] = packs[entries.slots[j] * pack + line] * entries.weights[j]
