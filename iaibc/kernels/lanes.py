"""Real and complex numbers of ``WIDTH`` lanes, as Numba types with the usual operators.

They are LLVM vectors, which it maps to whatever registers the processor has. Unlike a loop left
to the auto-vectoriser, a sum of lanes stays in registers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 8

Lanes: TypeAlias = Any
"""In a kernel's signature: one number for each lane."""
LaneArray: TypeAlias = Any
"""In a kernel's signature: an array of such numbers."""

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSE = ("contract",)  # Allows fused multiply-adds and nothing else: NaN keeps its meaning.


class _LanesType(types.Type):
    def __init__(self, name: str, storage: ir.Type, takes: tuple[type, ...]) -> None:
        super().__init__(f"{name}x{WIDTH}")
        self.storage, self.takes = storage, takes

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        widens = isinstance(other, self.takes) or (self == COMPLEX and other == REAL)
        return Conversion.safe if widens else None


MASK = _LanesType("mask", ir.VectorType(ir.IntType(1), WIDTH), ())
REAL = _LanesType("real", _VECTOR, (types.Integer, types.Float))
COMPLEX = _LanesType("complex", ir.ArrayType(_VECTOR, 2), (types.Number,))


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, lanes_type.storage)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """A scalar or lanes as vectors: the real part, then the imaginary part if it has one."""
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, _LanesType):
        return [value]
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, kind, value)
        scalars = [number.real, number.imag]
    else:
        scalars = [context.cast(builder, value, kind, types.float64)]
    every_lane = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    firsts = [builder.insert_element(_VECTOR(None), x, ir.IntType(32)(0)) for x in scalars]
    return [builder.shuffle_vector(first, first, every_lane) for first in firsts]


def _widen(parts: list[Any], count: int) -> list[Any]:
    return [*parts, _VECTOR(None)][:count]


def _join(builder: Any, kind: Any, parts: list[Any]) -> Any:
    return cgutils.pack_array(builder, _widen(parts, 2)) if kind == COMPLEX else parts[0]


def _codegen(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Numba code generation from a function of the builder and each argument's parts."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Loops here turn a handful of times. Unrolled, they spend longer deciding how to start.
        builder.function.attributes.add("optsize")
        parts = [
            _parts(context, builder, *pair) for pair in zip(signature.args, values, strict=True)
        ]
        return _join(builder, signature.return_type, emit(builder, *parts))

    return codegen


@lower_cast(types.Number, _LanesType)
@lower_cast(_LanesType, _LanesType)
def _cast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _join(builder, target, _parts(context, builder, source, value))


def _wider(*kinds: Any) -> _LanesType:
    return COMPLEX if any(k == COMPLEX or isinstance(k, types.Complex) for k in kinds) else REAL


def _define(operations: list[Any], result: Callable[..., Any], emit: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return result(a, b) if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    for operation in operations:
        type_callable(operation)(lambda _context: typer)
        for pair in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(operation, *pair)(_codegen(emit))


def _termwise(instruction: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        count = max(len(a), len(b))
        pairs = zip(_widen(a, count), _widen(b, count), strict=True)
        return [getattr(builder, instruction)(x, y, flags=_FUSE) for x, y in pairs]

    return emit


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    rr, ri, ir_, ii = terms
    return [builder.fsub(rr, ii, flags=_FUSE), builder.fadd(ri, ir_, flags=_FUSE)]


_define([operator.add, operator.iadd], _wider, _termwise("fadd"))
_define([operator.sub, operator.isub], _wider, _termwise("fsub"))
_define([operator.mul, operator.imul], _wider, _multiply)
_define(
    [operator.truediv],
    lambda a, b: _wider(a) if _wider(b) == REAL else None,
    lambda builder, a, b: [builder.fdiv(x, b[0]) for x in a],
)
for _operation, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "==")):
    _define(
        [_operation],
        lambda a, b: MASK if _wider(a, b) == REAL else None,
        lambda builder, a, b, symbol=_symbol: [builder.fcmp_ordered(symbol, a[0], b[0])],
    )


@intrinsic
def lanes(_context: Any, x: Any) -> Any:
    """A scalar in every lane."""
    return _wider(x)(x), _codegen(lambda _builder, a: a)


@intrinsic
def conj(_context: Any, x: Any) -> Any:
    """The complex conjugate."""
    return COMPLEX(COMPLEX), _codegen(lambda builder, a: [a[0], builder.fneg(a[1], flags=_FUSE)])


@intrinsic
def real(_context: Any, x: Any) -> Any:
    """The real part."""
    return REAL(COMPLEX), _codegen(lambda _builder, a: a[:1])


@intrinsic
def abs2(_context: Any, x: Any) -> Any:
    """The squared magnitude."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        return [builder.fadd(*(builder.fmul(p, p, flags=_FUSE) for p in a), flags=_FUSE)]

    return REAL(COMPLEX), _codegen(emit)


@intrinsic
def sqrt(_context: Any, x: Any) -> Any:
    """The square root of real lanes."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return [builder.call(root, a)]

    return REAL(REAL), _codegen(emit)


@intrinsic
def where(_context: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. This is how kernels branch on data."""

    def emit(builder: Any, m: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(m[0], x, y) for x, y in zip(a, b, strict=True)]

    kind = _wider(yes, no)
    return kind(MASK, kind, kind), _codegen(emit)


@intrinsic
def count(_context: Any, mask: Any) -> Any:
    """How many lanes are true."""

    def emit(builder: Any, m: list[Any]) -> list[Any]:
        bits = builder.bitcast(m[0], ir.IntType(WIDTH))
        return [builder.ctpop(builder.zext(bits, ir.IntType(64)))]

    return types.int64(MASK), _codegen(emit)


def _view(array: Any, kind: _LanesType, lane_axes: int) -> Any:
    viewed = types.Array(kind, array.ndim - lane_axes, "A")

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        target = context.make_array(viewed)(context, builder)
        context.populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[: viewed.ndim],
            strides=cgutils.unpack_tuple(builder, source.strides)[: viewed.ndim],
            itemsize=8 * WIDTH * lane_axes,
            meminfo=None,  # The caller of the kernel keeps the memory alive.
        )
        return target._getvalue()

    return viewed(array), codegen


@intrinsic
def as_real(_context: Any, array: Any) -> Any:
    """View ``buffers.real(...)``, doubles ``[..., WIDTH]``, as real lanes ``[...]``."""
    return _view(array, REAL, 1)


@intrinsic
def as_complex(_context: Any, array: Any) -> Any:
    """View ``buffers.complex(...)``, doubles ``[..., 2, WIDTH]``, as complex lanes ``[...]``."""
    return _view(array, COMPLEX, 2)
