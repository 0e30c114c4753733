"""Eight doubles at a time, for numba kernels.

LLVM will not vectorise a short loop, a recurrence or a call to `exp` by itself, and the solvers
consist of little else. `Lanes` is LLVM's own vector type, so it becomes whatever the processor
has: one AVX-512 register, two of AVX2 or four of NEON. Loads and stores are not bounds-checked:
give each array `WIDTH` spare entries.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from pathrisk.arrays import Floats

WIDTH = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)


class Lanes(Protocol):
    """`WIDTH` doubles, with arithmetic entry by entry. A plain float acts on every entry."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _call(builder: Any, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values)


def _constant(value: float) -> Any:
    return _DOUBLES([value] * WIDTH)


def _entrywise(build: Callable[..., Any], arity: int, result: Any = _LANES) -> Any:
    """A numba intrinsic that widens its arguments and emits `build(builder, *vectors)`."""

    def typed(*kinds: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return build(builder, *(_widen(builder, value) for value in values))

        return result(*(k if k == _LANES else types.float64 for k in kinds)), emit

    by_arity = {
        1: lambda context, a: typed(a),
        2: lambda context, a, b: typed(a, b),
        3: lambda context, a, b, c: typed(a, b, c),
    }
    return intrinsic(by_arity[arity])


def _define_operator(python: Any, instruction: str) -> None:
    """As one instruction in place. An overload would compile a function for each use of it."""
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    class Operator(ConcreteTemplate):  # type: ignore[misc]
        cases = tuple(_LANES(*pair) for pair in pairs)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_widen(builder, v) for v in values), flags=_FUSE)

    infer_global(python)(Operator)
    for pair in pairs:
        lower_builtin(python, *pair)(emit)


for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _DOUBLES.as_pointer())


def _load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8, typ=_DOUBLES)

    return (_LANES(array, types.intp), emit) if array.layout == "C" else None


def _load_one(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return _widen(builder, builder.load(builder.gep(data, [values[1]])))

    return (_LANES(array, types.intp), emit) if array.layout == "C" else None


def _store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _LANES), emit) if array.layout == "C" else None


