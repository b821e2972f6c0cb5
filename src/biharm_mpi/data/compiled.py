"""Sums, products and small powers of arrays, fused into one loop of machine code.

The code is made from the parsed tree, operation by operation, and holds neither text nor numbers: every operand is
read from a table. It goes straight to LLVM, which takes a twentieth of the time that Numba needs for such a loop.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numba  # noqa: F401  (it initialises LLVM)
import numpy as np
import sympy
from llvmlite import binding, ir
from numpy.typing import NDArray

from .grid import Array

WIDTH = 8  # values at a time; a row must be at least this long

_INTEGER, _REAL = ir.IntType(64), ir.DoubleType()
_VECTOR = ir.VectorType(_REAL, WIDTH)
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)


class Loop:
    """Computes `root` from `operands`: the parts of its tree at which the `fused` operations end.

    `along_rows` tells whether an operand varies along the last axis.
    """

    def __init__(
        self, root: sympy.Expr, fused: Collection[sympy.Expr], along_rows: Callable[[sympy.Expr], bool]
    ) -> None:
        self.operands = list(dict.fromkeys(_operands(root, fused, set())))
        module = ir.Module()
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [_INTEGER] * 4), "loop")
        _Writer(function, self.operands, along_rows).write(root)
        machine = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(), features=_features(), opt=1, jit=True
        )
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        self._call = _SIGNATURE(self._engine.get_function_address("loop"))

    def __call__(self, table: NDArray[np.int64], shape: Sequence[int]) -> Array:
        """`table` has a row from `describe` for each operand, and a spare one for the result."""
        if shape[-1] < WIDTH:
            raise ValueError(f"a row of {shape[-1]} values is too short for the compiled loop")
        result = np.empty(shape)
        table[-1] = describe(result)
        self._call(table.ctypes.data, *(1, 1, *shape)[-3:])
        return result


def describe(array: Array) -> list[int]:
    """The address and three strides of an array with contiguous rows. An axis of length one is broadcast."""
    strides = [stride * (length > 1) for stride, length in zip(array.strides, array.shape, strict=True)]
    return [array.ctypes.data, *(0, 0, 0, *strides)[-3:]]


def _features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every platform
        return ""


def _operands(node: sympy.Expr, fused: Collection[sympy.Expr], seen: set[sympy.Expr]) -> Iterator[sympy.Expr]:
    if node not in fused:
        yield node
    elif node not in seen:
        seen.add(node)
        for part in node.args[:1] if node.is_Pow else node.args:
            yield from _operands(part, fused, seen)


class _Writer:
    """loop(table, planes, rows, length)."""

    def __init__(self, function: Any, operands: Sequence[sympy.Expr], along_rows: Callable[[sympy.Expr], bool]) -> None:
        self._code, self._arguments = ir.IRBuilder(function.append_basic_block()), function.args
        self._operands, self._along_rows = operands, along_rows
        self._values: dict[sympy.Expr, Any] = {}

    def write(self, root: sympy.Expr) -> None:
        code, (_, planes, rows, length) = self._code, self._arguments
        with self._counting(planes, 1) as plane, self._counting(rows, 1) as row:
            starts = [self._start(slot, plane, row) for slot in range(len(self._operands) + 1)]
            self._starts = dict(zip(self._operands, starts, strict=False))
            with self._counting(length, WIDTH) as entry:
                # The last vector of a row overlaps the one before it.
                last = code.sub(length, _INTEGER(WIDTH))
                self._offset = code.mul(code.select(code.icmp_signed("<", entry, last), entry, last), _INTEGER(8))
                code.store(self._value(root), self._vector_at(starts[-1]), align=8)
        code.ret_void()

    @contextmanager
    def _counting(self, stop: Any, step: int) -> Iterator[Any]:
        """A loop that runs at least once."""
        code, before, body = self._code, self._code.block, self._code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        counter = code.phi(_INTEGER)
        counter.add_incoming(_INTEGER(0), before)
        yield counter
        following, after = code.add(counter, _INTEGER(step)), code.append_basic_block()
        counter.add_incoming(following, code.block)
        code.cbranch(code.icmp_signed("<", following, stop), body, after)
        code.position_at_end(after)

    def _start(self, slot: int, plane: Any, row: Any) -> Any:
        code = self._code
        places = (code.add(self._arguments[0], _INTEGER(8 * (4 * slot + column))) for column in range(3))
        address, to_plane, to_row = (code.load(code.inttoptr(place, _INTEGER.as_pointer())) for place in places)
        return code.add(address, code.add(code.mul(plane, to_plane), code.mul(row, to_row)))

    def _vector_at(self, start: Any) -> Any:
        return self._code.inttoptr(self._code.add(start, self._offset), _VECTOR.as_pointer())

    def _value(self, node: sympy.Expr) -> Any:
        if node not in self._values:
            self._values[node] = self._operand(node) if node in self._starts else self._operation(node)
        return self._values[node]

    def _operand(self, node: sympy.Expr) -> Any:
        code, lanes = self._code, ir.VectorType(ir.IntType(32), WIDTH)
        if self._along_rows(node):
            return code.load(self._vector_at(self._starts[node]), align=8)
        one = code.load(code.inttoptr(self._starts[node], _REAL.as_pointer()))
        first = code.insert_element(_VECTOR(None), one, ir.IntType(32)(0))
        return code.shuffle_vector(first, first, lanes(None))

    def _operation(self, node: sympy.Expr) -> Any:
        code = self._code
        if not node.is_Pow:
            parts = sorted(node.args, key=lambda part: len(part.free_symbols))
            return reduce(code.fadd if node.is_Add else code.fmul, map(self._value, parts))
        base = self._value(node.base)
        return reduce(
            code.fmul, [base if node.exp > 0 else code.fdiv(_VECTOR([1.0] * WIDTH), base)] * abs(int(node.exp))
        )
