"""Controls as functions of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.errors import Mistakes, refuse
from ocp.inputs.frozen import as_samples, normalise, one_of
from ocp.numerics.arrays import Real, interval_of


@dataclass(frozen=True, eq=False)
class Pulse:
    """The values of named controls on one grid of `times`, which rise from 0 to the final time.

    With "linear" interpolation a control has a value for each time, with "constant" one for each
    interval.

    >>> Pulse([0, 2], {"u": [0, 1]}).at("u", [0.5])
    array([0.25])
    """

    times: Any
    values: Mapping[str, Any]
    interpolation: str = "linear"

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "times", _as_times, mistakes)
        normalise(self, "interpolation", one_of("linear", "constant"), mistakes)
        mistakes.require(isinstance(self.values, Mapping), "values", "a dict by name", self.values)
        mistakes.raise_any()
        linear = self.interpolation == "linear"
        count = len(self.times) - (not linear)
        rule = f"{count} values, one for each {'time' if linear else 'interval'}"
        values = {}
        for name, given in self.values.items():
            with mistakes.under(f"values.{name}"):
                values[name] = as_samples(given)
                if len(values[name]) != count:
                    raise refuse("", rule, len(values[name]))
        mistakes.raise_any()
        object.__setattr__(self, "values", values)

    @property
    def final_time(self) -> float:
        return float(self.times[-1])

    def at(self, name: str, times: Any) -> Real:
        """The control `name` at the given times. Where it jumps, the later value holds."""
        if self.interpolation == "linear":
            return np.interp(times, self.times, self.values[name])
        return self.values[name][interval_of(self.times, np.asarray(times, dtype=float))]

    def ends(self, name: str) -> tuple[Real, Real]:
        """The control `name` at the start and at the end of each interval."""
        values = self.values[name]
        return (values[:-1], values[1:]) if self.interpolation == "linear" else (values, values)


def _as_times(values: Any) -> Real:
    times = as_samples(values)
    if len(times) > 1 and abs(times[0]) <= 1e-12 * times[1]:
        times[0] = 0
    if len(times) < 2 or times[0] != 0 or (np.diff(times) <= 0).any():
        raise refuse("", "at least two times that rise strictly from 0", times)
    return times
