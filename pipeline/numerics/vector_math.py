"""Arithmetic for numba loops that the compiler would otherwise do one number at a time.

The C library's exponential and logarithm are opaque calls, and the compiler leaves short loops of
unknown length unvectorised.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
LN2 = 0.6931471805599453
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# An unsigned index spares the test for a negative one, which would stop vectorisation.
at = np.uintp


@intrinsic
def _as_float(context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda c, b, s, a: b.bitcast(a[0], ir.DoubleType())


@intrinsic
def _as_bits(context: Any, number: Any) -> Any:
    return types.int64(types.float64), lambda c, b, s, a: b.bitcast(a[0], ir.IntType(64))


@njit(fastmath=True, error_model="numpy", forceinline=True)
def exp_negative(x: float) -> float:
    """exp(x) for finite x <= 0, to a relative 1e-13. Below -700 it is zero."""
    clipped = max(x, -700.0)
    power = int(clipped / LN2 - 0.5)
    r = clipped - power * LN2
    high = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800)))
    series = 1 + r * (
        1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * high)))))
    )
    return series * _as_float((power + 1023) << 52) if x > -700.0 else 0.0  # type: ignore


@njit(fastmath=True, error_model="numpy", forceinline=True)
def log_positive(x: float) -> float:
    """ln x for finite x above 1e-307, to an absolute 1e-13."""
    bits = _as_bits(x)  # type: ignore
    power = (bits - ROOT_HALF_BITS) >> 52
    mantissa = _as_float(bits - (power << 52))
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    high = 1 / 9 + t * (1 / 11 + t * (1 / 13 + t / 15))
    return power * LN2 + 2 * s * (1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * high))))


@intrinsic
def _add_row(context: Any, out: Any, row: Any, scale: Any, source: Any, other: Any) -> Any:
    if not out == source == types.float64[:, ::1]:
        return None

    def build(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
        to, of = (target.make_array(out)(target, builder, arguments[i]) for i in (0, 3))
        steps = builder.udiv(builder.extract_value(to.shape, 1), index(LANES))
        factor = lanes(ir.Undefined)
        for lane in range(LANES):
            factor = builder.insert_element(factor, arguments[2], index(lane))
        with cgutils.for_range(builder, steps) as loop:
            left, right = (
                builder.gep(
                    builder.bitcast(array.data, lanes.as_pointer()),
                    [builder.add(builder.mul(arguments[i], steps), loop.index)],
                    source_etype=lanes,
                )
                for array, i in ((to, 1), (of, 4))
            )
            product = builder.fmul(factor, builder.load(right, align=8, typ=lanes))
            total = builder.fadd(builder.load(left, align=8, typ=lanes), product)
            builder.store(total, left, align=8)

    return types.void(out, types.int64, types.float64, source, types.int64), build


# add_row(out, i, scale, source, j) does out[i] += scale * source[j], inside compiled code only.
# Both arrays must be C-contiguous and of one width, a multiple of LANES. Nothing checks the rows.
add_row: Any = _add_row
