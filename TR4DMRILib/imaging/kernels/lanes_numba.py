"""Several float32 values as one number, for compiled kernels. Arithmetic on them takes one instruction, or a few.

numba vectorises only long, plain loops, and ours are short rows that look up voxels. Written in lanes, a whole kernel
stays in registers. Arrays are contiguous float32, addressed as one line, and nothing here checks their bounds.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_HAS_MASKS = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[-1]
"""Elsewhere, reading or writing only some lanes is slow, and is worth a branch round it."""
WIDTH = 16 if _HAS_MASKS else 8
"""One register of the processor that is compiled for. With more, the kernels would run out of registers."""

_WORD, _PAIR = ir.IntType(32), ir.IntType(64)
_FLOATS, _WORDS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_WORD, WIDTH)
_FLAGS = ("contract", "arcp", "nsz")


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, value, _WORD(0)), empty, _WORDS([0] * WIDTH))


def _as_lanes(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """A plain number counts as the same in every lane."""
    return [
        value if kind == _LANES else _repeated(builder, context.cast(builder, value, kind, types.float32))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _lowered(work: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, call, values: work(builder, *_as_lanes(context, builder, call.args, values))


def _define(function: Callable[..., Any], work: Callable[..., Any]) -> None:
    def typer(first: Any, second: Any) -> Any:
        fits = all(isinstance(kind, _Lanes | types.Number) for kind in (first, second))
        return _LANES if fits and _LANES in (first, second) else None

    type_callable(function)(lambda context: typer)
    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *kinds)(_lowered(work))


for _operation in (operator.add, operator.iadd):
    _define(_operation, lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b, flags=_FLAGS))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _LANES(number), _lowered(lambda builder, lanes: lanes)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, ``then if a < b else otherwise``."""
    chosen = _lowered(lambda builder, a, b, *either: builder.select(builder.fcmp_ordered("<", a, b), *either))
    return _LANES(a, b, then, otherwise), chosen


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    return _LANES(lanes), _lowered(lambda builder, lanes: _call(builder, f"sqrt.v{WIDTH}f32", _FLOATS, lanes))


@intrinsic
def whole_part(typing: Any, lanes: Any) -> Any:
    return _LANES(lanes), _lowered(lambda builder, lanes: builder.sitofp(builder.fptosi(lanes, _WORDS), _FLOATS))


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    def work(builder: Any, lanes: Any) -> Any:
        for halving in range(1, WIDTH.bit_length()):
            others = _WORDS([lane ^ (WIDTH >> halving) for lane in range(WIDTH)])
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, others))
        return builder.extract_element(lanes, _WORD(0))

    return types.float32(lanes), _lowered(work)


