"""Real functions of time that are not yet signals: Python functions, and arithmetic on them.

Arithmetic on numbers and formulas gives a formula, which keeps its structure. Anything else is
`Computed`, and becomes a table once the final time is known.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ocp import formulas
from ocp.errors import InputError, show
from ocp.formulas import Table
from ocp.numerics.arrays import Complex, Real

# A part of a complex number below this share of its modulus is rounding.
_ROUNDING = 1e-14


class Function:
    """A Python function of t, called for many times at once. Its values may be complex."""

    def __init__(self, function: Callable[[float], Any]) -> None:
        self.function, self.single_precision = function, False
        self._last: tuple[Real, Complex] | None = None

    def at(self, times: Real) -> Complex:
        # The real part, the imaginary part and the modulus all ask for the same times.
        last = self._last
        if last is None or last[0] is not times:
            self._last = last = times, self._called(times)
        return last[1]

    def _called(self, times: Real) -> Complex:
        found = []
        try:
            with np.errstate(all="ignore"):
                for time in times.tolist():
                    found.append(self.function(time))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError("", f"the function failed at t = {time:g} with {cause}") from error
        try:
            values = np.array(found, dtype=complex).reshape(len(times))
        except (TypeError, ValueError):
            raise InputError("", f"the function must give a number, not {show(found[0])}") from None
        if (wrong := ~np.isfinite(values)).any():
            place = f"gave {show(found[wrong.argmax()])} at t = {times[wrong.argmax()]:g}"
            raise InputError("", f"the function {place}, but must be finite")
        kinds = {str(getattr(value, "dtype", "")) for value in found[:: 1 + len(found) // 64]}
        self.single_precision |= bool(kinds & {"float32", "complex64"})
        return values


@dataclass(frozen=True, eq=False)
class Computed:
    """An `operation` on the values of the `operands`."""

    operation: Callable[..., Real]
    operands: tuple[Any, ...]


Amplitude: TypeAlias = float | str | Table | Computed


class Coefficient(NamedTuple):
    """A complex function of time."""

    real: Amplitude
    imag: Amplitude = 0.0

    @classmethod
    def of_function(cls, function: Callable[[float], Any]) -> "Coefficient":
        called = (Function(function),)
        return cls(Computed(_real_part, called), Computed(_imaginary_part, called))

    def conj(self) -> "Coefficient":
        return Coefficient(self.real, product(-1.0, self.imag))

    def plus(self, other: "Coefficient") -> "Coefficient":
        return Coefficient(total(self.real, other.real), total(self.imag, other.imag))

    def times(self, other: "Coefficient") -> "Coefficient":
        (a, b), (c, d) = self, other
        return Coefficient(
            total(product(a, c), product(-1.0, product(b, d))), total(product(a, d), product(b, c))
        )

    def squared_modulus(self) -> Amplitude:
        return total(product(self.real, self.real), product(self.imag, self.imag))


def real_function(function: Callable[[float], Any]) -> Computed:
    """A function whose values are refused unless they are real."""
    return Computed(_all_real, (Function(function),))


def total(a: Amplitude, b: Amplitude) -> Amplitude:
    if a == 0 or b == 0:
        return b if a == 0 else a
    return _joined(np.add, "+", a, b)


def product(a: Amplitude, b: Amplitude) -> Amplitude:
    if a == 0 or b == 0:
        return 0.0
    if a == 1 or b == 1:
        return b if a == 1 else a
    return f"({a})**2" if isinstance(a, str) and a == b else _joined(np.multiply, "*", a, b)


def values(amplitude: Any, times: Real, final_time: float) -> Any:
    if isinstance(amplitude, Computed):
        return amplitude.operation(*(values(a, times, final_time) for a in amplitude.operands))
    if isinstance(amplitude, Function):
        return amplitude.at(times)
    return formulas.evaluate(amplitude, times, final_time)


def leaves(amplitude: Any) -> Iterator[Any]:
    """The numbers, formulas, tables and functions of which an amplitude is made."""
    if isinstance(amplitude, Computed):
        for operand in amplitude.operands:
            yield from leaves(operand)
    else:
        yield amplitude


def _joined(operation: Any, symbol: str, a: Any, b: Any) -> Amplitude:
    if isinstance(a, float) and isinstance(b, float):
        return float(operation(a, b))
    if isinstance(a, float | str) and isinstance(b, float | str):
        return f"({a}){symbol}({b})"
    if isinstance(a, float) and isinstance(b, Table):
        return Table(b.times, operation(a, b.values), b.order)
    if _sampled_alike(a, b):
        # As in mesolve, samples are multiplied first and interpolated then.
        return Table(a.times, operation(a.values, b.values), a.order)
    for part in (a, b):
        if isinstance(part, str) and formulas.names_in(part):
            cause = "names a control, so it cannot be combined with samples or a function"
            raise InputError("", f"the formula {show(part)} {cause}; write these as formulas too")
    return Computed(operation, (a, b))


def _sampled_alike(a: Any, b: Any) -> bool:
    tables = isinstance(a, Table) and isinstance(b, Table)
    return tables and a.order == b.order and np.array_equal(a.times, b.times)


def _real_part(z: Complex) -> Real:
    return np.where(np.abs(z.real) > _ROUNDING * np.abs(z), z.real, 0.0)


def _imaginary_part(z: Complex) -> Real:
    return _real_part(-1j * z)


def _all_real(z: Complex) -> Real:
    if np.abs(z.imag).max(initial=0.0) > 100 * _ROUNDING * np.abs(z).max(initial=0.0):
        worst = z[np.abs(z.imag).argmax()]
        cause = f"must be real, but gave {worst:.6g}. Give its two parts a drive each"
        raise InputError("", f"the function {cause}")
    return z.real
