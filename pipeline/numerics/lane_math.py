"""The exponential, the logarithm and their kin on lanes. The C library's take one at a time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pipeline.numerics.lanes import DOUBLES, FUSE, SINGLES, where
from pipeline.numerics.machine_code import inlined

LN2 = math.log(2)
# By kind of lanes: numpy's types for the number and its bits, and the lowest exponent of e.
FORMATS: Any = {DOUBLES: (np.float64, np.int64, -700.0), SINGLES: (np.float32, np.int32, -86.0)}


EXP = {
    DOUBLES: [1 / math.factorial(n) for n in range(12)],
    SINGLES: [1 / math.factorial(n) for n in range(7)],
}
LOG = {
    DOUBLES: [2 / (2 * n + 1) for n in range(8)],
    SINGLES: [2 / (2 * n + 1) for n in range(4)],
}


def _tail_terms() -> list[float]:
    """Pr(normal > z) exp(z^2 / 2) (z + 4) as a polynomial in (z - 4) / (z + 4), for all z >= 0."""

    def scaled(t: np.ndarray) -> np.ndarray:
        z = 4 * (1 + t) / (1 - t)
        return np.asarray(erfcx(z / math.sqrt(2)) / 2 * (z + 4))

    return list(map(float, Chebyshev.interpolate(scaled, 19).convert(kind=Polynomial).coef))


def _series(builder: Any, x: Any, terms: Sequence[float]) -> Any:
    """Even and odd powers apart, which halves the chain of dependent steps."""

    def step(high: Any, by: Any, low: Any) -> Any:
        return builder.fadd(builder.fmul(high, by, flags=FUSE), low, flags=FUSE)

    square, sums = builder.fmul(x, x), []
    for part in (terms[1::2], terms[::2]):
        sums.append(_all(x.type, part[-1]))
        for term in part[-2::-1]:
            sums[-1] = step(sums[-1], square, _all(x.type, term))
    return step(sums[0], x, sums[1])


def _all(vector: Any, number: float) -> Any:
    return vector([number] * vector.count)


def _exp(context: Any, kind: Any) -> Any:
    """exp(x) to a relative 1e-13, for x up to 700. Below -700 it is zero.

    For singles: to 1e-5, up to 86, and zero below -86.
    """
    number, _, least = FORMATS[kind]
    info = np.finfo(number)

    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, real = values[0], values[0].type
        whole = ir.VectorType(ir.IntType(info.bits), kind.count)
        # Adding this rounds to an integer, and leaves the biased exponent in the lowest bits.
        magic = _all(real, 1.5 * 2**info.nmant + info.maxexp - 1)
        shifted = builder.fadd(builder.fmul(x, _all(real, 1 / LN2), flags=FUSE), magic, flags=FUSE)
        taken = builder.fmul(builder.fsub(shifted, magic), _all(real, LN2), flags=FUSE)
        series = _series(builder, builder.fsub(x, taken, flags=FUSE), EXP[kind])
        scale = builder.shl(builder.bitcast(shifted, whole), _all(whole, int(info.nmant)))
        tiny = builder.fcmp_ordered("<", x, _all(real, least))
        factors = (
            builder.select(tiny, real(None), f) for f in (series, builder.bitcast(scale, real))
        )
        return builder.fmul(*factors)

    return kind(kind), build


def _log(context: Any, kind: Any) -> Any:
    """ln x for a positive, finite and normal x: to an absolute 1e-13, or 1e-5 for singles."""
    number, integer, _ = FORMATS[kind]
    info, root_half = np.finfo(number), int(number(math.sqrt(0.5)).view(integer))

    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, whole = values[0].type, ir.VectorType(ir.IntType(info.bits), kind.count)
        bits, shift = builder.bitcast(values[0], whole), _all(whole, int(info.nmant))
        power = builder.ashr(builder.sub(bits, _all(whole, root_half)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), real)
        one = _all(real, 1.0)
        s = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        rest = builder.fmul(s, _series(builder, builder.fmul(s, s), LOG[kind]), flags=FUSE)
        twos = builder.fmul(builder.sitofp(power, real), _all(real, LN2), flags=FUSE)
        return builder.fadd(twos, rest, flags=FUSE)

    return kind(kind), build


exp_lanes: Any = intrinsic(_exp)
log_lanes: Any = intrinsic(_log)
_tail: Any = intrinsic(
    lambda context, t: (t(t), lambda c, b, s, x: _series(b, x[0], _tail_terms()))
)


@inlined
def normal_lanes(z: Any) -> tuple[Any, Any]:
    """The standard normal's density and distribution function, to a relative 1e-12."""
    bell, inverse = exp_lanes(-0.5 * z * z), 1 / (abs(z) + 4)
    tail = bell * inverse * _tail(1 - 8 * inverse)
    return bell * (1 / math.sqrt(2 * math.pi)), where(z < 0, tail, 1 - tail)


@inlined
def logit_lanes(gap: Any) -> tuple[Any, Any]:
    """The chance of an option that is `gap` ahead of another, and ln(1 + exp(gap))."""
    odds = exp_lanes(-abs(gap))
    return where(gap > 0, 1.0, odds) / (1 + odds), max(gap, 0.0) + log_lanes(1 + odds)
