"""A Python function of time as a table, so that a result stands alone in its file.

The function is called at many times. Knots are then added until the cubic spline through them
meets every call, and new calls between them, to `_TOLERANCE`. Jumps are found by bisection.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, show
from ocp.model.formula import Table
from ocp.model.sealed import Origin, origin_of, seal
from ocp.numerics.arrays import Index, Real, interval_of

# The share of the function's largest value by which the table may miss it.
_TOLERANCE = 1e-10
# A function shows only where it is called. No peak wider than T/_CALLS can fall between calls.
_CALLS = 2**16
# An interval that still fails at this share of T holds a jump.
_NARROWEST = 1e-11
# Samples whose times were rounded to single precision still cover [0, T].
_SHORT = 1e-6


def covering(amplitude: Any, final_time: float) -> Any:
    """A drive's amplitude as a signal that is known from 0 to `final_time`."""
    if callable(amplitude):
        return tabulate(amplitude, final_time)
    if not isinstance(amplitude, Table):
        return amplitude
    (first, last), origin = amplitude.times[[0, -1]], origin_of(amplitude.values)
    if origin is not None and last < final_time:
        return tabulate(origin.form, final_time)
    if first > _SHORT * final_time or (last < (1 - _SHORT) * final_time and amplitude.order):
        raise InputError(
            "",
            f"is known from t = {first:g} to {last:g}, but is needed from 0 to {final_time:g}. "
            "Give samples for all of that time, or the function itself",
        )
    return amplitude


def tabulate(function: Callable[[float], Any], final_time: float) -> Table:
    # Uneven calls cannot all fall on the zeros of a carrier.
    shifts = np.random.default_rng(0).uniform(-0.25, 0.25, _CALLS + 1)
    times = np.clip((np.arange(_CALLS + 1) + shifts) / _CALLS, 0, 1) * final_time
    times[[0, -1]] = 0, final_time
    values, single = _called(function, times)
    knots = np.linspace(0, final_time, 17)
    heights = _called(function, knots)[0]
    # The knots' own intervals are tried at two points each, unless they have been before.
    tried = np.zeros(len(knots) - 1, dtype=bool)
    while len(knots) <= limits.TABLE:
        widths = np.diff(knots)
        fresh = (knots[:-1] + widths * np.array([[0.382], [0.786]]))[:, ~tried].ravel()
        times, values = np.append(times, fresh), np.append(values, _called(function, fresh)[0])
        allowed = (1e-6 if single else _TOLERANCE) * np.abs(values).max()
        narrow = widths < _NARROWEST * final_time
        table = Table(knots, heights, 3, _breaks(narrow, heights, allowed))
        failing = np.zeros(len(widths), dtype=bool)
        failing[interval_of(knots, times[np.abs(table.at(times) - values) > allowed])] = True
        cut = np.flatnonzero(failing & ~narrow)
        if not len(cut):
            seal(table.values, Origin(function))
            return table
        middles = knots[cut] + widths[cut] / 2
        knots = np.insert(knots, cut + 1, middles)
        heights = np.insert(heights, cut + 1, _called(function, middles)[0])
        tried = np.insert(~failing | narrow, cut + 1, False)
    raise InputError(
        "",
        f"needs more than {limits.TABLE} samples to be tabulated: the function is noisy, or "
        "turns too often. Write it as a formula in quotes, or give samples in an ocp.Table",
    )


def _breaks(narrow: Any, heights: Real, allowed: float) -> Index:
    return np.flatnonzero(narrow & (np.abs(np.diff(heights)) > allowed))


def _called(function: Callable[[float], Any], times: Real) -> tuple[Real, bool]:
    """The function's values, and whether it works in single precision."""
    found = []
    try:
        for time in times.tolist():
            found.append(function(time))
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError("", f"the function failed at t = {time:g} with {cause}") from error
    try:
        values = np.array(found, dtype=complex).reshape(len(times))
    except (TypeError, ValueError):
        raise InputError("", f"the function must give a number, not {show(found[0])}") from None
    size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    for wrong, rule in (
        (~np.isfinite(values), "finite"),
        (np.abs(values.imag) > 1e-12 * size, "real; give its two parts a drive each"),
    ):
        if wrong.any():
            place = f"gave {show(found[wrong.argmax()])} at t = {times[wrong.argmax()]:g}"
            raise InputError("", f"the function {place}, but must be {rule}")
    kinds = {str(getattr(value, "dtype", "")) for value in found[:: 1 + len(found) // 64]}
    return values.real, bool(kinds & {"float32", "complex64"})
