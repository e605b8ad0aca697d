"""Scalar functions that vectorise inside a kernel's loops, and give the same bits on every CPU.

Calls into the C library do neither. Each function keeps its argument's type, where Numba would
widen it to 64 bits and so use a fraction of each vector.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, types

at = np.uintp
"""Marks an index as not negative. Numba's test for one that is stops a loop from vectorising."""

# Callers do not pass the first argument, which Numba's annotation would have them do.
_intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic

_EXP2_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in range(7))
_ATANH_SERIES = tuple(2 / math.log(2) / k for k in range(1, 11, 2))


@_intrinsic
def count_bits(_context: Any, value: Any) -> Any:
    """How many bits of an integer are set."""
    return value(value), lambda _context, builder, _signature, args: builder.ctpop(*args)


@_intrinsic
def distance(_context: Any, first: Any, second: Any) -> Any:
    """`|first - second|` for two floats or two unsigned integers."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        a, b = args
        if isinstance(first, types.Float):
            return _call(builder, "llvm.fabs", builder.fsub(a, b))
        above = builder.icmp_unsigned(">", a, b)
        return builder.sub(builder.select(above, a, b), builder.select(above, b, a))

    return first(first, first), generate


@_intrinsic
def exp2(_context: Any, value: Any) -> Any:
    """`2**value` to 2e-7 of itself; 0 for NaN and below the smallest normal float."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        real, whole, layout = _types(context, value)
        bias = layout.maxexp - 1
        x = builder.select(builder.fcmp_ordered(">", args[0], real(bias)), real(bias), args[0])
        # Adding this rounds to a whole number, and leaves it, biased, in the lowest bits.
        rounder = real(1.5 * 2**layout.nmant + bias)
        rounded = builder.fadd(x, rounder)
        power = builder.shl(builder.bitcast(rounded, whole), whole(layout.nmant))
        rest = _polynomial(builder, _EXP2_SERIES, builder.fsub(x, builder.fsub(rounded, rounder)))
        result = builder.fmul(rest, builder.bitcast(power, real))
        return builder.select(
            builder.fcmp_ordered(">", x, real(layout.minexp + 1)), result, real(0)
        )

    return value(value), generate


@_intrinsic
def log2(_context: Any, value: Any) -> Any:
    """The binary logarithm of a positive, normal float, to 1e-9 and the rounding of its type."""

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        real, whole, layout = _types(context, value)
        bits, places = builder.bitcast(args[0], whole), whole(layout.nmant)
        # The mantissa is taken between the roots of 1/2 and 2, where the series is shortest.
        exponent = builder.ashr(builder.sub(bits, builder.bitcast(real(0.5**0.5), whole)), places)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, places)), real)
        z = builder.fdiv(builder.fsub(mantissa, real(1)), builder.fadd(mantissa, real(1)))
        rest = builder.fmul(z, _polynomial(builder, _ATANH_SERIES, builder.fmul(z, z)))
        return builder.fadd(builder.sitofp(exponent, real), rest)

    return value(value), generate


def _types(context: Any, value: Any) -> tuple[Any, Any, Any]:
    """A float's LLVM type, that of an integer as wide, and the layout of its bits."""
    whole = types.Integer.from_bitwidth(value.bitwidth)
    return context.get_value_type(value), context.get_value_type(whole), np.finfo(value.name)


def _polynomial(builder: Any, coefficients: tuple[float, ...], x: Any) -> Any:
    result = x.type(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = builder.fadd(builder.fmul(result, x), x.type(coefficient))
    return result


def _call(builder: Any, name: str, value: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic(name, [value.type]), [value])
