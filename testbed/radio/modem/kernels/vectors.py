"""Eight floats as one Numba value. Whether a loop gets vectorised depends on Numba's version."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType("8 x float32")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, values[1:3])
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@intrinsic
def load(_context: Any, matrix: Any, _row: Any, _column: Any) -> Any:
    """Of a contiguous matrix of float32 or complex64, from this entry on. Nothing is checked."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _VECTOR(matrix, types.intp, types.intp), codegen


@intrinsic
def store(_context: Any, matrix: Any, _row: Any, _column: Any, _vector: Any) -> Any:
    """The inverse of ``load``."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, _VECTOR), codegen


@intrinsic
def zeros(_context: Any) -> Any:
    """A vector of zeros."""
    return _VECTOR(), lambda *_: _FLOATS(None)


@intrinsic
def plus(_context: Any, _total: Any, _factor: Any, _vector: Any) -> Any:
    """``total + factor * vector``, for a real number as the factor."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), values[1], ir.IntType(32)(0))
        factor = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        return builder.fadd(values[0], builder.fmul(factor, values[2]))

    return _VECTOR(_VECTOR, types.float32, _VECTOR), codegen


def _pick(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(places))


@intrinsic
def plus_product(_context: Any, _total: Any, _x: Any, _y: Any) -> Any:
    """``total + x * y``, where each vector holds four complex numbers."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total, x, y = values
        re, im = (_pick(builder, x, x, [i & ~1 | part for i in range(WIDTH)]) for part in (0, 1))
        swapped = _pick(builder, y, y, [i ^ 1 for i in range(WIDTH)])
        turned = builder.fmul(swapped, _FLOATS([-1.0, 1.0] * (WIDTH // 2)))
        return builder.fadd(builder.fadd(total, builder.fmul(re, y)), builder.fmul(im, turned))

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), codegen


@intrinsic
def transpose(_context: Any, source: Any, target: Any) -> Any:
    """Copy a square of floats, transposed.

    Each side is a tuple ``(array, places, first, shift)``. Its rows begin so many floats into the
    contiguous array: ``places[first:first + WIDTH] + shift``.
    """

    def rows(context: Any, builder: Any, kinds: Any, side: Any) -> list[Any]:
        array, places, first, shift = cgutils.unpack_tuple(builder, side)
        data = context.make_array(kinds[0])(context, builder, array).data
        start = builder.gep(builder.bitcast(data, ir.FloatType().as_pointer()), [shift])
        table = builder.gep(context.make_array(kinds[1])(context, builder, places).data, [first])
        offsets = [builder.load(builder.gep(table, [first.type(i)])) for i in range(WIDTH)]
        return [builder.bitcast(builder.gep(start, [at]), _FLOATS.as_pointer()) for at in offsets]

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vectors = [builder.load(row, align=4) for row in rows(context, builder, source, values[0])]
        for bit in (1, 2, 4):  # Exchange one bit of the row's number with that of the column's.
            low = [i + WIDTH - bit if i & bit else i for i in range(WIDTH)]
            vectors = [
                _pick(builder, vectors[r & ~bit], vectors[r | bit], [i + (r & bit) for i in low])
                for r in range(WIDTH)
            ]
        for vector, row in zip(vectors, rows(context, builder, target, values[1]), strict=True):
            builder.store(vector, row, align=4)
        return context.get_dummy_value()

    return types.void(source, target), codegen
