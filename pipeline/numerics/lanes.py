"""Lanes: 8 doubles or 16 singles that compiled code treats as one number.

The compiler vectorises only simple loops, and slowly. A kernel that is written for one problem, on
lanes, solves several at once. LLVM splits lanes into whatever registers the processor has.

Lanes take `+ - * /`, `abs`, `min` and `max`, with each other or a number. A comparison gives a
mask, which takes `& | ~`. All of this works inside compiled code only, and no index is checked.
`lane_math` has the exponential and the logarithm.
"""

import math
import operator
from collections.abc import Callable
from ctypes import addressof, c_char
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES, LINE = 8, 64
FUSE = ("contract",)
INDEX = ir.IntType(32)
at = np.uintp  # an unsigned index, which spares the test for a negative one


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"lanes({dtype} x {count})")

    @property
    def mask(self) -> "Lanes":
        return Lanes(types.boolean, self.count)


DOUBLES, SINGLES = Lanes(types.float64, LANES), Lanes(types.float32, 2 * LANES)
OF = {types.float64: DOUBLES, types.float32: SINGLES}


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def aligned_empty(*shape: int, dtype: Any = float) -> np.ndarray:
    """An array that starts on a cache line. Lanes that straddle two are slow to write and read."""
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -addressof(c_char.from_buffer(raw.data)) % LINE)


def aligned(*shape: int, dtype: Any = float) -> np.ndarray:
    """The same, of zeros."""
    zeros = aligned_empty(*shape, dtype=dtype)
    zeros.fill(0)
    return zeros


def in_lanes(values: np.ndarray) -> np.ndarray:
    """As doubles with the first axis last, and filled up to whole lanes with its last entry."""
    size, moved = len(values), np.moveaxis(values, 0, -1)
    filled = aligned(*moved.shape[:-1], size + -size % LANES)
    filled[..., :size], filled[..., size:] = moved, moved[..., -1:]
    return filled


def call(builder: Any, name: str, *values: Any) -> Any:
    """One of LLVM's own functions, lane by lane."""
    kind = values[0].type
    suffix = f"v{kind.count}f{64 if isinstance(kind.element, ir.DoubleType) else 32}"
    signature = ir.FunctionType(kind, [kind] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, values)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = context.get_value_type(kind)(ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), INDEX(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(INDEX, kind.count)(None))


def _common(*given: Any) -> Lanes | None:
    """The one kind of lanes among arguments that are otherwise numbers."""
    kinds = {kind for kind in given if not isinstance(kind, types.Number | types.Boolean)}
    return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), Lanes) else None


def _define(function: Any, arity: int, build: Callable[..., Any], compares: bool = False) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            kind = _common(*given) if len(given) == arity else None
            return kind and (kind.mask if compares else kind)(*given)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind: Any = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return build(builder, *(_spread(context, builder, *pair, kind) for pair in pairs))

    lower_builtin(function, *[Lanes] * arity)(lower)
    if arity == 2:
        lower_builtin(function, Lanes, types.Number)(lower)
        lower_builtin(function, types.Number, Lanes)(lower)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, 2, lambda b, x, y, code=_code: getattr(b, code)(x, y, flags=FUSE))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), 2, lambda b, x, y, c=_code: b.fcmp_ordered(c, x, y), True)
