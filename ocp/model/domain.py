"""The times and control values that a problem allows, and the extremes of formulas on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from ocp import formulas
from ocp.errors import refuse
from ocp.formulas import Range, Signal, tree_of
from ocp.formulas.optima import least
from ocp.formulas.tree import Call, Tree, substitute, variables_of
from ocp.model.control import Control
from ocp.model.system import System
from ocp.numerics.arrays import Real

# A stretch of time is taken this far inside its ends, where a control is switched on or off.
_INSIDE = 1e-12


@dataclass(frozen=True, eq=False)
class Domain:
    """0 ≤ t ≤ T, with T in `time_range` and each of the `controls` within its bounds at t."""

    controls: Sequence[Control]
    time_range: Range

    def least(self, tree: Tree, more: Mapping[str, Range] | None = None) -> float:
        """The least value of a formula's tree; −∞ at a pole, and NaN if it can be undefined.

        `more` gives the ranges of variables that are no controls.
        """
        if isinstance(tree, float):
            return tree
        used = {control.name: j for j, control in enumerate(self.controls)}
        used = {name: j for name, j in used.items() if name not in ("t", "T", *(more or ()))}
        used |= {_variable(j): j for j in range(len(self.controls))}
        used = {name: used[name] for name in variables_of(tree) if name in used}
        cuts = sorted({0.0, 1.0, *(cut for j in used.values() for cut in self.controls[j].active)})
        found = []
        for first, last in pairwise(cuts):
            values = {name: self._value(j, (first + last) / 2) for name, j in used.items()}
            ranges = {"t": stretch(first, last), "T": self.time_range, **(more or {})}
            ranges |= {_variable(j): (0.0, 1.0) for j in used.values()}
            found.append(lowest(substitute(tree, values), ranges))
        return float(np.min(found))

    def extremes(self, tree: Tree, more: Mapping[str, Range] | None = None) -> Range:
        return self.least(tree, more), -self.least(Call("negative", (tree,)), more)

    def finite(self, signal: Signal) -> Range:
        """The extremes of a signal, or an InputError if it has none."""
        if isinstance(signal, float):
            return signal, signal
        found = self.extremes(tree_of(signal))
        if not np.isfinite(found).all():
            within = " and within the controls' bounds" * bool(formulas.names_in(signal))
            raise refuse("", f"finite at all times from 0 to T{within}", signal)
        return found

    def factors(self, system: System) -> list[Tree]:
        """The tree of the factor of each of the system's generators."""
        controls = map(_variable, range(len(self.controls)))
        return [1.0, *controls, *(tree_of(drive.amplitude) for drive in system.drives)]

    def factor_ranges(self, system: System) -> Real:
        """The least and the greatest factor of each generator, (terms, 2)."""
        drives = [self.extremes(tree_of(drive.amplitude)) for drive in system.drives]
        return np.array([(1.0, 1.0), *self.control_ranges, *drives])

    @cached_property
    def control_ranges(self) -> list[Range]:
        """The values that each control can take, with `fixed` and `active` counted."""
        found = []
        for control in self.controls:
            low, high = control.bounds if control.fixed is None else (control.fixed,) * 2
            ends = (
                formulas.extremes(low, self.time_range)[0],
                formulas.extremes(high, self.time_range)[1],
            )
            idle = tuple(control.active) != (0, 1)
            found.append((min(ends[0], 0.0), max(ends[1], 0.0)) if idle else ends)
        return found

    def point(self, shares: Real) -> tuple[Real, Real, Real]:
        """The controls, t and T at these shares (controls + 2, points) of their ranges."""
        shortest, longest = self.time_range
        final_time = shortest + shares[-1] * (longest - shortest)
        time, values = shares[-2] * final_time, np.zeros(shares[:-2].shape)
        for j, control in enumerate(self.controls):
            bounds = control.bounds if control.fixed is None else (control.fixed,) * 2
            low, high = (formulas.evaluate(bound, time, final_time) for bound in bounds)
            active = (control.active[0] <= shares[-2]) & (shares[-2] <= control.active[1])
            values[j] = np.where(active, low * (1 - shares[j]) + high * shares[j], 0.0)
        return values, time, final_time

    def _value(self, j: int, fraction: float) -> Tree:
        """Control j near t = fraction · T, by its share of the way between its bounds."""
        control, share = self.controls[j], _variable(j)
        if not control.active[0] <= fraction <= control.active[1]:
            return 0.0
        if control.fixed is not None:
            return control.fixed
        low, high = map(tree_of, control.bounds)
        numbers = isinstance(low, float) and isinstance(high, float)
        width = high - low if numbers else Call("-", (high, low))  # type: ignore[operator]
        return Call("+", (low, Call("*", (share, width))))


def lowest(tree: Tree, ranges: Mapping[str, Range]) -> float:
    """The least value of a tree on a box. The range of t is that of t/T."""
    return tree if isinstance(tree, float) else _lowest(tree, tuple(ranges.items()))


def stretch(first: float, last: float) -> Range:
    """The fractions of T between two switches."""
    return first + _INSIDE * (first > 0), last - _INSIDE * (last < 1)


def combination(weights: Real, trees: Sequence[Tree]) -> Tree:
    """Σ weights · trees."""
    total: Tree = 0.0
    for weight, tree in zip(weights.tolist(), trees, strict=True):
        total = Call("+", (total, Call("*", (weight, tree)))) if weight else total
    return total


def _variable(j: int) -> str:
    """A name for control j that no formula can hold, and no control can have."""
    return f" {j}"


# Every copy of a problem checks the same formulas again.
@lru_cache(maxsize=1024)
def _lowest(tree: Tree, ranges: tuple[tuple[str, Range], ...]) -> float:
    return least(tree, dict(ranges))
