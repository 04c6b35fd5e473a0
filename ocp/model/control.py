"""What multiplies a generator: a control that a solver chooses, or a drive that is known."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ocp.errors import Mistakes, refuse
from ocp.model.formula import Signal, as_signal
from ocp.model.frozen import (
    as_name,
    as_non_negative,
    as_number,
    as_positive,
    normalise,
    optional,
    tuple_of,
)
from ocp.model.generator import Generator
from ocp.model.pulse import Pulse, as_samples
from ocp.numerics.arrays import is_sequence


@dataclass(frozen=True, eq=False)
class Control(Generator):
    """A term c(t) · G of the Lindblad equation, whose amplitude c a solver chooses.

    A `hamiltonian` makes it coherent (the paper's u), `jumps` incoherent (its n).

    bounds: (low, high), each a number or a formula in t.
    guess: a number, a formula in t, samples spread evenly over [0, T], or a Pulse.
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

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        _normalise_term(self, mistakes)
        normalise(self, "name", as_name, mistakes)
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

    def _as_guess(self, guess: Any) -> Any:
        if isinstance(guess, Pulse):
            if self.name not in guess.values and len(guess.values) != 1:
                raise refuse("", f"a pulse with the control {self.name!r}", list(guess.values))
            values = guess.values.get(self.name, next(iter(guess.values.values())))
            return Pulse(guess.times, {self.name: values}, guess.interpolation)
        if is_sequence(guess) and len(guess) > 0:
            return as_samples(guess)
        return as_signal(guess)


@dataclass(frozen=True, eq=False)
class Drive(Generator):
    """A term f(t) · G of the Lindblad equation whose `amplitude` f is a known formula in t.

    >>> Drive("cos(2*t)", hamiltonian={"X": 0.1}).amplitude
    'cos(2*t)'
    """

    amplitude: Signal

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        _normalise_term(self, mistakes)
        normalise(self, "amplitude", as_signal, mistakes)
        mistakes.raise_any()


def _normalise_term(term: Generator, mistakes: Mistakes) -> None:
    if term.hamiltonian is None and is_sequence(term.jumps) and len(term.jumps) == 0:
        mistakes.add("", "needs a hamiltonian or jumps, but had neither")
    term._normalise_operators(mistakes)


def _as_bounds(value: Any) -> tuple[Signal, ...]:
    if not (is_sequence(value) and len(value) == 2):
        raise refuse("", "[low, high]", value)
    low, high = tuple_of(as_signal)(value)
    if not isinstance(low, str) and not isinstance(high, str) and low > high:
        raise refuse("", "[low, high] with low ≤ high", value)
    return low, high


def _as_window(value: Any) -> tuple[float, ...]:
    window = tuple_of(as_number)(value)
    if len(window) != 2 or not 0 <= window[0] < window[1] <= 1:
        raise refuse("", "[from, to], fractions of the final time with 0 ≤ from < to ≤ 1", value)
    return window
