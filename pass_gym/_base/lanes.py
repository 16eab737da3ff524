"""`Lanes`: sixteen floats that compiled code treats as one number.

The loops of this package are too short for the compiler's own vectoriser (16 waveguides, 100
candidates), so they say it outright. Lanes support + - * / with each other and with scalars. They are
LLVM's portable vector type, which becomes whatever instructions the running CPU has.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pass_gym._base.arrays import Array

WIDTH = 16
Lanes = Any
Values = Sequence[ir.Value]
Lowering = tuple[Signature, Callable[..., ir.Value]] | None
"""An intrinsic returns its signature and the function that emits its code, or None for types that it refuses.
"""
_INT = ir.IntType(32)


def padded(count: int) -> int:
    """`count` rounded up to whole lanes: the length of any axis that `load` or `store` runs along."""
    return -(-count // WIDTH) * WIDTH


class _LanesType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _convert(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, source: types.Type, target: _LanesType
) -> ir.Value:
    vector = context.get_value_type(target)
    if source == target:
        return value
    if isinstance(source, _LanesType):
        return (builder.fptrunc if target.dtype == types.float32 else builder.fpext)(value, vector)
    first = builder.insert_element(vector(None), context.cast(builder, value, source, target.dtype), _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)(None))


def _operands(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
) -> list[ir.Value]:
    pairs = zip(args, signature.args, strict=True)
    return [_convert(context, builder, value, kind, signature.return_type) for value, kind in pairs]


def _lanes_among(*kinds: types.Type) -> _LanesType | None:
    """The type of a result; float32 and float64 lanes mix only through `cast`."""
    lanes = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return next(iter(lanes)) if len(lanes) == 1 and isinstance(next(iter(lanes)), _LanesType) else None


def _register(symbol: Callable[..., object], instruction: str) -> None:
    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return getattr(builder, instruction)(
            *_operands(context, builder, signature, args), flags=["contract"]
        )

    type_callable(symbol)(lambda context: lambda a, b: _lanes_among(a, b))
    for pair in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(symbol, *pair)(lower)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _register(getattr(operator, _name), _instruction)
    _register(getattr(operator, "i" + _name), _instruction)


def _pointer(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
    kind, index_kind = signature.args[:2]
    entries = zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True)
    index = [context.cast(builder, value, source, types.intp) for value, source in entries]
    array = context.make_array(kind)(context, builder, args[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, context.get_value_type(_LanesType(kind.dtype)).as_pointer())


@intrinsic
def load(typing: Context, array: types.Type, index: types.Type) -> Lowering:
    """The lanes that start at `array[index]` and run along the last axis; `index` is a tuple."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_pointer(context, builder, signature, args), align=4, typ=vector)

    return (_LanesType(array.dtype)(array, index), lower) if array.layout == "C" else None


@intrinsic
def store(typing: Context, array: types.Type, index: types.Type, value: types.Type) -> Lowering:
    """The reverse of `load`; a scalar fills all lanes."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        lanes = _convert(context, builder, args[2], value, _LanesType(array.dtype))
        builder.store(lanes, _pointer(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), lower) if array.layout == "C" else None


@intrinsic
def cast(typing: Context, value: types.Type, like: types.Type) -> Lowering:
    """A scalar or lanes as lanes with the precision of `like`, which is an array or lanes."""
    result = _LanesType(like.dtype)
    return result(value, like), lambda context, builder, _, args: _convert(
        context, builder, args[0], value, result
    )


@intrinsic
def count_from(typing: Context, first: types.Type) -> Lowering:
    """float64 lanes holding first, first + 1, ..."""
    result = _LanesType(types.float64)

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        steps = context.get_value_type(result)([float(lane) for lane in range(WIDTH)])
        return builder.fadd(_convert(context, builder, args[0], first, result), steps)

    return result(first), lower


@intrinsic
def where_less(
    typing: Context, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> Lowering:
    """`then if a < b else otherwise` in each lane."""

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        left, right, *choices = _operands(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    result = _lanes_among(a, b, then, otherwise)
    return None if result is None else (result(a, b, then, otherwise), lower)


def _elementwise(name: str) -> Any:
    def function(typing: Context, value: types.Type) -> Lowering:
        def lower(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            kind = ir.FunctionType(args[0].type, [args[0].type])
            symbol = f"llvm.{name}.v{WIDTH}f{value.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

        return value(value), lower

    return intrinsic(function)


def _reduction(combine: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> Any:
    def function(typing: Context, value: types.Type) -> Lowering:
        def lower(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
        ) -> ir.Value:
            lanes = args[0]
            while (half := lanes.type.count // 2) >= 1:
                masks = (ir.VectorType(_INT, half)(list(range(at, at + half))) for at in (0, half))
                lanes = combine(builder, *(builder.shuffle_vector(lanes, lanes, mask) for mask in masks))
            return builder.extract_element(lanes, _INT(0))

        return value.dtype(value), lower

    return intrinsic(function)


sqrt, rint, exp, log = (_elementwise(name) for name in ("sqrt", "rint", "exp", "log"))
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def cos_sin(typing: Context, turns: types.Type) -> Lowering:
    """cos and sin of 2π·turns for |turns| ≤ 1/2, within 1e-13 in float64 and 5e-5 in float32."""
    degree = 4 if turns.dtype == types.float32 else 9

    def series(function: Callable[[Array], Array]) -> list[float]:
        fit = np.polynomial.Chebyshev.interpolate(lambda s: function(np.sqrt(s)), degree, domain=[0, 0.25])
        return list(fit.convert(kind=np.polynomial.Polynomial).coef[::-1])

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        square = builder.fmul(args[0], args[0])

        def horner(coefficients: list[float]) -> ir.Value:
            value, *rest = (square.type([float(c)] * WIDTH) for c in coefficients)
            for term in rest:
                value = builder.fadd(
                    builder.fmul(value, square, flags=["contract"]), term, flags=["contract"]
                )
            return value

        cos = horner(series(lambda t: np.cos(2 * np.pi * t)))
        sin = builder.fmul(args[0], horner(series(lambda t: np.sin(2 * np.pi * t) / t)))
        return context.make_tuple(builder, signature.return_type, [cos, sin])

    return types.UniTuple(turns, 2)(turns), lower


@intrinsic
def split(typing: Context, value: types.Type) -> Lowering:
    """m and e such that a positive value is m·2ᵉ, with √½ ≤ m < √2."""
    bits = value.dtype.bitwidth

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        whole = ir.VectorType(ir.IntType(bits), WIDTH)
        shift = whole([23 if bits == 32 else 52] * WIDTH)
        root = whole([int(np.array(0.5**0.5, f"f{bits // 8}").view(f"i{bits // 8}"))] * WIDTH)
        raw = builder.bitcast(args[0], whole)
        exponent = builder.ashr(builder.sub(raw, root), shift)
        mantissa = builder.bitcast(builder.sub(raw, builder.shl(exponent, shift)), args[0].type)
        short = builder.trunc(exponent, ir.VectorType(_INT, WIDTH))
        return context.make_tuple(
            builder, signature.return_type, [mantissa, builder.sitofp(short, args[0].type)]
        )

    return types.UniTuple(value, 2)(value), lower
