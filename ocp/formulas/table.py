"""A function of time that is given by samples."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ocp.errors import Mistakes
from ocp.inputs.frozen import as_samples, normalise
from ocp.numerics.arrays import Index, Real, Value, is_casadi, is_count, library


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """The spline of `order` 0, 1 or 3 through `values` at `times`, constant beyond its ends.

    With order 0 a value holds from its time to the next. Order 3 is the not-a-knot spline.
    A time that is given twice is a jump or a kink, with a spline of its own on each side.

    >>> float(Table([0, 2], [0, 1], order=1).at(0.5))
    0.25
    """

    times: Any
    values: Any
    order: int = 3

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "times", as_samples, mistakes)
        normalise(self, "values", as_samples, mistakes)
        known = is_count(self.order, 0, 3) and self.order != 2
        mistakes.require(known, "order", "0, 1 or 3", self.order)
        mistakes.raise_any()
        count = len(self.times)
        steps = np.diff(self.times)
        rising = count > 1 and steps.min() >= 0 and steps[[0, -1]].all()
        rule = "at least two times that rise; an inner one may stand twice, for a jump"
        mistakes.require(rising and (steps[1:] + steps[:-1]).all(), "times", rule, self.times)
        rule = f"{count} values, one for each time"
        mistakes.require(len(self.values) == count, "values", rule, len(self.values))
        mistakes.raise_any()
        self.times.flags.writeable = self.values.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy is built anew, so that its arrays are read-only too.
        return Table, (self.times, self.values, self.order)

    def __repr__(self) -> str:
        return f"Table({len(self.times)} samples, order={self.order})"

    def at(self, time: Value) -> Value:
        """The values at `time`, an array or a CasADi row."""
        if is_casadi(time):
            return self._expression(time)
        piece = self._piece(time)
        return _horner(self._coefficients[:, piece], time - self._origins[piece])

    def _bounds(self, low: Real, high: Real) -> tuple[Real, Real]:
        """The least and the greatest value between the times `low` and `high`."""
        low, high = np.broadcast_arrays(low, high)
        places, heights = self._turns
        first, last = np.searchsorted(places, low, "right"), np.searchsorted(places, high, "right")
        ends, spans = (self.at(low), self.at(high)), np.stack([first, last], -1).ravel()
        least, greatest = (
            pick(
                pick(*ends),
                np.where(
                    last > first,
                    pick.reduceat(np.append(heights, 0.0), spans)[::2].reshape(low.shape),
                    ends[0],
                ),
            )
            for pick in (np.minimum, np.maximum)
        )
        return least, greatest

    def _branch(self, inside: Real, low: Real, high: Real, reach: Real) -> tuple[Real, Real, Real]:
        """For the polynomial p that holds at `inside`, on [low, high]: bounds on p(t), and on
        |p(t + w) − p(t)| for complex |w| ≤ reach."""
        piece = self._piece(inside)
        c, half = self._coefficients[:, piece], (high - low) / 2
        x = low + half - self._origins[piece]
        taylor = np.abs([0 * x, c[1] + x * (2 * c[2] + 3 * x * c[3]), c[2] + 3 * x * c[3], c[3]])
        centre, spread = _horner(c, x), _horner(taylor, half)
        slope = taylor[1] + half * (2 * taylor[2] + 3 * half * taylor[3])
        radius = _horner([0.0, slope, taylor[2] + 3 * half * taylor[3], taylor[3]], reach)
        return centre - spread, centre + spread, radius

    def _piece(self, time: Real) -> Index:
        return np.searchsorted(self.times, time, "right")

    @cached_property
    def _origins(self) -> Real:
        return np.append(self.times[0], self.times)

    @cached_property
    def _coefficients(self) -> Real:
        """(4, pieces), by rising powers of t − origin. The first and last piece lie outside."""
        found = np.zeros((4, len(self.times) + 1))
        found[0] = np.append(self.values[0], self.values)
        steps = np.diff(self.times)
        if self.order:
            np.divide(np.diff(self.values), steps, out=found[1, 1:-1], where=steps > 0)
        if self.order == 3:
            # Imported here, as it takes a quarter of a second.
            from scipy.interpolate import CubicSpline

            for first, end in pairwise([0, *np.flatnonzero(steps == 0) + 1, len(self.times)]):
                if end - first > 2:
                    spline = CubicSpline(self.times[first:end], self.values[first:end])
                    found[:, first + 1 : end] = spline.c[::-1]
        return found

    @cached_property
    def _turns(self) -> tuple[Real, Real]:
        """The places between which the function is monotonic, and its values there."""
        _, b, c, d = self._coefficients[:, 1:-1]
        with np.errstate(all="ignore"):
            q = -c - np.copysign(np.sqrt(c**2 - 3 * b * d), c)
            roots = np.array([q / (3 * d), b / q])
        inside = (roots > 0) & (roots < np.diff(self.times))
        before_jumps = np.nextafter(self.times[1:][np.diff(self.times) == 0], -np.inf)
        places = np.union1d(self.times, np.append((self.times[:-1] + roots)[inside], before_jumps))
        return places, self.at(places)

    def _expression(self, time: Value) -> Value:
        wide = np.concatenate([[True], np.diff(self.times) > 0, [True]])
        casadi, count = library(time), int(wide.sum())
        rows = np.vstack([self._origins, self._coefficients])[:, wide]
        numbers = np.arange(count, dtype=float)
        locate = casadi.interpolant("locate", "linear", [self.times[wide[1:]]], numbers[1:])
        look_up = casadi.interpolant("look_up", "linear", [numbers], rows.ravel("F"))
        piece = casadi.fmin(casadi.fmax(casadi.floor(locate(time)), 0), count - 1)
        found = look_up(piece)
        return _horner([found[k, :] for k in range(1, 5)], time - found[0, :])


def _horner(c: Any, x: Value) -> Value:
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))
