"""Signals: numbers, and formulas in the time t, the final time T and other names."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ocp.errors import InputError, refuse, show
from ocp.model.formula_tree import parse, value_of, variables_of
from ocp.numerics.arrays import Real, Value, is_casadi, is_number, library

# A number, or a formula such as "0.5*sin(pi*t/T)".
Signal: TypeAlias = float | str


def as_signal(value: object, names: Iterable[str] | None = ()) -> Signal:
    """Check a number, or a formula that may use `names` beside t and T; None allows any.

    A formula without a variable becomes its number.
    """
    if is_number(value):
        return float(value)  # type: ignore[arg-type]
    if not isinstance(value, str):
        raise refuse("", "a finite number or a formula in t", value)
    tree = parse(value)
    if isinstance(tree, float):
        if not math.isfinite(tree):
            raise refuse("", "a formula with a finite value", value)
        return tree
    if names is not None:
        _require_known(value, list(names))
    return value


def names_in(signal: Signal) -> tuple[str, ...]:
    """The signal's variables beside t and T, in the order in which they first appear."""
    found = variables_of(parse(signal)) if isinstance(signal, str) else ()
    return tuple(name for name in found if name not in ("t", "T"))


def evaluate(
    signal: Signal, time: Value, final_time: Value, variables: Mapping[str, Value] | None = None
) -> Value:
    """The signal at `time`, an array or a CasADi row, broadcast to at least the shape of `time`."""
    given = {name: variables[name] for name in names_in(signal) if variables and name in variables}
    _require_known(signal, list(variables or ()))
    given |= {"t": time, "T": final_time}
    given = {name: v if is_casadi(v) else np.asarray(v, dtype=float) for name, v in given.items()}
    with np.errstate(all="ignore"):
        value = value_of(parse(signal), given) if isinstance(signal, str) else signal
    module = library(time, value)
    if module is np:
        return np.zeros(given["t"].shape) + value
    shape = time.shape if is_casadi(time) else (1, given["t"].size)
    if not is_casadi(value):
        value = module.DM(np.atleast_2d(value))
    return module.DM.zeros(shape) + value


def sample_times(time_range: tuple[float, float]) -> tuple[Real, Real]:
    """Many times for each of several final times, and those final times: (finals, times) each."""
    shortest, longest = time_range
    finals = np.linspace(shortest, longest, 1 if shortest == longest else 9)[:, None]
    fractions = np.linspace(0, 1, 1025)
    return fractions * finals, np.ones_like(fractions) * finals


def sample(signal: Signal, time_range: tuple[float, float]) -> Real:
    """The signal at `sample_times`, for checks of its range."""
    values = evaluate(signal, *sample_times(time_range))
    if not np.isfinite(values).all():
        raise refuse("", "finite at all times from 0 to T", signal)
    return values


def _require_known(signal: Signal, names: list[str]) -> None:
    for name in names_in(signal):
        if name not in names:
            known = ", ".join([*names, "t", "T", "pi"])
            message = f"has the unknown name {name!r}; it may use {known} and e"
            raise InputError("", f"the formula {show(signal)} {message}")
