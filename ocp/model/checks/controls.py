"""Whether a control's settings fit each other, the final time and the grid."""

import numpy as np

from ocp.errors import Mistakes, refuse
from ocp.formulas import Range, Signal, tree_of
from ocp.formulas.tree import Call
from ocp.model.control import Control, Grid
from ocp.model.domain import Domain, lowest, stretch


def check_control(control: Control, time_range: Range, grid: Grid) -> None:
    mistakes = Mistakes()
    with mistakes.under("guess"):
        if isinstance(control.guess, str):
            Domain((), time_range).finite(control.guess)
    with mistakes.under("bounds"):
        _check_bounds(control, time_range, mistakes)
    if control.max_slew is not None and control.start is not None and control.end is not None:
        least = abs(control.end - control.start) / time_range[1]
        rule = f"at least {least:.6g} to join start and end"
        mistakes.require(control.max_slew >= least, "max_slew", rule, control.max_slew)
    switches = control.fixed and tuple(control.active) != (0, 1)
    if switches and control.max_slew is not None:
        mistakes.add(
            "max_slew", "cannot be kept by a fixed control, which jumps where it is active"
        )
    if control.step_cost and grid.intervals is None:
        mistakes.add("step_cost", "needs grid.intervals, as it is about neighbouring nodes")
    if control.basis is not None and grid.interpolation != "linear":
        mistakes.add("basis", "gives a smooth function, so grid.interpolation must be 'linear'")
    mistakes.raise_any()


def final_times(time_range: Range) -> list[float]:
    """The final times at which a rule is tried that need hold for one of them only."""
    shortest, longest = time_range
    return [longest] if shortest == longest else np.linspace(longest, shortest, 9).tolist()


def _check_bounds(control: Control, time_range: Range, mistakes: Mistakes) -> None:
    low, high = control.bounds
    ranges = [Domain((), time_range).finite(bound) for bound in control.bounds]
    slack = 1e-12 * np.abs(ranges).max()

    def ordered(below: Signal, above: Signal, window: Range, finals: Range) -> bool:
        lower, upper = tree_of(below), tree_of(above)
        if isinstance(lower, float) and isinstance(upper, float):
            return lower <= upper + slack
        return lowest(Call("-", (upper, lower)), {"t": window, "T": finals}) >= -slack

    def fits(value: float, window: Range, finals: Range) -> bool:
        return ordered(low, value, window, finals) and ordered(value, high, window, finals)

    def can_fit(value: float, window: Range) -> bool:
        return any(fits(value, window, (final, final)) for final in final_times(time_range))

    apart = ranges[0][1] <= ranges[1][0] + slack
    if not (apart or ordered(low, high, (0.0, 1.0), time_range)):
        raise refuse("", "[low, high] with low ≤ high at all times", control.bounds)
    if control.constant and not apart and time_range[0] == time_range[1]:
        raise refuse("", "wide enough for one value at all times", control.bounds)
    first, last = control.active
    for key, value, window, idle in (
        ("start", control.start, (0.0, 0.0), first > 0),
        ("end", control.end, (1.0, 1.0), last < 1),
        ("fixed", control.fixed, stretch(first, last), False),
    ):
        if value is not None:
            window = (0.0, 1.0) if control.constant else window
            mistakes.require(can_fit(value, window), key, "within the bounds", value)
            held = 0.0 if idle else control.fixed
            if held is not None:
                mistakes.require(value == held, key, f"{held:g}, as the control is there", value)
    idle_times = [stretch(a, b) for a, b in ((0.0, first), (last, 1.0)) if a < b]
    rests = all(fits(0.0, window, time_range) for window in idle_times)
    mistakes.require(
        rests, "active", "the whole of [0, 1], as the bounds exclude 0", control.active
    )
    if control.basis is not None and control.basis.kind == "sines":
        ends = can_fit(0.0, (0.0, 0.0)) and can_fit(0.0, (1.0, 1.0))
        rule = "such as to include 0 at both ends, where a sum of sines is 0"
        mistakes.require(ends, "bounds", rule, control.bounds)
