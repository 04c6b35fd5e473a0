"""The checks that need a whole problem: whether its parts, each valid alone, fit together.

Keys are spelt as in the problem file.
"""

from typing import TYPE_CHECKING

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse
from ocp.model import formula
from ocp.model.control import Control
from ocp.model.generator import applied
from ocp.model.operators import require_dims, require_size
from ocp.model.quantities import EntropyRate, State
from ocp.model.scenario import Scenario
from ocp.model.system import System, amplitudes, channels, keyed_terms, speeds
from ocp.model.terms import INITIAL, Constraint, Cost, keyed, levels, power_of, signs_of
from ocp.numerics import coordinates
from ocp.numerics.arrays import Real

if TYPE_CHECKING:
    from ocp.model.problem import Member, Problem

# A level typed to six digits, such as 0.693148 for ln 2, may pass its limit by this much.
_TYPED = 1e-6


def check_problem(problem: "Problem") -> None:
    mistakes, system = Mistakes(), problem.system
    _check_start(problem, system, "initial_state", mistakes)
    _check_members(problem, mistakes)
    for key, terms in (("cost", problem.costs), ("constraint", problem.constraints)):
        rule = f"at most {limits.TERMS} in number"
        mistakes.require(len(terms) <= limits.TERMS, key, rule, len(terms))
    for control in system.controls:
        with mistakes.under(f"controls.{control.name}"):
            _check_control(control, problem)
    owners = {"": system} | {
        f"member[{i}].": m.system for i, m in enumerate(problem.members) if m.system is not None
    }
    for prefix, owner in owners.items():
        for i, drive in enumerate(owner.drives):
            with mistakes.under(f"{prefix}drive[{i}].amplitude"):
                formula.sample(drive.amplitude, problem.time_range)
    size = (problem.grid.intervals or 0) * system.dimension**2
    rule = f"at most {limits.TRAJECTORY_SIZE // system.dimension**2} at this dimension"
    mistakes.require(size <= limits.TRAJECTORY_SIZE, "grid.intervals", rule, problem.grid.intervals)
    sound = not mistakes.found
    for key, term in keyed(problem.costs, problem.constraints).items():
        with mistakes.under(key):
            check_term(term, system, problem.time_range)
            for scenario in problem._scenarios if sound else ():
                _check_rate_is_finite(term, scenario)
    for prefix, owner in owners.items() if sound else ():
        with mistakes.under(prefix.rstrip(".")):
            _check_rates(owner, problem)
            _check_stiffness(owner, problem)
    mistakes.raise_any()


def check_term(term: Cost | Constraint, system: System, time_range: tuple[float, float]) -> None:
    """Raise an InputError if a cost or a constraint does not fit the system."""
    term = term._on(system)
    quantity, mistakes = term.quantity, Mistakes()
    quantity._check(system)
    if isinstance(quantity, State):
        require_size(levels(term)["equals"], quantity._size(system), "equals", mistakes)
        return mistakes.raise_any()
    low, high = quantity._range(system, time_range[1])
    slack = _TYPED * quantity._unit(system, time_range[1])
    for key, level in levels(term).items():
        if level == INITIAL:
            rule = f"a number or a formula, as the {quantity._label()} depends on the controls"
            mistakes.require(not quantity.reads_controls, key, rule, level)
            continue
        with mistakes.under(key):
            values = formula.sample(level, time_range)
            values = values[:, -1] if term.when == "final" else values
            # Any level is a fair limit for a constraint, which can end as infeasible.
            if isinstance(term, Cost) or key == "equals" or quantity.name == "entropy":
                above = -1 in signs_of(key) and values.max(axis=-1).min() > high + slack
                below = 1 in signs_of(key) and values.min(axis=-1).max() < low - slack
                span = f"within the range of the {quantity._label()}, {low:.7g} to {high:.7g}"
                span += f" = ln {quantity._size(system)}" if quantity.name == "entropy" else ""
                mistakes.require(not (above or below), key, span, level)
    if isinstance(term, Cost) and power_of(term) % 1 and not levels(term):
        rule = f"a whole number, as the {quantity._label()} can be negative"
        mistakes.require(low >= 0, "power", rule, term.power)
    mistakes.raise_any()


def _check_start(owner: "Problem | Member", system: System, key: str, mistakes: Mistakes) -> None:
    require_size(owner.initial_state, system.dimension, key, mistakes)
    require_dims(vars(owner)["_dims"], tuple(system.dims), key, mistakes)


def _check_members(problem: "Problem", mistakes: Mistakes) -> None:
    system, count = problem.system, len(problem.members)
    mistakes.require(
        count <= limits.MEMBERS, "member", f"at most {limits.MEMBERS} in number", count
    )
    names = [control.name for control in system.controls]
    for i, member in enumerate(problem.members):
        if member.initial_state is not None:
            _check_start(member, system, f"member[{i}].initial_state", mistakes)
        if member.system is not None:
            own, dims = [control.name for control in member.system.controls], member.system.dims
            mistakes.require(own == names, f"member[{i}].controls", f"{names}", own)
            mistakes.require(dims == system.dims, f"member[{i}].dims", f"{list(system.dims)}", dims)


