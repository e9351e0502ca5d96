"""Functions too long to be written into every kernel. Each is compiled once, and then called.

The common ones are vector code. The others, and odd arguments, go lane by lane to SciPy or C.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
from scipy import special

from nbpss_core._likelihood import machine_code
from nbpss_core._likelihood.c_functions import ARGUMENTS, c_function
from nbpss_core._likelihood.llvm_instructions import ELEMENTARY, INLINE, WIDTH, Code

_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510, 43867 / 798]
# From here on, the asymptotic series are exact to rounding.
_LARGE = 10
# exp(y log x) loses about |y log x| units in the last place.
_MODEST_EXPONENT = 16.0


def _operator(name: str, reflected: bool = False) -> Callable[[_Vector, Any], _Vector]:
    if reflected:
        return lambda x, y: _Vector(x.code, y).apply(name, x)
    return lambda x, y: x.apply(name, y)


@attrs.frozen(eq=False)
class _Vector:
    """A register or a constant, with operators that write instructions."""

    code: Code
    value: Any

    def apply(self, name: str, *others: Any) -> _Vector:
        return _Vector(self.code, NATIVE[name](self.code, *map(_operand, (self, *others))))

    def where(self, chosen: Any, otherwise: Any) -> _Vector:
        return self.apply("where", chosen, otherwise)

    def rarely(self, chosen: Callable[[], _Vector], otherwise: _Vector) -> _Vector:
        """As `where`, but `chosen` only runs if some lane needs it."""
        code, slot = self.code, self.code.slot()
        code.store(otherwise.value, slot)
        with code.only_if(code.any(code.binary("fcmp une", self.value, 0.0))):
            code.store(self.where(chosen(), otherwise).value, slot)
        return _Vector(code, code.load(slot))

    def polynomial(self, coefficients: Sequence[float]) -> _Vector:
        return _Vector(self.code, self.code.polynomial(self.value, coefficients))

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("multiply")
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", reflected=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", reflected=True)
    __lt__, __gt__ = _operator("less"), _operator("greater")


def _operand(value: Any) -> str | float:
    value = value.value if isinstance(value, _Vector) else value
    return value if isinstance(value, str) else float(value)


def _sum(terms: Iterable[_Vector]) -> _Vector:
    return functools.reduce(operator.add, terms)


def _in_c(name: str, *arguments: _Vector) -> _Vector:
    code = arguments[0].code
    address = machine_code.shared(f"lanes of {name}", lambda: _lanes_source(name))
    return _Vector(code, code.call_address(address, [each.value for each in arguments]))


def _gammaln(x: _Vector) -> _Vector:
    """Stirling's series, or Taylor's around 2 with the recurrence, which is exact at both zeros."""
    whole = (x + 0.5).apply("floor")
    rest, small = x - whole, whole < _LARGE
    taylor = [(-1) ** k * float(special.zetac(k)) / k for k in range(2, 28)]
    near_two = rest * rest.polynomial([float(special.digamma(2.0)), *taylor])
    product = (whole < 1).where(x * (x + 1), (whole < 2).where(x, 1))
    for j in range(2, _LARGE - 1):
        product = product * (whole > j).where(rest + j, 1)
    log, inverse = small.where(product, x).apply("log"), 1 / x
    series = [b / (2 * n * (2 * n - 1)) for n, b in enumerate(_BERNOULLI, 1)]
    correction = inverse * (inverse * inverse).polynomial(series)
    stirling = (x - 0.5) * (log - 1) + (correction + (math.log(2 * math.pi) - 1) / 2)
    result = small.where((whole < 2).where(near_two - log, near_two + log), stirling)
    return (x < 0).rarely(lambda: _in_c("gammaln", x), result)


def _positive_polygamma(order: int, x: _Vector) -> _Vector:
    """An asymptotic series after ten steps of the recurrence, taken in pairs to save divisions."""
    small = x < _LARGE
    far = small.where(x + _LARGE, x)
    inverse = 1 / far
    square = inverse * inverse
    series = square.polynomial(
        [b * math.perm(2 * n + order - 1, order) / (2 * n) for n, b in enumerate(_BERNOULLI, 1)]
    )
    both = 2 * x + (_LARGE - 1)
    pairs = [1 / ((x + j) * (x + (_LARGE - 1 - j))) for j in range(_LARGE // 2)]
    if order == 0:
        steps = both * _sum(pairs)
        return far.apply("log") - (0.5 * inverse + square * series) - small.where(steps, 0)
    if order == 1:
        steps = _sum(pair * (both * both * pair - 2) for pair in pairs)
        return inverse + square * (0.5 + inverse * series) + small.where(steps, 0)
    steps = both * _sum(pair * pair * (both * both * pair - 3) for pair in pairs)
    return -1 * square * (1 + inverse + square * series) - 2 * small.where(steps, 0)


def _digamma(x: _Vector) -> _Vector:
    return (x < 0).rarely(lambda: _in_c("psi", x), _positive_polygamma(0, x))


def _polygamma(order: int, x: _Vector) -> _Vector:
    negative = x < 0
    direct = _positive_polygamma(order, negative.where(1 - x, x))

    def reflected() -> _Vector:
        cotangent = math.pi / _in_c("tan", math.pi * (x - (x + 0.5).apply("floor")))
        slope = math.pi**2 + cotangent * cotangent
        return slope - direct if order == 1 else direct - 2 * cotangent * slope

    return negative.rarely(reflected, direct)


def _tanh(x: _Vector) -> _Vector:
    grown = (2 * x.apply("absolute").apply("minimum", 20)).apply("expm1")
    return x.apply("sign") * grown / (grown + 2)


def _power(x: _Vector, y: _Vector) -> _Vector:
    exponent = y * x.apply("log")
    odd = (exponent.apply("absolute") < _MODEST_EXPONENT).apply("logical_not")
    # Ordinary lanes repeat one argument, which costs nothing.
    return odd.rarely(
        lambda: _in_c("power", odd.where(x, 1), odd.where(y, 1)), exponent.apply("exp")
    )


_VECTORISED: dict[str, Callable[..., _Vector]] = {
    "gammaln": _gammaln,
    "digamma": _digamma,
    "trigamma": functools.partial(_polygamma, 1),
    "tetragamma": functools.partial(_polygamma, 2),
    "tanh": _tanh,
    "power": _power,
    **{name: operator.methodcaller("apply", name) for name in ELEMENTARY},
}


def _vector_source(name: str, count: int) -> str:
    code = Code()
    arguments = [_Vector(code, code.load(code.pointer(f"%at{a}"))) for a in range(count)]
    code.store(_VECTORISED[name](*arguments).value, code.pointer("%result"))
    code.lines.append("ret void")
    return code.function("void", ["%result", *(f"%at{a}" for a in range(count))])


def _lanes_source(name: str) -> str:
    """A lane with the arguments of the one before it gets its result too."""
    function, count, code = c_function(name), ARGUMENTS[name], Code()
    code.lines += ["br label %lane", "lane:", "%offset = phi i64 [0, %entry], [%next, %keep]"]
    code.lines += ["%last = phi double [0.0, %entry], [%value, %keep]"]
    code.lines += [f"%old{a} = phi i64 [0, %entry], [%new{a}, %keep]" for a in range(count)]
    changed, passed = code.emit("icmp eq i64 %offset, 0"), []
    for a in range(count):
        pointer = code.pointer(code.emit(f"add i64 %at{a}, %offset"), "i64")
        code.lines.append(f"%new{a} = load i64, i64* {pointer}")
        changed = code.emit(f"or i1 {changed}, " + code.emit(f"icmp ne i64 %new{a}, %old{a}"))
        passed.append("double " + code.emit(f"bitcast i64 %new{a} to double"))
    passed += ["i32 0"] * function.from_cython
    kind = f"double ({', '.join(argument.split()[0] for argument in passed)})"
    code.lines += [f"br i1 {changed}, label %call, label %keep", "call:"]
    fresh = code.emit(f"call double {code.pointer(function.address, kind)}({', '.join(passed)})")
    code.lines += ["br label %keep", "keep:"]
    code.lines.append(f"%value = phi double [%last, %lane], [{fresh}, %call]")
    pointer = code.pointer(code.emit("add i64 %result, %offset"), "double")
    code.lines += [f"store double %value, double* {pointer}", "%next = add i64 %offset, 8"]
    more = code.emit(f"icmp ult i64 %next, {8 * WIDTH}")
    code.lines += [f"br i1 {more}, label %lane, label %done", "done:", "ret void"]
    return code.function("void", ["%result", *(f"%at{a}" for a in range(count))])


def _call(name: str, code: Code, *arguments: Any) -> str:
    if name not in _VECTORISED:
        return str(_in_c(name, *(_Vector(code, argument) for argument in arguments)).value)
    address = machine_code.shared(name, lambda: _vector_source(name, len(arguments)))
    return code.call_address(address, arguments)


# Every operation that a kernel can hold: with as many calls as can be, and with as few.
CALLED: dict[str, Callable[..., str]] = {
    **INLINE,
    **{name: functools.partial(_call, name) for name in (*ARGUMENTS, *_VECTORISED)},
}
NATIVE = CALLED | INLINE