# As in Python, the first argument stands unless the second is beyond it, so a NaN there is kept.
_define(max, 2, lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))
_define(min, 2, lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
_define(abs, 1, lambda b, x: call(b, "fabs", x))
_define(operator.neg, 1, lambda b, x: b.fneg(x))
_define(operator.and_, 2, lambda b, x, y: b.and_(x, y))
_define(operator.or_, 2, lambda b, x, y: b.or_(x, y))
_define(operator.invert, 1, lambda b, x: b.not_(x))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of `array[index]`, which are a call's first two arguments."""
    (kind, given), index = signature.args[:2], values[1]
    array = context.make_array(kind)(context, builder, values[0])
    several = isinstance(given, types.BaseTuple)
    parts = zip(cgutils.unpack_tuple(builder, index), given, strict=True) if several else None
    indices = [context.cast(builder, *part, types.intp) for part in parts or [(index, given)]]
    return cgutils.get_item_pointer(context, builder, kind, array, indices)


def _held(array: Any, index: Any) -> Lanes | None:
    """The lanes that a C-contiguous array holds, if `index` has a number for each of its axes."""
    axes = len(index) if isinstance(index, types.BaseTuple) else 1
    fits = isinstance(array, types.Array) and array.layout == "C" and array.ndim == axes
    return OF.get(array.dtype) if fits else None


def _load(context: Any, array: Any, index: Any) -> Any:
    """The numbers from `array[index]` onwards."""

    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = target.get_value_type(kind)
        start = builder.bitcast(_address(target, builder, signature, values), vector.as_pointer())
        return builder.load(start, align=4, typ=vector)

    kind = _held(array, index)
    return kind and (kind(array, index), build)


def _load_singles(context: Any, array: Any, index: Any) -> Any:
    """Eight singles from `array[index]` onwards, as doubles."""

    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        start = builder.bitcast(_address(target, builder, signature, values), vector.as_pointer())
        return builder.fpext(
            builder.load(start, align=4, typ=vector), target.get_value_type(DOUBLES)
        )

    return (DOUBLES(array, index), build) if _held(array, index) == SINGLES else None


def _store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one number in every lane, from `array[index]` onwards."""

    def build(target: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _spread(target, builder, values[2], value, kind)
        start = _address(target, builder, signature, values)
        builder.store(vector, builder.bitcast(start, vector.type.as_pointer()), align=4)

    kind: Any = _held(array, index)
    return _common(kind, value) and (types.void(array, index, value), build)


def _gather(context: Any, array: Any, index: Any, offsets: Any) -> Any:
    """In each lane, the number `offsets` places after `array[index]`. They are rounded to zero."""

    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, found = _address(target, builder, signature, values), values[2]
        steps, element = builder.fptosi(found, ir.VectorType(INDEX, kind.count)), found.type.element
        for lane in map(INDEX, range(kind.count)):
            place = builder.gep(start, [builder.extract_element(steps, lane)], source_etype=element)
            found = builder.insert_element(found, builder.load(place, typ=element), lane)
        return found

    kind: Any = _held(array, index)
    return (kind(array, index, offsets), build) if kind == offsets else None


def _gather_rows(context: Any, table: Any, rows: Any) -> Any:
    """The eight columns of a `table` of doubles, each with its entry from `rows` in every lane."""

    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, eight = values[1].type, ir.VectorType(INDEX, LANES)
        start = target.make_array(table)(target, builder, values[0]).data
        start, steps = builder.bitcast(start, vector.as_pointer()), builder.fptosi(values[1], eight)
        places = (builder.extract_element(steps, INDEX(lane)) for lane in range(LANES))
        found = [
            builder.load(builder.gep(start, [place], source_etype=vector), align=4, typ=vector)
            for place in places
        ]
        for bit in (1, 2, 4):  # a transposition: swap this bit of the row and of the lane
            picks = [
                [(k & ~bit | own) + LANES * (k & bit > 0) for k in range(LANES)] for own in (0, bit)
            ]
            found = [
                builder.shuffle_vector(found[r & ~bit], found[r | bit], eight(picks[r & bit > 0]))
                for r in range(LANES)
            ]
        return target.make_tuple(builder, signature.return_type, found)

    fits = _held(table, types.UniTuple(types.intp, 2)) == rows == DOUBLES
    return (types.UniTuple(DOUBLES, LANES)(table, rows), build) if fits else None


def _splat(context: Any, number: Any) -> Any:
    """A number in every lane: singles for a `float32`, and doubles otherwise."""
    kind = OF.get(number, DOUBLES)
    return kind(number), lambda c, b, s, values: _spread(c, b, values[0], number, kind)


def _where(context: Any, mask: Any, yes: Any, no: Any) -> Any:
    def build(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (yes, no), strict=True)
        return builder.select(values[0], *(_spread(target, builder, *p, kind) for p in pairs))

    kind = DOUBLES if mask == DOUBLES.mask else SINGLES
    return (kind(mask, yes, no), build) if mask == kind.mask and _common(kind, yes, no) else None


def _floor(context: Any, x: Any) -> Any:
    return x(x), lambda c, b, s, values: call(b, "floor", values[0])


def _any_of(context: Any, mask: Any) -> Any:
    bits = ir.IntType(mask.count)
    return types.boolean(mask), lambda c, b, s, v: b.icmp_unsigned(
        "!=", b.bitcast(v[0], bits), bits(0)
    )


def _reduction(combine: Callable[..., Any]) -> Any:
    """By halves, in an order that is the same on every processor."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x = values[0]
        while half := x.type.count // 2:
            halves = (ir.VectorType(INDEX, half)(list(range(k, k + half))) for k in (0, half))
            x = combine(builder, *(builder.shuffle_vector(x, x, part) for part in halves))
        return builder.extract_element(x, INDEX(0))

    return intrinsic(lambda context, x: (x.dtype(x), build))


load: Any = intrinsic(_load)
load_singles: Any = intrinsic(_load_singles)
store: Any = intrinsic(_store)
gather: Any = intrinsic(_gather)
gather_rows: Any = intrinsic(_gather_rows)
splat: Any = intrinsic(_splat)
where: Any = intrinsic(_where)
floor: Any = intrinsic(_floor)
any_of: Any = intrinsic(_any_of)
total: Any = _reduction(lambda b, x, y: b.fadd(x, y))
largest: Any = _reduction(lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))