def _check_control(control: Control, problem: "Problem") -> None:
    mistakes = Mistakes()
    with mistakes.under("guess"):
        if isinstance(control.guess, str):
            formula.sample(control.guess, problem.time_range)
    with mistakes.under("bounds"):
        low, high = (formula.sample(bound, problem.time_range) for bound in control.bounds)
        slack = 1e-12 * np.abs([low, high]).max()
        if (low > high + slack).any():
            raise refuse("", "[low, high] with low ≤ high at all times", control.bounds)
        fractions = np.linspace(0, 1, low.shape[1])
        idle = (fractions < control.active[0]) | (fractions > control.active[1])
        for key, value, where in (
            ("start", control.start, fractions == 0),
            ("end", control.end, fractions == 1),
            ("fixed", control.fixed, ~idle),
        ):
            if value is not None:
                fits = (low[:, where] - slack <= value) & (value <= high[:, where] + slack)
                mistakes.require(fits.all(axis=1).any(), key, "within the bounds", value)
                held = 0.0 if idle[where].any() else control.fixed
                if held is not None:
                    mistakes.require(
                        value == held, key, f"{held:g}, as the control is there", value
                    )
        fits = (low[:, idle] <= slack) & (-slack <= high[:, idle])
        rule = "the whole of [0, 1], as the bounds exclude 0"
        mistakes.require(fits.all(), "active", rule, control.active)
    if control.max_slew is not None and control.start is not None and control.end is not None:
        least = abs(control.end - control.start) / problem.time_range[1]
        rule = f"at least {least:.6g} to join start and end"
        mistakes.require(control.max_slew >= least, "max_slew", rule, control.max_slew)
    switches = control.fixed and tuple(control.active) != (0, 1)
    if switches and control.max_slew is not None:
        mistakes.add(
            "max_slew", "cannot be kept by a fixed control, which jumps where it is active"
        )
    if control.step_cost and problem.grid.intervals is None:
        mistakes.add("step_cost", "needs grid.intervals, as it is about neighbouring nodes")
    mistakes.raise_any()


def _extremes(system: System, problem: "Problem") -> tuple[Real, Real]:
    """The least and the greatest factor of each generator, (terms, sampled times)."""
    time, final_time = (grid.ravel() for grid in formula.sample_times(problem.time_range))

    def extreme(control: Control, side: int) -> Real:
        signal = control.bounds[side] if control.fixed is None else control.fixed
        first, last = control.active
        idle = (time < first * final_time) | (time > last * final_time)
        return np.where(idle, 0.0, formula.evaluate(signal, time, final_time))

    low, high = (
        np.array([extreme(c, side) for c in problem.system.controls]).reshape(-1, len(time))
        for side in (0, 1)
    )
    return amplitudes(system, low, time, final_time), amplitudes(system, high, time, final_time)


def _check_rates(system: System, problem: "Problem") -> None:
    """Refuse bounds at which the rates of one jump operator sum to less than zero."""
    terms, (low, high) = keyed_terms(system), _extremes(system, problem)
    mistakes = Mistakes()
    for _, rate in channels(system):
        least = np.minimum(rate[:, None] * low, rate[:, None] * high)
        worst = least[:, least.sum(axis=0).argmin()]
        if worst.sum() < -1e-12 * np.abs(worst).sum():
            prefix, term = terms[int(worst.argmin())]
            key = "bounds" if isinstance(term, Control) else "amplitude" if prefix else "jumps"
            mistakes.add(
                prefix + key,
                f"must keep the total rate of each jump at 0 or more, but one can fall to "
                f"{worst.sum():.6g}",
            )
    mistakes.raise_any()


def _check_stiffness(system: System, problem: "Problem") -> None:
    low, high = _extremes(system, problem)
    gentlest = np.abs(np.clip(0, low, high)).mean(axis=1)
    check_stiffness(float(speeds(system) @ gentlest) * problem.time_range[0], "final_time")


def check_stiffness(turns: float, key: str) -> None:
    """Refuse dynamics whose frequencies and rates add up to `turns` over the final time."""
    if not turns <= limits.STIFFNESS:
        raise InputError(
            key,
            f"the system is too stiff: its frequencies and rates times the final time must be at "
            f"most {limits.STIFFNESS:g}, but were {turns:.3g}. Check the units, go to a rotating "
            "frame or eliminate the fastest decay",
        )


def _check_rate_is_finite(term: Cost | Constraint, scenario: Scenario) -> None:
    """dS/dt is +∞ at t = 0 if population flows into an empty level, so it has no maximum."""
    quantity, system = term.quantity, scenario.system
    capped = any(1 in signs_of(key) for key in levels(term)) or not levels(term)
    if not (isinstance(quantity, EntropyRate) and term.when in ("max", "always") and capped):
        return
    dims = tuple(system.dims)
    keep = quantity.subsystem or tuple(range(len(dims)))
    eigenvalues, vectors = np.linalg.eigh(coordinates.trace_out(scenario.initial_state, dims, keep))
    empty = vectors[:, eigenvalues < 1e-14]
    flows = np.array([applied(g, scenario.initial_state) for _, g in keyed_terms(system)])
    flows = coordinates.trace_out(flows, dims, keep)
    inflow = (empty.conj() * (flows @ empty)).sum(axis=(1, 2)).real
    if (np.abs(inflow) > 1e-10 * speeds(system)).any():
        raise InputError(
            "quantity",
            "the entropy rate is infinite at t = 0, where jumps fill an empty level of the initial "
            "state, so it has no maximum. Start from a state of full rank",
        )