@intrinsic
def all_zero(typing: Any, lanes: Any) -> Any:
    def work(builder: Any, lanes: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", lanes, _FLOATS(None)), ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return types.boolean(lanes), _lowered(work)


def _is_line(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    return builder.gep(context.data_model_manager[kind].get(builder, array, "data"), [at])


def _access(context: Any, builder: Any, kind: Any, array: Any, at: Any, count: Any) -> tuple[Any, Any, Any]:
    """The lanes' address, whether all of them count, and the mask of those that do."""
    address = builder.bitcast(_address(context, builder, kind, array, at), _FLOATS.as_pointer())
    mask = builder.icmp_signed("<", _WORDS(list(range(WIDTH))), _repeated(builder, builder.trunc(count, _WORD)))
    return address, builder.icmp_signed(">=", count, count.type(WIDTH)), mask


@intrinsic
def load(typing: Any, array: Any, at: Any, count: Any) -> Any:
    """The values from ``at`` on. Lanes past the first ``count`` are not read, and are zero."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        address, is_whole, mask = _access(context, builder, array, *values)
        masked = f"masked.load.v{WIDTH}f32.p0", _FLOATS, address, _WORD(4), mask, _FLOATS(None)
        if _HAS_MASKS:
            return _call(builder, *masked)
        lanes = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=4), lanes)
            with part:
                builder.store(_call(builder, *masked), lanes)
        return builder.load(lanes)

    return (_LANES(array, types.intp, types.intp), generate) if _is_line(array) else None


@intrinsic
def store(typing: Any, array: Any, at: Any, count: Any, lanes: Any) -> Any:
    """Write the first ``count`` lanes from ``at`` on."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        address, is_whole, mask = _access(context, builder, array, *values[:3])
        masked = f"masked.store.v{WIDTH}f32.p0", ir.VoidType(), values[3], address, _WORD(4), mask
        if _HAS_MASKS:
            _call(builder, *masked)
            return
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(values[3], address, align=4)
            with part:
                _call(builder, *masked)

    return (types.void(array, types.intp, types.intp, _LANES), generate) if _is_line(array) else None


@intrinsic
def store_cells(typing: Any, cells: Any, at: Any, z: Any, y: Any, x: Any, per_z: Any, per_y: Any) -> Any:
    """Write all lanes of ``z * per_z + y * per_y + x``, which are whole numbers, into an int32 array."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        z, y, voxels = (builder.fptosi(index, _WORDS) for index in values[2:5])
        for index, stride in zip((z, y), values[5:], strict=True):
            voxels = builder.add(voxels, builder.mul(index, _repeated(builder, builder.trunc(stride, _WORD))))
        address = _address(context, builder, cells, *values[:2])
        builder.store(voxels, builder.bitcast(address, _WORDS.as_pointer()), align=4)

    return types.void(cells, types.intp, _LANES, _LANES, _LANES, types.intp, types.intp), generate


def _rows(context: Any, builder: Any, call: Any, values: Any, lanes: range) -> list[list[Any]]:
    """For each of a cell's four rows, its address in each of the lanes."""
    first, (per_z, per_y) = _address(context, builder, call.args[1], *values[1:3]), values[3:]
    cells = [builder.zext(builder.load(builder.gep(first, [_WORD(lane)])), per_z.type) for lane in lanes]
    offsets = (per_z.type(0), per_y, per_z, builder.add(per_z, per_y))
    rows = [_address(context, builder, call.args[0], values[0], offset) for offset in offsets]
    return [[builder.gep(row, [cell]) for cell in cells] for row in rows]


@intrinsic
def corners(typing: Any, image: Any, cells: Any, at: Any, per_z: Any, per_y: Any) -> Any:
    """The eight voxels, x changing fastest, of each cell that `store_cells` wrote from ``at`` on."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        found = []
        for row in _rows(context, builder, call, values, range(WIDTH)):
            pairs = ir.Constant(ir.VectorType(_PAIR, WIDTH), ir.Undefined)
            for lane, address in enumerate(row):  # neighbours along x come in one move
                pair = builder.load(builder.bitcast(address, _PAIR.as_pointer()), align=4)
                pairs = builder.insert_element(pairs, pair, _WORD(lane))
            both = builder.bitcast(pairs, ir.VectorType(ir.FloatType(), 2 * WIDTH))
            found += [builder.shuffle_vector(both, both, _WORDS(list(range(n, 2 * WIDTH, 2)))) for n in (0, 1)]
        return context.make_tuple(builder, call.return_type, found)

    call = types.UniTuple(_LANES, 8)(image, cells, types.intp, types.intp, types.intp)
    return (call, generate) if _is_line(image) else None


@intrinsic
def prefetch(typing: Any, image: Any, cells: Any, at: Any, per_z: Any, per_y: Any) -> Any:
    """Ask for what `corners` would read in every fourth lane to be brought into the cache, and go on."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> None:
        for address in itertools.chain(*_rows(context, builder, call, values, range(0, WIDTH, 4))):
            how = _WORD(0), _WORD(2), _WORD(1)  # to read, into the second cache, data
            _call(builder, "prefetch.p0", ir.VoidType(), builder.bitcast(address, cgutils.voidptr_t), *how)

    return types.void(image, cells, types.intp, types.intp, types.intp), generate
