"""Signals: numbers, tables, and formulas in the time t, the final time T and other names."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ocp.errors import InputError, refuse, show
from ocp.formulas.bounds import Ball, Region, bound
from ocp.formulas.optima import greatest, least
from ocp.formulas.resolution import pieces
from ocp.formulas.table import Table as Table
from ocp.formulas.tree import Tree, parse, value_of, variables_of
from ocp.numerics.arrays import Real, Value, is_casadi, is_number, library

# A number, a formula such as "0.5*sin(pi*t/T)", or samples.
Signal: TypeAlias = float | str | Table
Range: TypeAlias = tuple[float, float]


def as_signal(value: object, names: Iterable[str] | None = ()) -> Signal:
    """Check a number, or a formula that may use `names` beside t and T; None allows any.

    A formula without a variable becomes its number.
    """
    if is_number(value):
        return float(value)  # type: ignore[arg-type]
    if isinstance(value, Table):
        return value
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


def tree_of(signal: Signal) -> Tree:
    if isinstance(signal, str):
        return parse(signal)
    return signal if isinstance(signal, Table) else float(signal)


def varies(signal: object) -> bool:
    """Whether a checked signal is more than a number."""
    return isinstance(signal, str | Table)


def names_in(signal: Signal) -> tuple[str, ...]:
    """The signal's variables beside t and T, in the order in which they first appear."""
    return tuple(name for name in variables_of(tree_of(signal)) if name not in ("t", "T"))


def evaluate(
    signal: Signal, time: Value, final_time: Value, variables: Mapping[str, Value] | None = None
) -> Value:
    """The signal at `time`, an array or a CasADi row, broadcast to at least the shape of `time`."""
    given = {name: variables[name] for name in names_in(signal) if variables and name in variables}
    _require_known(signal, list(variables or ()))
    given |= {"t": time, "T": final_time}
    given = {name: v if is_casadi(v) else np.asarray(v, dtype=float) for name, v in given.items()}
    with np.errstate(all="ignore"):
        value = value_of(tree_of(signal), given)
    module = library(time, value)
    if module is np:
        return np.zeros(given["t"].shape) + value
    shape = time.shape if is_casadi(time) else (1, given["t"].size)
    if not is_casadi(value):
        value = module.DM(np.atleast_2d(value))
    return module.DM.zeros(shape) + value


def enclose(
    signal: Signal,
    time: tuple[Value, Value],
    final_time: tuple[Value, Value],
    variables: Mapping[str, tuple[Value, Value]] | None = None,
) -> tuple[Real, Real]:
    """Bounds on the signal while each variable is within its (low, high), numbers or arrays."""
    _require_known(signal, list(variables or ()))
    ranges = {**(variables or {}), "t": time, "T": final_time}
    balls = {n: Ball(*(np.asarray(end, dtype=float) for end in r)) for n, r in ranges.items()}
    with np.errstate(all="ignore"):
        low, high, _ = bound(tree_of(signal), Region(balls))
    zero = np.zeros(np.broadcast_shapes(*(np.shape(end) for r in ranges.values() for end in r)))
    return np.fmax(low + zero, -np.inf), np.fmin(high + zero, np.inf)


def extremes(
    signal: Signal, time_range: Range, variables: Mapping[str, Range] | None = None
) -> Range:
    """The least and greatest value for 0 ≤ t ≤ T, T in `time_range` and variables in their ranges.

    They are infinite at a pole, and NaN if the signal is undefined somewhere.
    """
    if not isinstance(signal, str | Table):
        return signal, signal
    shortest, longest = time_range
    ranges = (("t", (0.0, 1.0)), ("T", (shortest, longest)), *_ranges(signal, variables))
    return _extremes(signal, ranges)


def resolve(
    signal: Signal,
    final_time: float,
    tolerance: float,
    degree: int = 7,
    variables: Mapping[str, Range] | None = None,
) -> Real:
    """Edges from 0 to T that include every switch of the signal, and between which it is a
    polynomial of the `degree`, to `tolerance` times its largest magnitude.

    That holds for all constant values of the `variables` within their ranges. A switch whose time
    depends on a variable has no fixed place: it is left out, and both of its branches are resolved.
    """
    return _resolve(signal, float(final_time), tolerance, degree, _ranges(signal, variables))


@contextmanager
def naming(signal: Signal, key: str = "") -> Iterator[None]:
    """Put the signal and its key before the message of an InputError."""
    try:
        yield
    except InputError as error:
        subject = f"the formula {show(signal)}" if isinstance(signal, str) else "the table"
        raise InputError(key, f"{subject} {error}") from None


@lru_cache(maxsize=256)
def _extremes(signal: Signal, ranges: tuple[tuple[str, Range], ...]) -> Range:
    return least(tree_of(signal), dict(ranges)), greatest(tree_of(signal), dict(ranges))


@lru_cache(maxsize=64)
def _resolve(
    signal: Signal,
    final_time: float,
    tolerance: float,
    degree: int,
    ranges: tuple[tuple[str, Range], ...],
) -> Real:
    with naming(signal):
        edges = pieces(tree_of(signal), final_time, tolerance, degree, dict(ranges))
    edges.flags.writeable = False
    return edges


def _ranges(signal: Signal, variables: Mapping[str, Range] | None) -> tuple[tuple[str, Range], ...]:
    given = variables or {}
    _require_known(signal, list(given))
    return tuple((n, (float(given[n][0]), float(given[n][1]))) for n in names_in(signal))


def _require_known(signal: Signal, names: list[str]) -> None:
    for name in names_in(signal):
        if name not in names:
            known = ", ".join([*names, "t", "T", "pi"])
            message = f"has the unknown name {name!r}; it may use {known} and e"
            raise InputError("", f"the formula {show(signal)} {message}")
