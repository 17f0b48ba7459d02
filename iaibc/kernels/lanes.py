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

_FUSE = ("contract",)  # Allows fused multiply-adds and nothing else: NaN keeps its meaning.
_ELEMENTS = {1: ir.IntType(1), 32: ir.FloatType(), 64: ir.DoubleType()}


class _LanesType(types.Type):
    """One vector (real) or two (complex) of numbers with this many bits."""

    def __init__(self, parts: int, bits: int) -> None:
        super().__init__(f"lanes({parts}x{WIDTH}x{bits})")
        self.parts, self.bits = parts, bits
        self.vector = ir.VectorType(_ELEMENTS[bits], WIDTH)

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        numeric = isinstance(other, types.Number | _LanesType) and _MASK not in (self, other)
        if not numeric or _wider(self, other).parts > self.parts:
            return None
        # Unsafe is allowed only where it is asked for: in a store to an array of less precision.
        return Conversion.safe if _wider(self, other) == self else Conversion.unsafe


_MASK = _LanesType(1, 1)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        storage = kind.vector if kind.parts == 1 else ir.ArrayType(kind.vector, 2)
        super().__init__(manager, kind, storage)


def _wider(*kinds: Any) -> _LanesType:
    """The type that holds them all. As in NumPy, scalars take on the precision of the lanes."""
    typed = [kind for kind in kinds if isinstance(kind, _LanesType)]
    parts = [2 for kind in kinds if isinstance(kind, types.Complex)] + [k.parts for k in typed]
    return _LanesType(max(parts, default=1), max([32, *(kind.bits for kind in typed)]))


def _parts(context: Any, builder: Any, kind: Any, value: Any, wide: _LanesType) -> list[Any]:
    """A scalar or lanes as wide's vectors: the real part, then the imaginary part if it has one."""
    if isinstance(kind, _LanesType):
        parts = [value] if kind.parts == 1 else [builder.extract_value(value, i) for i in (0, 1)]
        resize = builder.fpext if kind.bits < wide.bits else builder.fptrunc
        return parts if kind.bits in (1, wide.bits) else [resize(p, wide.vector) for p in parts]
    number = context.cast(builder, value, kind, types.complex128)
    parts = []
    for scalar in cgutils.unpack_tuple(builder, number, 2)[: _wider(kind).parts]:
        rounded = builder.fptrunc(scalar, wide.vector.element)
        first = builder.insert_element(wide.vector(None), rounded, ir.IntType(32)(0))
        parts.append(
            builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        )
    return parts


def _widen(parts: list[Any], count: int) -> list[Any]:
    return [*parts, parts[0].type(None)][:count]


def _join(builder: Any, kind: Any, parts: list[Any]) -> Any:
    is_complex = isinstance(kind, _LanesType) and kind.parts == 2
    return cgutils.pack_array(builder, _widen(parts, 2)) if is_complex else parts[0]


def _codegen(emit: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Numba code generation from a function of the builder and each argument's parts."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Loops here turn a handful of times. Unrolled, they spend longer deciding how to start.
        builder.function.attributes.add("optsize")
        wide, pairs = _wider(*signature.args), zip(signature.args, values, strict=True)
        parts = [_parts(context, builder, kind, value, wide) for kind, value in pairs]
        return _join(builder, signature.return_type, emit(builder, *parts))

    return codegen


@lower_cast(types.Number, _LanesType)
@lower_cast(_LanesType, _LanesType)
def _cast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _join(builder, target, _parts(context, builder, source, value, target))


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
    lambda a, b: _wider(a, b) if _wider(b).parts == 1 else None,
    lambda builder, a, b: [builder.fdiv(x, b[0]) for x in a],
)
for _operation, _symbol in ((operator.lt, "<"), (operator.gt, ">"), (operator.eq, "==")):
    _define(
        [_operation],
        lambda a, b: _MASK if _wider(a, b).parts == 1 else None,
        lambda builder, a, b, symbol=_symbol: [builder.fcmp_ordered(symbol, a[0], b[0])],
    )
