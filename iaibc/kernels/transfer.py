"""Between ordinary arrays, whose first axis counts estimates, and the lanes of one block."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from iaibc.arrays import ComplexArray
from iaibc.kernels.jit import inlined
from iaibc.kernels.lanes import WIDTH, LaneArray, _join, _LanesType, _parts, conj


def _pointers(context: Any, builder: Any, kind: Any, array: Any, block: Any, *place: Any) -> Any:
    """To each lane's entry ``array[n, *place]``. Spare lanes point to the last."""
    array = context.make_array(kind)(context, builder, array)
    last = builder.sub(builder.extract_value(array.shape, 0), block.type(1))
    pointers = []
    for lane in range(WIDTH):
        index = builder.add(builder.mul(block, block.type(WIDTH)), block.type(lane))
        index = builder.select(builder.icmp_signed("<", index, last), index, last)
        pointers.append(cgutils.get_item_pointer(context, builder, kind, array, [index, *place]))
    return pointers


def _forms(array: Any) -> tuple[_LanesType, Any]:
    """The lanes that hold an array's numbers, and the type of one lane."""
    if isinstance(array.dtype, types.Complex):
        return _LanesType(2, 64), types.complex128
    return _LanesType(1, 64), types.float64


def _reader(array: Any, axes: int) -> Any:
    kind, scalar = _forms(array)

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = [kind.vector(None)] * kind.parts
        for lane, pointer in enumerate(_pointers(context, builder, array, *values)):
            number = context.unpack_value(builder, array.dtype, pointer)
            number = context.cast(builder, number, array.dtype, scalar)
            numbers = cgutils.unpack_tuple(builder, number, 2) if kind.parts == 2 else [number]
            pairs = zip(parts, numbers, strict=True)
            parts = [builder.insert_element(*pair, ir.IntType(32)(lane)) for pair in pairs]
        return _join(builder, kind, parts)

    return kind(array, *[types.int64] * axes), codegen


@intrinsic
def read(_context: Any, array: Any, _block: Any) -> Any:
    """One block of ``array[n]``. Spare lanes repeat the last entry."""
    return _reader(array, 1)


@intrinsic
def _read_entry(_context: Any, array: Any, _block: Any, _row: Any, _column: Any) -> Any:
    """``read(array[:, row, column], block)``, with the lanes' addresses kept out of the loop."""
    return _reader(array, 3)


@intrinsic
def write(_context: Any, array: Any, _block: Any, _lanes: Any) -> Any:
    """Store one block of ``array[n]``."""
    kind, scalar = _forms(array)

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, kind, values[2], kind)
        pointers = _pointers(context, builder, array, *values[:2])
        for lane in reversed(range(WIDTH)):  # So the last entry overwrites the spare lanes.
            numbers = [builder.extract_element(part, ir.IntType(32)(lane)) for part in parts]
            number = cgutils.pack_struct(builder, numbers) if kind.parts == 2 else numbers[0]
            number = context.cast(builder, number, scalar, array.dtype)
            context.pack_value(builder, array.dtype, number, pointers[lane])
        return context.get_dummy_value()

    return types.void(array, types.int64, kind), codegen


@inlined
def read_matrix(
    values: ComplexArray, block: int, conjugate: bool, factor: float, out: LaneArray
) -> None:
    """One block of ``values[n, :, :]``, scaled."""
    for row in range(values.shape[1]):
        for column in range(values.shape[2]):
            entry = _read_entry(values, block, row, column) * factor
            out[row, column] = conj(entry) if conjugate else entry


@inlined
def write_matrix(values: ComplexArray, block: int, source: LaneArray) -> None:
    """Store one block of ``values[n, :, :]``."""
    for row in range(values.shape[1]):
        for column in range(values.shape[2]):
            write(values[:, row, column], block, source[row, column])
