"""Runs a NumPy-style function on a density matrix of symbols, to learn its graph."""

import functools
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ocp.formulas.graph import UNARY, Graph
from ocp.formulas.tape import Part, Tape, Untraceable, apply
from ocp.numerics import coordinates


def trace(function: Callable[[Any], Any], d: int) -> Graph:
    """The graph of the real part of `function` of a d×d state, in the state's coordinates."""
    tape = Tape(d * d)
    rho = np.empty((d, d), dtype=object)
    x = iter(tape.inputs)
    for i, j in zip(*np.triu_indices(d), strict=True):
        rho[i, j] = Symbol(next(x), 0.0 if i == j else next(x))
        rho[j, i] = rho[i, j].conjugate()
    return tape.graph(_symbol(np.asarray(function(rho.view(Symbols))).item()).re)


def is_traced(value: object) -> bool:
    array = np.asarray(value)
    return array.dtype == object and any(isinstance(entry, Symbol) for entry in array.flat)


def entropy(rho: Any) -> "Symbol":
    """The entropy of a Hermitian matrix of symbols."""
    entries = zip(*coordinates.entries(len(rho)), strict=True)
    picked = ((_symbol(rho[i, j]), imaginary) for i, j, imaginary in entries)
    return Symbol(apply("entropy", *(z.im if imaginary else z.re for z, imaginary in picked)))


def _binary(method: Callable[["Symbol", "Symbol"], "Symbol"], swap: bool = False) -> Any:
    def call(self: "Symbol", other: Any) -> Any:
        if not isinstance(other, Symbol | numbers.Number):
            return _array(np.frompyfunc(functools.partial(call, self), 1, 1)(other))
        return method(_symbol(other), self) if swap else method(self, _symbol(other))

    return call


def _add(a: "Symbol", b: "Symbol") -> "Symbol":
    return Symbol(a.re + b.re, a.im + b.im)


def _subtract(a: "Symbol", b: "Symbol") -> "Symbol":
    return Symbol(a.re - b.re, a.im - b.im)


