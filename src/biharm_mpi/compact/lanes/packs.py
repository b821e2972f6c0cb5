"""Vector types for Numba. This is the only module that speaks to LLVM.

With vectors of W lanes, a `Pack` holds one entry of each of 2W real lines, as W complex numbers: the first W lines are
the real parts, and the others the imaginary parts. A real transform acts on both parts alike, so it can be computed in
complex arithmetic with no shuffles. Packs can be added, subtracted, and multiplied by a real or a complex number.

A `Line` is a sequence of packs in memory, which is indexed like an array but without any check. W is part of both
types. It comes from the length of a tuple, `lanes`, so one compiled function can serve several widths.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

Pack = Any
Line = Any
Lanes = tuple[int, ...]

_INDEX = ir.IntType(32)
_MAY_FUSE = ["contract"]  # lets a product and a sum become one instruction


def native_lanes() -> Lanes:
    """Return the lanes of the processor that Numba compiles for. Wider vectors would spill from its registers."""
    features = config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    enabled = features.split(",")
    if "+avx512f" in enabled:
        return tuple(range(8))
    if "+avx" in enabled:
        return tuple(range(4))
    return tuple(range(2))


class _PackType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Pack{width}")


class _LineType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Line{width}")


def _vector(width: int) -> ir.Type:
    return ir.VectorType(ir.DoubleType(), width)


def _pair(width: int) -> ir.Type:
    return ir.ArrayType(_vector(width), 2)


register_model(_PackType)(lambda manager, pack: models.PrimitiveModel(manager, pack, _pair(pack.width)))
register_model(_LineType)(lambda manager, line: models.PrimitiveModel(manager, line, _pair(line.width).as_pointer()))


def _parts(builder: Any, pack: Any) -> list[Any]:
    return [builder.extract_value(pack, part) for part in range(2)]


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _load(builder: Any, address: Any, width: int) -> Any:
    vectors = builder.bitcast(address, _vector(width).as_pointer())
    parts = [builder.load(builder.gep(vectors, [_INDEX(part)]), align=8) for part in range(2)]
    return cgutils.pack_array(builder, parts)


def _store(builder: Any, address: Any, pack: Any) -> None:
    for part, vector in enumerate(_parts(builder, pack)):
        vectors = builder.bitcast(address, vector.type.as_pointer())
        builder.store(vector, builder.gep(vectors, [_INDEX(part)]), align=8)


def _shuffled(builder: Any, first: Any, second: Any, choice: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(choice)), choice))


def _in_all_lanes(builder: Any, number: Any, width: int) -> Any:
    vector = builder.insert_element(_vector(width)(None), number, _INDEX(0))
    return _shuffled(builder, vector, vector, [0] * width)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose W vectors in the registers, by swapping blocks of 1, 2, … entries across the diagonal."""
    width = len(rows)
    rows = list(rows)
    block = 1
    while block < width:
        upper = [width + lane - block if lane & block else lane for lane in range(width)]
        lower = [width + lane if lane & block else lane + block for lane in range(width)]
        for row in range(width):
            if not row & block:
                pair = rows[row], rows[row + block]
                rows[row] = _shuffled(builder, *pair, upper)
                rows[row + block] = _shuffled(builder, *pair, lower)
        block *= 2
    return rows


# Lines, and their traffic with plain arrays. An array is flat and contiguous.


