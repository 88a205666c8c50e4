"""Eight doubles as one value, for compiled code.

The hot loops are short and triangular, which defeats automatic vectorisation. `Lanes` maps to
LLVM's `<8 x double>`, which becomes one AVX-512, two AVX2 or four NEON registers. It supports
`+`, `-`, `*`, `/` and the functions below, and any operand may be a plain float. Nothing is
reassociated, so a formula gives the same bits wherever it is inlined.

`load`, `store` and `broadcast` index a C-contiguous array as if it were flat, without bounds
checks: arrays carry `LANES` elements of padding.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
Lanes = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="river_tpmoe.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _constant(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_constant(0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _call(builder: Any, name: str, *args: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(args))
    name = f"llvm.{name}.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, sig, args: emit(builder, *(_widen(builder, a) for a in args))


def _define_operator(symbol: Any, instruction: str) -> None:
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]
    type_callable(symbol)(lambda context: lambda a, b: _lanes if (a, b) in operands else None)
    for pair in operands:
        lower_builtin(symbol, *pair)(_lowering(lambda b, x, y: getattr(b, instruction)(x, y)))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = _constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _call(builder, "fmuladd", total, x, _constant(coefficient))
    return total


def _decay(builder: Any, x: Any, most: float = 40.0) -> Any:
    cap = _constant(most)
    x = builder.select(builder.fcmp_ordered(">", x, cap), cap, x)
    shifted = _call(builder, "fmuladd", x, _constant(-1 / math.log(2)), _constant(_ROUNDER))
    halvings = builder.fsub(shifted, _constant(_ROUNDER))
    rest = _call(builder, "fmuladd", halvings, _constant(math.log(2)), x)
    square = builder.fmul(rest, rest)
    even = _polynomial(builder, square, [1 / math.factorial(k) for k in range(0, 12, 2)])
    odd = _polynomial(builder, square, [-1 / math.factorial(k) for k in range(1, 12, 2)])
    series = _call(builder, "fmuladd", odd, rest, even)
    exponent = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS([52] * LANES))
    scaled = builder.add(builder.bitcast(series, _INTEGERS), exponent)
    return builder.bitcast(scaled, _DOUBLES)


def _log1p(builder: Any, x: Any) -> Any:
    """1 + x is 2^k (1 + s) / (1 - s), with s small enough for the series of its atanh."""
    one, total = _constant(1.0), builder.fadd(x, _constant(1.0))
    bits = builder.bitcast(total, _INTEGERS)
    above = builder.sub(bits, builder.bitcast(_constant(math.sqrt(0.5)), _INTEGERS))
    k = builder.ashr(above, _INTEGERS([52] * LANES))
    rest = builder.bitcast(builder.sub(bits, builder.shl(k, _INTEGERS([52] * LANES))), _DOUBLES)
    small = builder.icmp_signed("==", k, _INTEGERS([0] * LANES))
    excess = builder.select(small, x, builder.fsub(rest, one))
    s = builder.fdiv(excess, builder.fadd(excess, _constant(2.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(9)])
    whole = builder.fmul(builder.sitofp(k, _DOUBLES), _constant(math.log(2)))
    return _call(builder, "fmuladd", s, series, whole)


def _sin_squared(builder: Any, x: Any) -> Any:
    nearest = builder.fsub(builder.fadd(x, _constant(_ROUNDER)), _constant(_ROUNDER))
    angle = builder.fmul(builder.fsub(x, nearest), _constant(math.pi))
    square = builder.fmul(angle, angle)
    sinc = _polynomial(builder, square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
    return builder.fmul(square, builder.fmul(sinc, sinc))


def _sub_product(builder: Any, a: Any, b: Any, c: Any) -> Any:
    # Negating an operand of `fmuladd` instead would double the instructions in the inner loop.
    return builder.fsub(a, builder.fmul(b, c, flags=["contract"]), flags=["contract"])


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, x: (_lanes(x), _lowering(emit)))


def _ternary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda context, a, b, c: (_lanes(a, b, c), _lowering(emit)))


splat = _unary(lambda builder, x: x)
absolute = _unary(lambda builder, x: _call(builder, "fabs", x))
sqrt = _unary(lambda builder, x: _call(builder, "sqrt", x))
#: exp(-x) for x >= 0, to 1e-14. It stops at exp(-40), which keeps slow subnormals away.
decay = _unary(_decay)
#: exp(x) for x up to 700, to 1e-13. It stops at exp(-700).
exp = _unary(lambda builder, x: _decay(builder, builder.fneg(x), 700.0))
#: log(1 + x) for x >= 0, to 1e-15. Infinity gives 710.
log1p = _unary(_log1p)
#: sin(pi x) squared.
sin_squared = _unary(_sin_squared)
#: a + b c, and a - b c.
add_product = _ternary(lambda builder, a, b, c: _call(builder, "fmuladd", b, c, a))
sub_product = _ternary(_sub_product)
minimum: Any = intrinsic(
    lambda context, a, b: (
        _lanes(a, b),
        _lowering(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y)),
    )
)


def _total(builder: Any, x: Any) -> Any:
    parts = [builder.extract_element(x, ir.IntType(32)(lane)) for lane in range(LANES)]
    while len(parts) > 1:
        parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


#: The sum of the lanes, as a plain float.
total: Any = intrinsic(lambda context, x: (types.float64(x), _lowering(_total)))


def _address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.gep(context.make_array(sig.args[0])(context, builder, args[0]).data, [args[1]])


def _load(context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, sig, args), _DOUBLES.as_pointer())
        return builder.load(pointer, align=8)

    return _lanes(array, types.intp), emit


def _broadcast(context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _widen(builder, builder.load(_address(context, builder, sig, args)))

    return _lanes(array, types.intp), emit


def _store(context: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, sig, args), _DOUBLES.as_pointer())
        builder.store(args[2], pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), emit


load: Any = intrinsic(_load)
broadcast: Any = intrinsic(_broadcast)
store: Any = intrinsic(_store)
