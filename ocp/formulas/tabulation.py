"""A Python function of time as a table, so that a result stands alone in its file.

The function is called at many times, among which its jumps and kinks show as lone peaks of the
curvature. Between those, knots are added until the cubic spline through them meets every call,
and new calls between the knots, to `_TOLERANCE`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocp import formulas, limits
from ocp.errors import InputError
from ocp.formulas import Table
from ocp.formulas.amplitudes import Computed, Function, leaves, real_function, values
from ocp.inputs.sealed import Origin, origin_of, seal
from ocp.numerics.arrays import Real, interval_of, midpoints

# The share of the function's largest value by which the table may miss it.
_TOLERANCE, _TOLERANCE_SINGLE = 1e-10, 1e-6
# A function shows only where it is called. No peak wider than T/_CALLS can fall between calls.
_CALLS = 2**16
# As shares of T: no narrower interval is cut, and a jump is placed this exactly.
_NARROWEST, _PLACED = 1e-11, 1e-14
# The ends are read this share of T inside, where √sin(πt/T) and sin(t)/t are still defined.
_INSIDE = 1e-15
# Samples whose times were rounded to single precision still cover [0, T].
_SHORT = 1e-6
# A function that grows by this factor on a closer look has a pole, or a peak that was missed.
_POLE = 1e3


def covering(amplitude: Any, final_time: float) -> Any:
    """A drive's amplitude as a signal that is known from 0 to `final_time`."""
    if callable(amplitude):
        amplitude = real_function(amplitude)
    elif isinstance(amplitude, Table) and amplitude.times[-1] < final_time:
        origin = origin_of(amplitude.values)
        amplitude = amplitude if origin is None else origin.form
    for table in (leaf for leaf in leaves(amplitude) if isinstance(leaf, Table)):
        first, last = table.times[[0, -1]]
        if first > _SHORT * final_time or (last < (1 - _SHORT) * final_time and table.order):
            raise InputError(
                "",
                f"is known from t = {first:g} to {last:g}, but is needed from 0 to "
                f"{final_time:g}. Give samples for all of that time, or the function itself",
            )
    return _tabulated(amplitude, final_time) if isinstance(amplitude, Computed) else amplitude


def uneven_times(count: int, final_time: float) -> Real:
    """Times inside [0, T] that cannot all fall on the zeros of a carrier."""
    shifts = np.random.default_rng(0).uniform(0.25, 0.75, count)
    return (np.arange(count) + shifts) / count * final_time


def _tabulated(amplitude: Computed, final_time: float) -> Table:
    def function(times: Real) -> Real:
        inside = np.clip(times, _INSIDE * final_time, (1 - _INSIDE) * final_time)
        return values(amplitude, inside, final_time)

    times = uneven_times(_CALLS, final_time)
    found = function(times)
    single = any(leaf.single_precision for leaf in leaves(amplitude) if isinstance(leaf, Function))
    tolerance, seen = _TOLERANCE_SINGLE if single else _TOLERANCE, np.abs(found).max()
    sides = _breaks(function, times, found, tolerance * seen, _PLACED * final_time)
    knots = np.concatenate([[0], np.repeat(sides[:, 1], 2), [final_time]])
    heights = function(np.concatenate([[0], sides.ravel(), [final_time]]))
    known = _known_features(amplitude, final_time)
    times, found = np.append(times, known), np.append(found, function(known))
    tried = np.diff(knots) == 0
    while len(knots) <= limits.TABLE:
        widths = np.diff(knots)
        fresh = (knots[:-1] + widths * np.array([[0.382], [0.786]]))[:, ~tried].ravel()
        times, found = np.append(times, fresh), np.append(found, function(fresh))
        if np.abs(heights).max() > _POLE * max(seen, np.abs(found[_CALLS:][: len(known)]).max()):
            place = f"near t = {knots[np.abs(heights).argmax()]:.6g}"
            raise InputError("", f"the function is infinite {place}, or too narrow to tabulate")
        table, failing = Table(knots, heights), np.zeros(len(widths), dtype=bool)
        missed = np.abs(table.at(times) - found) > tolerance * np.abs(found).max()
        failing[interval_of(knots, times[missed])] = True
        failing &= widths > _NARROWEST * final_time
        if not failing.any():
            seal(table.values, Origin(amplitude))
            return table
        cut = np.flatnonzero(failing)
        middles = knots[cut] + widths[cut] / 2
        knots = np.insert(knots, cut + 1, middles)
        heights = np.insert(heights, cut + 1, function(middles))
        tried = np.insert(~failing, cut + 1, False)
    raise InputError(
        "",
        f"needs more than {limits.TABLE} samples to be tabulated: the function is noisy, or "
        "turns too often. Write it as a formula in quotes, or give samples in an ocp.Table",
    )


def _known_features(amplitude: Computed, final_time: float) -> Real:
    """A time in each piece of the formulas and the tables that the amplitude is made of."""
    signals = [leaf for leaf in leaves(amplitude) if formulas.varies(leaf)]
    pieces = (formulas.resolve(signal, final_time, _TOLERANCE) for signal in signals)
    return np.concatenate([[0.382 * final_time], *map(midpoints, pieces)])


def _breaks(
    function: Callable[[Real], Real], times: Real, found: Real, allowed: float, width: float
) -> Real:
    """The times (breaks, 2) on the two sides of each jump and kink, at most `width` apart."""
    curvatures = np.pad(np.abs(np.diff(np.diff(found) / np.diff(times))), 4)
    # curvatures[i + 3] belongs to times[i]. A break raises two neighbours, but not the next.
    middle, around = curvatures[3:-3], np.maximum(curvatures[:-6], curvatures[6:])
    peaks = (middle > curvatures[2:-4]) & (middle >= curvatures[4:-2]) & (middle > 8 * around)
    places = np.flatnonzero(peaks & (middle * times[-1] / len(times) > 8 * allowed))
    sides, rows = times[np.column_stack([places - 1, places + 1])], np.arange(len(places))[:, None]
    while len(sides) and np.ptp(sides, axis=1).max() > width:
        points = np.linspace(sides[:, 0], sides[:, 1], 9, axis=1)
        curvatures = np.diff(function(points.ravel()).reshape(points.shape), 2, axis=1)
        sharpest = np.abs(curvatures - np.median(curvatures, axis=1, keepdims=True)).argmax(axis=1)
        sides = points[rows, sharpest[:, None] + [0, 2]]
    return sides[np.diff(sides[:, 0], prepend=-np.inf) > 100 * width]
