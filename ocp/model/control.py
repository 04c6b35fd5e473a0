"""What multiplies a generator: a control that a solver chooses, or a drive that is known."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse
from ocp.formulas import Signal, Table, as_signal
from ocp.formulas.amplitudes import Computed
from ocp.formulas.tabulation import covering
from ocp.inputs.frozen import (
    amended,
    as_flag,
    as_name,
    as_non_negative,
    as_number,
    as_positive,
    as_samples,
    normalise,
    one_of,
    optional,
    tuple_of,
)
from ocp.model.generator import Generator
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import is_count, is_sequence

# A cubic spline without an inner knot has four coefficients.
_FEWEST = {"sines": 1, "fourier": 1, "splines": 4}


@dataclass(frozen=True)
class Grid:
    """The form of the controls: "linear" or "constant" on `intervals` equal intervals.

    Without `intervals` the solver chooses the nodes, and may place them unevenly.
    """

    intervals: int | None = None
    interpolation: str = "linear"

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "intervals", optional(_as_intervals), mistakes)
        normalise(self, "interpolation", one_of("linear", "constant"), mistakes)
        mistakes.raise_any()


@dataclass(frozen=True)
class Basis:
    """`count` sines, or a constant and `count` harmonics ("fourier"), or `count` B-splines."""

    kind: str
    count: int


@dataclass(frozen=True, eq=False)
class Control(Generator):
    """A term c(t) · G of the Lindblad equation, whose amplitude c a solver chooses.

    A `hamiltonian` makes it coherent (the paper's u), `jumps` incoherent (its n). It needs
    neither if a formula names it, such as a drive's amplitude or a bath's rate.

    bounds: (low, high), each a number or a formula in t.
    guess: a number, a formula in t, samples spread evenly over [0, T], or a Pulse.
    constant: whether c has one value for all of [0, T], like a parameter of the device.
    basis: {"sines": K} for Σ bₖ sin(kπt/T), {"fourier": K} for a constant and K harmonics of
        period T, or {"splines": K} for K cubic B-splines on even knots.
    max_slew: the limit on |dc/dt|.
    start, end: the values that c must have at t = 0 and at t = T.
    fixed: hold c at this value throughout.
    active: (from, to) as fractions of T; c is zero elsewhere.
    quadratic_cost, linear_cost, peak_cost: the weights of ∫c², ∫c and max|c|.
    step_cost: the weight of the amount by which the largest change between neighbouring
        nodes exceeds `step_allowance` (the paper's γₙ and δₙ).

    >>> Control("u", bounds=(-1, 1), hamiltonian={"X": 0.5}, guess="sin(t)").bounds
    (-1.0, 1.0)
    """

    name: str
    bounds: Sequence[Signal]
    _: KW_ONLY
    guess: Any = None
    max_slew: float | None = None
    start: float | None = None
    end: float | None = None
    fixed: float | None = None
    active: Sequence[float] = (0.0, 1.0)
    quadratic_cost: float = 0.0
    linear_cost: float = 0.0
    peak_cost: float = 0.0
    step_cost: float = 0.0
    step_allowance: float = 0.0
    constant: bool = False
    basis: Any = None

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        self._normalise_operators(mistakes)
        normalise(self, "name", as_name, mistakes)
        normalise(self, "constant", as_flag, mistakes)
        normalise(self, "basis", optional(_as_basis), mistakes)
        normalise(self, "bounds", _as_bounds, mistakes)
        normalise(self, "guess", optional(self._as_guess), mistakes)
        normalise(self, "max_slew", optional(as_positive), mistakes)
        normalise(self, "active", _as_window, mistakes)
        normalise(self, "linear_cost", as_number, mistakes)
        for field in ("start", "end", "fixed"):
            normalise(self, field, optional(as_number), mistakes)
        for field in ("quadratic_cost", "peak_cost", "step_cost", "step_allowance"):
            normalise(self, field, as_non_negative, mistakes)
        mistakes.raise_any()
        for field in ("start", "end", "fixed"):
            vars(self)[field] = _rounded_into(self.bounds, getattr(self, field))
        if self.constant or self.basis is not None:
            self._check_form(mistakes)
        mistakes.raise_any()

    def _check_form(self, mistakes: Mistakes) -> None:
        kind = "constant" if self.constant else self.basis.kind
        form = "a constant control" if self.constant else f"a control with the basis {kind!r}"
        unused = {"active": tuple(self.active) != (0, 1)}
        if self.basis is not None:
            unused |= {"basis": self.constant, "fixed": self.fixed is not None}
            unused |= {"step_cost": self.step_cost > 0}
        for key in (key for key, given in unused.items() if given):
            mistakes.add(key, f"cannot be given for {form}")
        if kind == "sines":
            for key, value in (("start", self.start), ("end", self.end)):
                mistakes.require(not value, key, f"0 for {form}", value)
        elif kind != "splines" and None not in (self.start, self.end):
            mistakes.require(self.start == self.end, "end", f"equal to start for {form}", self.end)

    def _as_guess(self, guess: Any) -> Any:
        if isinstance(guess, Pulse):
            if self.name not in guess.values and len(guess.values) != 1:
                raise refuse("", f"a pulse with the control {self.name!r}", list(guess.values))
            values = guess.values.get(self.name, next(iter(guess.values.values())))
            return Pulse(guess.times, {self.name: values}, guess.interpolation)
        if is_sequence(guess) and len(guess) > 0:
            return as_samples(guess)
        return as_formula(guess)


@dataclass(frozen=True, eq=False)
class Drive(Generator):
    """A term f(t) · G of the Lindblad equation whose `amplitude` f is a formula.

    The formula is one in t, and may name controls: "envelope*cos(frequency*t)". In its place may
    stand a `Table` of samples, or a Python function of t, of which a Problem makes a table.

    >>> Drive("cos(2*t)", hamiltonian={"X": 0.1}).amplitude
    'cos(2*t)'
    """

    amplitude: Any

    @property
    def _relation(self) -> Any:
        """If it was split from a sum of QuTiP's, the Relation that is still to be checked."""
        return vars(self).get("_relation")

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        if self.hamiltonian is None and is_sequence(self.jumps) and len(self.jumps) == 0:
            mistakes.add("", "needs a hamiltonian or jumps, but had neither")
        self._normalise_operators(mistakes)
        normalise(self, "amplitude", _as_amplitude, mistakes)
        mistakes.raise_any()

    def _until(self, final_time: float) -> "Drive":
        """The drive for times up to `final_time`."""
        return amended(self, amplitude=covering(self.amplitude, final_time))


def as_formula(value: Any, names: Iterable[str] | None = ()) -> Signal:
    """A number or a formula. Samples and Python functions serve a drive's amplitude only."""
    if isinstance(value, Table) or callable(value):
        rule = "must be a number or a formula in quotes, such as '0.5*sin(t)'"
        raise InputError("", f"{rule}; only a drive's amplitude may be a function or a table")
    return as_signal(value, names)


def _as_amplitude(value: Any) -> Any:
    if is_sequence(value):
        raise InputError("", "is a list of samples without times; give ocp.Table(times, values)")
    return value if callable(value) or isinstance(value, Computed) else as_signal(value, names=None)


def _as_basis(value: Any) -> Basis:
    value = {value.kind: value.count} if isinstance(value, Basis) else value
    if not (isinstance(value, Mapping) and len(value) == 1 and set(value) <= set(_FEWEST)):
        raise refuse(
            "", "one of sines, fourier or splines with a count, as in { sines = 6 }", value
        )
    ((kind, count),) = value.items()
    if not is_count(count, _FEWEST[kind], limits.BASIS):
        rule = f"a whole number from {_FEWEST[kind]} to {limits.BASIS} (for more, use a grid)"
        raise refuse(kind, rule, count)
    return Basis(kind, int(count))


def _as_intervals(value: Any) -> int:
    if not is_count(value, 1, limits.INTERVALS):
        raise refuse("", f"a whole number from 1 to {limits.INTERVALS}", value)
    return int(value)


def _as_bounds(value: Any) -> tuple[Signal, ...]:
    if not (is_sequence(value) and len(value) == 2):
        raise refuse("", "[low, high]", value)
    low, high = tuple_of(as_formula)(value)
    if isinstance(low, float) and isinstance(high, float) and low > high:
        raise refuse("", "[low, high] with low ≤ high", value)
    return low, high


def _rounded_into(bounds: Any, value: Any) -> Any:
    """The bound that a value passes by no more than single precision explains, or the value."""
    for bound, side in zip(bounds, (-1, 1), strict=True):
        numbers = value is not None and isinstance(bound, float)
        if numbers and 0 < side * (value - bound) <= 2e-7 * abs(bound):
            return bound
    return value


def _as_window(value: Any) -> tuple[float, ...]:
    window = tuple_of(as_number)(value)
    if len(window) != 2 or not 0 <= window[0] < window[1] <= 1:
        raise refuse("", "[from, to], fractions of the final time with 0 ≤ from < to ≤ 1", value)
    return window