def _transpose(typing: Any, source: Any, origin: Any, out: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def rows(kind: Any, array: Any, place: Any) -> list[Any]:
            first, stride = cgutils.unpack_tuple(builder, place)
            starts = (builder.add(first, builder.mul(stride, first.type(k))) for k in range(WIDTH))
            return [_address(context, builder, kind, array, start) for start in starts]

        square = [builder.load(at, align=8, typ=_DOUBLES) for at in rows(source, *values[:2])]
        for bit in (1, 2, 4):
            square = [_exchanged(builder, square, row, bit) for row in range(WIDTH)]
        for lanes, at in zip(square, rows(out, *values[2:]), strict=True):
            builder.store(lanes, at, align=8)
        return context.get_dummy_value()

    place = types.UniTuple(types.intp, 2)
    fits = source.layout == out.layout == "C"
    return (types.void(source, place, out, place), emit) if fits else None


def _exchanged(builder: Any, square: list[Any], row: int, bit: int) -> Any:
    """A row of a square in which one bit of the row's number and of the lane's change places."""
    lanes = [(lane & ~bit | row & bit) + WIDTH * bool(lane & bit) for lane in range(WIDTH)]
    mask = ir.VectorType(ir.IntType(32), WIDTH)(lanes)
    return builder.shuffle_vector(square[row & ~bit], square[row | bit], mask)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Lowest power first. Even and odd powers are summed side by side, which halves the wait."""
    square = builder.fmul(x, x)
    even, odd = (_horner(builder, square, coefficients[first::2]) for first in (0, 1))
    return _call(builder, "fmuladd", odd, x, even)


def _horner(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = _call(builder, "fmuladd", value, x, _constant(coefficient))
    return value


def _pick(builder: Any, test: Any, positive: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _constant(0.0)), positive, otherwise)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(r), |r| <= ln(2)/2, with 13 Taylor terms: good to 3e-16."""
    x = _smaller(builder, _constant(700.0), _larger(builder, _constant(-700.0), x))
    # Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
    rounder = _constant(1.5 * 2.0**52)
    shifted = _call(builder, "fmuladd", x, _constant(1 / math.log(2)), rounder)
    n = builder.fsub(shifted, rounder)
    for part_of_ln2 in (0.693145751953125, 1.4286068203094173e-06):
        x = _call(builder, "fmuladd", n, _constant(-part_of_ln2), x)
    exponent = builder.add(builder.bitcast(shifted, _INTEGERS), _INTEGERS([1023] * WIDTH))
    power = builder.bitcast(builder.shl(exponent, _INTEGERS([52] * WIDTH)), _DOUBLES)
    return builder.fmul(_polynomial(builder, x, [1 / math.factorial(k) for k in range(13)]), power)


@cache
def _mills_powers() -> list[float]:
    import numpy as np
    from scipy.special import erfcx

    def target(t: Floats) -> Any:
        return math.sqrt(math.pi / 2) * erfcx(4 * (1 / t - 1) / math.sqrt(2)) / t

    fit = np.polynomial.Chebyshev.interpolate(target, 19, domain=[0, 1])
    return [float(power) for power in np.polynomial.chebyshev.cheb2poly(fit.coef)]


def _mills(builder: Any, x: Any) -> Any:
    """Φ(-|x|) / φ(x), as t p(t) in t = 1 / (1 + |x| / 4), with p fitted here: good to 1e-13."""
    one = _constant(1.0)
    t = builder.fdiv(
        one, _call(builder, "fmuladd", _call(builder, "fabs", x), _constant(0.25), one)
    )
    centred = _call(builder, "fmuladd", t, _constant(2.0), _constant(-1.0))
    return builder.fmul(t, _polynomial(builder, centred, _mills_powers()))


def _normal_density(builder: Any, x: Any) -> Any:
    square = builder.fmul(x, builder.fmul(x, _constant(-0.5)))
    return builder.fmul(_exp(builder, square), _constant(1 / math.sqrt(2 * math.pi)))


def _normal_cdf(builder: Any, x: Any, density: Any) -> Any:
    tail = builder.fmul(density, _mills(builder, x))
    return _pick(builder, x, builder.fsub(_constant(1.0), tail), tail)


def _total(builder: Any, x: Any) -> Any:
    index = ir.IntType(32)
    for half in (4, 2, 1):
        partner = ir.VectorType(index, WIDTH)([lane ^ half for lane in range(WIDTH)])
        x = builder.fadd(x, builder.shuffle_vector(x, x, partner))
    return builder.extract_element(x, index(0))


def _leading(typing: Any, lanes: Any, positive: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(WIDTH)
        signs = builder.bitcast(builder.fcmp_ordered(">", values[0], _constant(0.0)), bits)
        others = builder.xor(signs, builder.sext(values[1], bits))
        return builder.zext(builder.cttz(others, cgutils.false_bit), ir.IntType(64))

    return types.int64(_LANES, types.boolean), emit


def _count_from(builder: Any, start: Any) -> Any:
    return builder.fadd(start, _DOUBLES([float(lane) for lane in range(WIDTH)]))


_Unary = Callable[[Lanes], Lanes]
_Binary = Callable[[Lanes, Lanes | float], Lanes]

load = cast(Callable[[Floats, int], Lanes], intrinsic(_load))
"""`WIDTH` entries of a contiguous array, from a flat index on."""
load_one = cast(Callable[[Floats, int], Lanes], intrinsic(_load_one))
"""One entry, in every lane."""
store = cast(Callable[[Floats, int, Lanes], None], intrinsic(_store))
transpose = cast(
    Callable[[Floats, tuple[int, int], Floats, tuple[int, int]], None], intrinsic(_transpose)
)
"""Copy a square of `WIDTH` rows, turned over. Each array comes with its first index and stride."""
splat = cast(Callable[[float], Lanes], _entrywise(lambda builder, x: x, 1))
count_from = cast(Callable[[float], Lanes], _entrywise(_count_from, 1))
"""start, start + 1, start + 2, ..."""
total = cast(Callable[[Lanes], float], _entrywise(_total, 1, types.float64))
pick = cast(Callable[[Lanes, Lanes | float, Lanes | float], Lanes], _entrywise(_pick, 3))
"""The second argument where the first is positive, and the third elsewhere."""
leading = cast(Callable[[Lanes, bool], int], intrinsic(_leading))
"""How many lanes, from the first on, are positive; or with False, are not."""
larger = cast(_Binary, _entrywise(_larger, 2))
smaller = cast(_Binary, _entrywise(_smaller, 2))
sqrt = cast(_Unary, _entrywise(lambda builder, x: _call(builder, "sqrt", x), 1))
exp = cast(_Unary, _entrywise(_exp, 1))
"""The exponential, with its argument held within ±700."""
normal_density = cast(_Unary, _entrywise(_normal_density, 1))
normal_cdf = cast(Callable[[Lanes, Lanes], Lanes], _entrywise(_normal_cdf, 2))
"""Φ(x), given x and `normal_density(x)`."""