@intrinsic
def line_at(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Return the line whose packs lie one after another in an array, from this index on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(_address(context, builder, array, *arguments[:2]), _pair(len(lanes)).as_pointer())

    return _LineType(len(lanes))(array, types.intp, lanes), build


@intrinsic
def line_in_registers(_: Any, lanes: Any) -> Any:
    """Return a local line of W packs."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, _pair(len(lanes)), size=len(lanes))

    return _LineType(len(lanes))(lanes), build


def _row_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the addresses of 2W vectors, for the arguments (line, array, index, stride)."""
    line_type, array_type = signature.args[:2]
    _, array, index, stride = arguments
    first = _address(context, builder, array_type, array, index)
    rows = [builder.gep(first, [builder.mul(stride, stride.type(row))]) for row in range(2 * line_type.width)]
    return [builder.bitcast(row, _vector(line_type.width).as_pointer()) for row in rows]


@intrinsic
def read_transposed(_: Any, line: Any, array: Any, index: Any, stride: Any) -> Any:
    """Fill W packs of a line from W neighbouring entries of 2W rows, which begin at `index` and are `stride` apart."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = [builder.load(row, align=8) for row in _row_addresses(context, builder, signature, arguments)]
        real = _transposed(builder, rows[: line.width])
        imaginary = _transposed(builder, rows[line.width :])
        for entry, parts in enumerate(zip(real, imaginary, strict=True)):
            _store(builder, builder.gep(arguments[0], [_INDEX(entry)]), cgutils.pack_array(builder, parts))

    return types.void(line, array, types.intp, types.intp), build


@intrinsic
def write_transposed(_: Any, line: Any, array: Any, index: Any, stride: Any) -> Any:
    """Do the reverse of `read_transposed`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        packs = [_load(builder, builder.gep(arguments[0], [_INDEX(entry)]), line.width) for entry in range(line.width)]
        real, imaginary = zip(*(_parts(builder, pack) for pack in packs), strict=True)
        rows = _transposed(builder, list(real)) + _transposed(builder, list(imaginary))
        for row, address in zip(rows, _row_addresses(context, builder, signature, arguments), strict=True):
            builder.store(row, address, align=8)

    return types.void(line, array, types.intp, types.intp), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an entry to be brought into the cache. The index may be out of range."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *arguments), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading, second_cache, as_data = _INDEX(0), _INDEX(2), _INDEX(1)
        builder.call(function, [address, for_reading, second_cache, as_data])

    return types.void(array, types.intp), build


@intrinsic
def _get(_: Any, line: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, builder.gep(arguments[0], [arguments[1]]), line.width)

    return _PackType(line.width)(line, types.intp), build


@intrinsic
def _set(_: Any, line: Any, index: Any, pack: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _store(builder, builder.gep(arguments[0], [arguments[1]]), arguments[2])

    return types.void(line, types.intp, pack), build


@overload(operator.getitem, strict=False)
def _getitem(line: Any, index: Any) -> Any:
    return (lambda line, index: _get(line, index)) if isinstance(line, _LineType) else None


@overload(operator.setitem, strict=False)
def _setitem(line: Any, index: Any, pack: Any) -> Any:
    return (lambda line, index, pack: _set(line, index, pack)) if isinstance(line, _LineType) else None


# Arithmetic.


@intrinsic
def times_i(_: Any, pack: Any) -> Any:
    """Return a pack times the imaginary unit."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imaginary = _parts(builder, arguments[0])
        return cgutils.pack_array(builder, [builder.fneg(imaginary), real])

    return pack(pack), build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Let an operator act on both parts of a pack, with another pack or a real number on its right."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if right == left:
                others = _parts(builder, arguments[1])
            else:
                others = [_in_all_lanes(builder, arguments[1], left.width)] * 2
            pairs = zip(_parts(builder, arguments[0]), others, strict=True)
            parts = [getattr(builder, instruction)(*pair, flags=_MAY_FUSE) for pair in pairs]
            return cgutils.pack_array(builder, parts)

        return left(left, right), build

    @overload(operation, strict=False)
    def choose(left: Any, right: Any) -> Any:
        if isinstance(left, _PackType) and right in (left, types.float64):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@overload(operator.mul, strict=False)
def _times_complex(pack: Any, number: Any) -> Any:
    if isinstance(pack, _PackType) and number == types.complex128:
        return lambda pack, number: pack * number.real + times_i(pack) * number.imag
    return None