def _multiply(a: "Symbol", b: "Symbol") -> "Symbol":
    return Symbol(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


def _divide(a: "Symbol", b: "Symbol") -> "Symbol":
    if b.im == 0:
        return Symbol(a.re / b.re, a.im / b.re)
    return _divide(a * b.conjugate(), Symbol(b.re * b.re + b.im * b.im))


def _power(a: "Symbol", b: "Symbol") -> "Symbol":
    exponent = b.re if b.im == 0 and isinstance(b.re, float) else math.nan
    if exponent == 0.5:
        return _sqrt(a)
    if exponent.is_integer() and abs(exponent) <= 64:
        count = int(abs(exponent))
        power = math.prod([a * a] * (count // 2) + [a] * (count % 2), start=Symbol(1.0))
        return power if exponent >= 0 else 1 / power
    return Symbol(apply("power", a.re, b.re)) if a.im == b.im == 0 else _exp(b * _log(a))


def _angle(z: "Symbol") -> "Symbol":
    return Symbol(apply("arctan2", z.im, z.re))


def _sqrt(z: "Symbol") -> "Symbol":
    return Symbol(apply("sqrt", z.re)) if z.im == 0 else _exp(_log(z) / 2)


def _log(z: "Symbol") -> "Symbol":
    return Symbol(apply("log", z.re)) if z.im == 0 else _log(abs(z)) + 1j * _angle(z)


def _exp(z: "Symbol") -> "Symbol":
    return Symbol(apply("exp", z.re)) * Symbol(apply("cos", z.im), apply("sin", z.im))


def _of_reals(name: str) -> Callable[..., "Symbol"]:
    """An operation on real parts. The check against the plain function shows if that is wrong."""
    return lambda *values: Symbol(apply(name, *(value.re for value in values)))


def _through_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    plain = [np.asarray(_each(_symbol, value), dtype=object) for value in inputs]
    if "out" in options:
        options["out"] = tuple(np.asarray(array) for array in options["out"])
    if ufunc.__name__ in _UFUNCS:
        function = _UFUNCS[ufunc.__name__]
        ufunc = np.frompyfunc(lambda *values: function(*map(_symbol, values)), ufunc.nin, 1)
        if method == "reduce" and options.get("axis", 0) is None:
            plain, options["axis"] = [plain[0].ravel()], 0
    elif ufunc.__name__ not in _ARITHMETIC:
        raise Untraceable(f"it uses numpy.{ufunc.__name__}")
    return _array(getattr(ufunc, method)(*plain, **options))


def _through_function(_: Any, function: Any, types: Any, args: Any, options: Any) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*args, **options)
    if function.__module__.startswith("numpy.linalg") and function.__name__ not in _PRODUCTS:
        raise Untraceable(f"it uses numpy.linalg.{function.__name__}")
    return _array(
        np.ndarray.__array_function__(np.empty(0), function, (np.ndarray,), args, options)
    )


class Symbol:
    """A complex number whose parts are recorded."""

    __slots__ = ("im", "re")

    def __init__(self, re: Part, im: Part = 0.0) -> None:
        self.re, self.im = re, im

    @property
    def real(self) -> "Symbol":
        return Symbol(self.re)

    @property
    def imag(self) -> "Symbol":
        return Symbol(self.im)

    def conjugate(self) -> "Symbol":
        return Symbol(self.re, -self.im)

    def item(self) -> "Symbol":
        return self

    def __neg__(self) -> "Symbol":
        return Symbol(-self.re, -self.im)

    def __abs__(self) -> "Symbol":
        if self.im == 0:
            return Symbol(apply("fabs", self.re))
        return Symbol(apply("sqrt", self.re * self.re + self.im * self.im))

    def __float__(self) -> NoReturn:
        raise Untraceable("it makes a Python number of an entry, as float() and math functions do")

    def __bool__(self, *_: object) -> NoReturn:
        raise Untraceable("it compares values, as if, max and min do; numpy.maximum can be traced")

    conj, __pos__, __complex__, __int__ = conjugate, item, __float__, __float__
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__
    __add__, __radd__ = _binary(_add), _binary(_add, swap=True)
    __sub__, __rsub__ = _binary(_subtract), _binary(_subtract, swap=True)
    __mul__, __rmul__ = _binary(_multiply), _binary(_multiply, swap=True)
    __truediv__, __rtruediv__ = _binary(_divide), _binary(_divide, swap=True)
    __pow__, __rpow__ = _binary(_power), _binary(_power, swap=True)
    __array_ufunc__, __array_function__ = _through_ufunc, _through_function


class Symbols(np.ndarray):
    """An array of symbols. NumPy's own `real` and `imag` take any object for a real number."""

    __array_ufunc__ = _through_ufunc
    __array_function__ = _through_function  # type: ignore[assignment]

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return _each(lambda z: z.real, self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return _each(lambda z: z.imag, self)


def _symbol(value: Any) -> Symbol:
    if isinstance(value, Symbol):
        return value
    return Symbol(complex(value).real, complex(value).imag)


def _array(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def _each(function: Callable[[Symbol], Symbol], values: Any) -> Any:
    return _array(np.frompyfunc(lambda z: function(_symbol(z)), 1, 1)(np.asarray(values)))


def _norm(values: Any, ord: Any = None) -> Symbol:
    if ord not in (None, "fro") and (ord, np.ndim(values)) != (2, 1):
        raise Untraceable(f"it uses numpy.linalg.norm of order {ord!r}")
    squares = ((z * z.conjugate()).real for z in map(_symbol, np.ravel(values)))
    return _sqrt(sum(squares, start=Symbol(0.0)))


def _clip(values: Any, low: Any, high: Any) -> Any:
    values = values if low is None else np.maximum(values, low)
    return values if high is None else np.minimum(values, high)


def _determinant(matrix: Any) -> Symbol:
    """By the Faddeev–LeVerrier recurrence, which divides by no entry."""
    product, coefficient = 0 * matrix, Symbol(1.0)
    for k in range(1, len(matrix) + 1):
        product = matrix @ (product + coefficient * np.eye(len(matrix)))
        coefficient = -np.trace(product) / k
    return coefficient * (-1) ** len(matrix)


_ARITHMETIC = ("add", "subtract", "multiply", "divide", "power", "negative", "positive", "matmul")
_PRODUCTS = ("matrix_power", "multi_dot", "trace", "diagonal", "matmul", "outer")
_UFUNCS: dict[str, Callable[..., Symbol]] = {
    name: _of_reals(name)
    for name in (*UNARY, "maximum", "minimum", "arctan2")
    if name != "negative"
} | {
    "absolute": abs,
    "conjugate": Symbol.conjugate,
    "square": lambda z: z * z,
    "reciprocal": lambda z: 1 / z,
    "float_power": operator.pow,
    "hypot": lambda a, b: _sqrt(a * a + b * b),
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
    "log2": lambda z: _log(z) / math.log(2),
    "log10": lambda z: _log(z) / math.log(10),
    "log1p": lambda z: _log(1 + z),
    "expm1": lambda z: _exp(z) - 1,
    "fmax": _of_reals("maximum"),
    "fmin": _of_reals("minimum"),
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.angle: lambda z: _each(_angle, z),
    np.clip: _clip,
    np.real_if_close: lambda z: z,
    np.linalg.norm: _norm,
    np.linalg.det: _determinant,
}
