"""Sums, products and small powers of arrays, fused into one loop of machine code.

The code is made from the parsed tree, operation by operation, and holds neither text nor numbers: every operand is
read from a table. It goes straight to LLVM, which takes a twentieth of the time that Numba needs for such a loop.

The table has a row of four 64-bit integers for each operand, and a last one for the result. A row holds the array's
address, and its strides in bytes along three axes. An array with fewer axes counts as having leading axes of length 1.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
import sympy
from llvmlite import binding, ir
from numba.core.codegen import initialize_llvm
from numpy.typing import NDArray

from .grid import Array

VECTOR_WIDTH = 8  # values that the loop computes at a time; a row of an array must be at least this long
TABLE_COLUMNS = 4  # an address and three strides
_WORD_BYTES = 8  # of a value, and of an entry of the table

_INTEGER = ir.IntType(64)
_LANE_INDEX = ir.IntType(32)
_REAL = ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, VECTOR_WIDTH)

# void loop(table, planes, rows, length), as LLVM declares it and as Python calls it
_LOOP_TYPE = ir.FunctionType(ir.VoidType(), [_INTEGER] * 4)
_LOOP_PROTOTYPE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


class Loop:
    """A compiled loop that computes `root` from its `operands`, the parts of its tree where the `fused` operations end.

    `varies_along_rows` tells whether an operand varies along the last axis.
    """

    def __init__(
        self, root: sympy.Expr, fused: Collection[sympy.Expr], varies_along_rows: Callable[[sympy.Expr], bool]
    ) -> None:
        self.operands = list(dict.fromkeys(_operands(root, fused, set())))
        module = ir.Module()
        function = ir.Function(module, _LOOP_TYPE, "loop")
        _LoopWriter(function, self.operands, varies_along_rows).write(root)
        self._engine = _compile(module)  # it owns the machine code
        self._call = _LOOP_PROTOTYPE(self._engine.get_function_address("loop"))

    def __call__(self, table: NDArray[np.int64], shape: Sequence[int]) -> Array:
        """Return the values in a new array. `table` has a `table_row` for each operand, and a spare one at the end."""
        if shape[-1] < VECTOR_WIDTH:
            raise ValueError(f"a row of {shape[-1]} values is too short for the compiled loop")
        result = np.empty(shape)
        table[-1] = table_row(result)
        planes, rows, length = in_three_axes(shape, fill=1)
        self._call(table.ctypes.data, planes, rows, length)
        return result


def in_three_axes(entries: Sequence[int], fill: int) -> list[int]:
    """Return one entry for each of three axes, with `fill` for the leading axes that are absent."""
    return [fill] * (3 - len(entries)) + list(entries)


def table_row(array: Array) -> list[int]:
    """Return the address and three strides of an array with contiguous rows. An axis of length 1 is broadcast."""
    strides = [stride if length > 1 else 0 for stride, length in zip(array.strides, array.shape, strict=True)]
    return [array.ctypes.data, *in_three_axes(strides, fill=0)]


def _compile(module: Any) -> Any:
    """Return an execution engine that holds the module's machine code for this processor."""
    initialize_llvm()  # importing Numba does not do this, and doing it again is safe
    target = binding.Target.from_default_triple()
    machine = target.create_target_machine(cpu=binding.get_host_cpu_name(), features=_cpu_features(), opt=1, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine


def _cpu_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every platform
        return ""


def _operands(node: sympy.Expr, fused: Collection[sympy.Expr], seen: set[sympy.Expr]) -> Iterator[sympy.Expr]:
    """Yield the subexpressions of `node` at which the fused operations end. One may come more than once."""
    if node not in fused:
        yield node
    elif node not in seen:
        seen.add(node)
        # The exponent of a fused power is no operand: it becomes the number of products.
        parts = [node.base] if node.is_Pow else node.args
        for part in parts:
            yield from _operands(part, fused, seen)


class _LoopWriter:
    """Writes the body of loop(table, planes, rows, length) in LLVM's intermediate representation."""

    def __init__(
        self, function: Any, operands: Sequence[sympy.Expr], varies_along_rows: Callable[[sympy.Expr], bool]
    ) -> None:
        self._code = ir.IRBuilder(function.append_basic_block())
        self._table, self._planes, self._rows, self._length = function.args
        self._operands = operands
        self._varies_along_rows = varies_along_rows
        self._row_addresses: dict[sympy.Expr, Any] = {}  # where each operand's current row starts
        self._offset: Any = None  # of the current vector in its row, in bytes
        self._vectors: dict[sympy.Expr, Any] = {}  # the subexpressions that have been written

    def write(self, root: sympy.Expr) -> None:
        """Write three nested loops, of which the innermost stores one vector of `root` in each turn."""
        with self._for_loop(self._planes, step=1) as plane, self._for_loop(self._rows, step=1) as row:
            for slot, operand in enumerate(self._operands):
                self._row_addresses[operand] = self._row_address(slot, plane, row)
            result_address = self._row_address(len(self._operands), plane, row)
            with self._for_loop(self._length, step=VECTOR_WIDTH) as entry:
                self._offset = self._offset_of(entry)
                self._code.store(self._vector(root), self._vector_pointer(result_address), align=_WORD_BYTES)
        self._code.ret_void()

    @contextmanager
    def _for_loop(self, stop: Any, step: int) -> Iterator[Any]:
        """Write a loop from 0 to `stop` around the code of the block, and yield its counter. It runs at least once."""
        code = self._code
        before = code.block
        body = code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        counter = code.phi(_INTEGER)
        counter.add_incoming(_INTEGER(0), before)

        yield counter

        next_counter = code.add(counter, _INTEGER(step))
        counter.add_incoming(next_counter, code.block)
        after = code.append_basic_block()
        code.cbranch(code.icmp_signed("<", next_counter, stop), body, after)
        code.position_at_end(after)

    def _table_entry(self, slot: int, column: int) -> Any:
        code = self._code
        address = code.add(self._table, _INTEGER(_WORD_BYTES * (TABLE_COLUMNS * slot + column)))
        return code.load(code.inttoptr(address, _INTEGER.as_pointer()))

    def _row_address(self, slot: int, plane: Any, row: Any) -> Any:
        """Return the address of one row of the array that the table describes at `slot`."""
        code = self._code
        address = self._table_entry(slot, 0)
        plane_stride = self._table_entry(slot, 1)
        row_stride = self._table_entry(slot, 2)
        return code.add(address, code.add(code.mul(plane, plane_stride), code.mul(row, row_stride)))

    def _offset_of(self, entry: Any) -> Any:
        """Return the offset of the vector at `entry`. The last vector of a row is moved back so that it fits."""
        code = self._code
        last_start = code.sub(self._length, _INTEGER(VECTOR_WIDTH))
        start = code.select(code.icmp_signed("<", entry, last_start), entry, last_start)
        return code.mul(start, _INTEGER(_WORD_BYTES))

    def _vector_pointer(self, row_address: Any) -> Any:
        return self._code.inttoptr(self._code.add(row_address, self._offset), _VECTOR.as_pointer())

    def _vector(self, node: sympy.Expr) -> Any:
        """Return the current vector of a subexpression, whose code is written only once."""
        if node in self._vectors:
            return self._vectors[node]
        if node in self._row_addresses:
            vector = self._load(node)
        elif node.is_Pow:
            vector = self._power(node)
        else:
            vector = self._sum_or_product(node)
        self._vectors[node] = vector
        return vector

    def _load(self, operand: sympy.Expr) -> Any:
        """Load a vector of an operand. One that is constant along the row is copied into every lane."""
        code = self._code
        address = self._row_addresses[operand]
        if self._varies_along_rows(operand):
            return code.load(self._vector_pointer(address), align=_WORD_BYTES)
        scalar = code.load(code.inttoptr(address, _REAL.as_pointer()))
        in_first_lane = code.insert_element(_VECTOR(None), scalar, _LANE_INDEX(0))
        all_from_first_lane = ir.VectorType(_LANE_INDEX, VECTOR_WIDTH)(None)
        return code.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)

    def _power(self, node: sympy.Expr) -> Any:
        factor = self._vector(node.base)
        if node.exp < 0:
            factor = self._code.fdiv(_VECTOR([1.0] * VECTOR_WIDTH), factor)
        return reduce(self._code.fmul, [factor] * abs(int(node.exp)))

    def _sum_or_product(self, node: sympy.Expr) -> Any:
        """Combine the parts with the fewest coordinates first, as the evaluation by NumPy does."""
        parts = sorted(node.args, key=lambda part: len(part.free_symbols))
        combine = self._code.fadd if node.is_Add else self._code.fmul
        return reduce(combine, map(self._vector, parts))