_define([operator.and_], lambda _a, _b: _MASK, lambda builder, a, b: [builder.and_(a[0], b[0])])
type_callable(operator.neg)(lambda _context: lambda x: x if isinstance(x, _LanesType) else None)
lower_builtin(operator.neg, _LanesType)(
    _codegen(lambda builder, a: [builder.fneg(part, flags=_FUSE) for part in a])
)


@intrinsic
def lanes(_context: Any, x: Any) -> Any:
    """0 or 1 in every lane, in the least precision: it widens to whatever it meets."""
    return _wider(x)(x), _codegen(lambda _builder, a: a)


@intrinsic
def add_product(_context: Any, total: Any, x: Any, y: Any) -> Any:
    """``total + x y`` for complex x and y, in four fused steps where the operators take six.

    Each step waits for the one before, so it pays where several sums grow side by side.
    """

    def emit(builder: Any, t: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        re, im = _widen(t, 2)
        for x_part, y_part in ((0, 0), (0, 1), (1, 1), (1, 0)):
            term = builder.fmul(a[x_part], b[y_part], flags=_FUSE)
            if x_part != y_part:
                im = builder.fadd(im, term, flags=_FUSE)
            else:
                re = (builder.fsub if x_part else builder.fadd)(re, term, flags=_FUSE)
        return [re, im]

    return _wider(total, x, y)(total, x, y), _codegen(emit)


@intrinsic
def conj(_context: Any, x: Any) -> Any:
    """The complex conjugate."""
    return x(x), _codegen(lambda builder, a: [a[0], builder.fneg(a[1], flags=_FUSE)])


@intrinsic
def real(_context: Any, x: Any) -> Any:
    """The real part."""
    return _LanesType(1, x.bits)(x), _codegen(lambda _builder, a: a[:1])


@intrinsic
def abs2(_context: Any, x: Any) -> Any:
    """The squared magnitude."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        return [builder.fadd(*(builder.fmul(p, p, flags=_FUSE) for p in a), flags=_FUSE)]

    return _LanesType(1, x.bits)(x), _codegen(emit)


@intrinsic
def sqrt(_context: Any, x: Any) -> Any:
    """The square root of real lanes."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        kind = ir.FunctionType(x.vector, [x.vector])
        root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f{x.bits}")
        return [builder.call(root, a)]

    return x(x), _codegen(emit)


@intrinsic
def where(_context: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. This is how kernels branch on data."""

    def emit(builder: Any, m: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(m[0], x, y) for x, y in zip(a, b, strict=True)]

    kind = _wider(yes, no)
    return kind(_MASK, kind, kind), _codegen(emit)


@intrinsic
def count(_context: Any, mask: Any) -> Any:
    """How many lanes are true."""

    def emit(builder: Any, m: list[Any]) -> list[Any]:
        bits = builder.bitcast(m[0], ir.IntType(WIDTH))
        return [builder.ctpop(builder.zext(bits, ir.IntType(64)))]

    return types.int64(_MASK), _codegen(emit)


def _view(array: Any, parts: int) -> Any:
    bits = array.dtype.bitwidth
    viewed = types.Array(_LanesType(parts, bits), array.ndim - parts, "A")

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        target = context.make_array(viewed)(context, builder)
        context.populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[: viewed.ndim],
            strides=cgutils.unpack_tuple(builder, source.strides)[: viewed.ndim],
            itemsize=bits // 8 * WIDTH * parts,
            meminfo=None,  # The caller of the kernel keeps the memory alive.
        )
        return target._getvalue()

    return viewed(array), codegen


@intrinsic
def as_real(_context: Any, array: Any) -> Any:
    """View ``buffers.real(...)``, floats ``[..., WIDTH]``, as real lanes ``[...]``."""
    return _view(array, 1)


@intrinsic
def as_complex(_context: Any, array: Any) -> Any:
    """View ``buffers.complex(...)``, floats ``[..., 2, WIDTH]``, as complex lanes ``[...]``."""
    return _view(array, 2)
