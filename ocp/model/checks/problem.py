"""The checks that need a whole problem: whether its parts, each valid alone, fit together.

Keys are spelt as in the problem file.
"""

from collections.abc import Mapping

import numpy as np

from ocp import formulas, limits
from ocp.errors import InputError, Mistakes
from ocp.model.checks.baths import check_bath
from ocp.model.checks.controls import check_control
from ocp.model.checks.terms import check_term, check_term_in
from ocp.model.control import Control, Grid
from ocp.model.domain import Domain, combination
from ocp.model.quantities.controls import ControlFormula
from ocp.model.scenario import Scenario
from ocp.model.system import System, amplitudes, channels, keyed_terms, signals_of, speeds
from ocp.model.terms import Constraint, Cost

# An envelope that touches zero may pass it by this share of its height: by rounding if it is a
# formula, and by single precision or the error of its spline if it is a table.
_TOUCHING, _TOUCHING_TABLE = 1e-12, 1e-6


def check_problem(
    systems: Mapping[str, System],
    scenarios: Mapping[str, Scenario],
    terms: Mapping[str, Cost | Constraint],
    domain: Domain,
    grid: Grid,
    mistakes: Mistakes,
) -> None:
    """Add to `mistakes`. Systems and scenarios come by the prefixes of their keys."""
    base, before = systems[""], len(mistakes.found)
    signals = [signal for system in systems.values() for signal in signals_of(system).values()]
    signals += [
        t.quantity.formula for t in terms.values() if isinstance(t.quantity, ControlFormula)
    ]
    named = {name for signal in signals for name in formulas.names_in(signal)}
    for control in base.controls:
        with mistakes.under(f"controls.{control.name}"):
            check_control(control, domain.time_range, grid)
        if not (control._operators() or control.name in named):
            mistakes.add(f"controls.{control.name}", _unused(control))
    most = limits.TRAJECTORY_SIZE // base.dimension**2
    if (grid.intervals or 0) > most:
        rule = f"must be at most {most} at this dimension, but was {grid.intervals}"
        mistakes.add("grid.intervals", f"{rule}. Use fewer, or leave them to the solver")
    bounded = not any(".bounds" in key for key, _ in mistakes.found)
    for prefix, system in systems.items():
        for i, drive in enumerate(system.drives):
            if bounded or not formulas.names_in(drive.amplitude):
                with mistakes.under(f"{prefix}drive[{i}].amplitude"):
                    domain.finite(drive.amplitude)
    sound = len(mistakes.found) == before
    for prefix, system in systems.items() if sound else ():
        for bath in system.baths:
            with mistakes.under(f"{prefix}baths.{bath.name}"):
                check_bath(bath, system, domain)
        with mistakes.under(prefix.rstrip(".")):
            _check_rates(system, domain)
            _check_stiffness(system, domain)
    sound = len(mistakes.found) == before
    for key, term in terms.items():
        users = [scenario for scenario in scenarios.values() if key in scenario.terms]
        with mistakes.under(key):
            check_term(term, users[0].system if users else base, domain, sound=sound)
            for scenario in users if sound else ():
                check_term_in(term, scenario, users[0].system)
    for prefix, scenario in scenarios.items():
        with mistakes.under(f"{prefix}initial_state"):
            _check_start(scenario)


def _unused(control: Control) -> str:
    cause = "needs a hamiltonian or jumps, or a formula that names it"
    if control.name in ("t", "T", "pi", "e"):
        return f"{cause}; in a formula {control.name} has its own meaning, so rename the control"
    return cause


def _check_start(scenario: Scenario) -> None:
    system = scenario.system
    if scenario.periodic and not (system.baths or any(t.jumps for _, t in keyed_terms(system))):
        raise InputError(
            "",
            "cannot be 'periodic' without a bath or jumps: a closed system brings many states "
            "back, so the cycle is not unique",
        )
    if scenario.initial_state is None and not scenario.periodic:
        quantities = [term.quantity for term in scenario.terms.values()]
        of_state = [q for q in quantities if q.choi_subspace(system) is None]
        if len(of_state) == len(quantities) or any(q.reads_state for q in of_state):
            cause = "must be given, but is missing; only gates and channels need none"
            raise InputError("", cause)


def _check_rates(system: System, domain: Domain) -> None:
    """Refuse bounds at which the rates of one jump operator sum to less than zero."""
    terms, ranges = keyed_terms(system), domain.factor_ranges(system)
    each = (jump.rate * ranges[j] for j, (_, term) in enumerate(terms) for jump in term.jumps)
    if system.negative_rates or all(rates.min() >= 0 for rates in each):
        return
    mistakes, factors = Mistakes(), domain.factors(system)
    tabulated = np.array([isinstance(factor, formulas.Table) for factor in factors])
    rates = [rate for _, rate in channels(system)]
    # A computed rate that should be 0 has the rounding error of the largest one.
    rounding = 1e-15 * max((np.abs(rate[:, None] * ranges).max() for rate in rates), default=0.0)
    for rate in rates:
        ends = rate[:, None] * ranges
        slack = np.where(tabulated, _TOUCHING_TABLE, _TOUCHING) @ np.abs(ends).max(axis=1)
        slack = max(slack, rounding)
        if ends.min(axis=1).sum() >= -slack:
            continue
        if (least := domain.least(combination(rate, factors))) < -slack:
            prefix, term = terms[int(ends.min(axis=1).argmin())]
            key = "bounds" if isinstance(term, Control) else "amplitude" if prefix else "jumps"
            mistakes.add(
                prefix + key,
                f"must keep the total rate of each jump at 0 or more, but one can fall to "
                f"{least:.6g}. For an equation with memory, set negative_rates in the system",
            )
    mistakes.raise_any()


def _check_stiffness(system: System, domain: Domain) -> None:
    """Refuse dynamics that are too stiff even with the controls nearest to zero."""
    fastest = speeds(system) @ np.abs(domain.factor_ranges(system)).max(axis=1)
    if fastest * domain.time_range[0] <= limits.STIFFNESS:
        return
    shares = np.zeros((len(system.controls) + 2, 257))
    shares[-2] = np.linspace(0, 1, shares.shape[1])
    low, time, final_time = domain.point(shares)
    shares[:-2] = 1
    gentlest = amplitudes(system, np.clip(0, low, domain.point(shares)[0]), time, final_time)
    total_norm = float(speeds(system) @ np.abs(gentlest).mean(axis=1)) * domain.time_range[0]
    check_stiffness(total_norm, "final_time")


def check_stiffness(total_norm: float, key: str) -> None:
    """Refuse dynamics whose frequencies and rates add up to `total_norm` over the final time."""
    if not total_norm <= limits.STIFFNESS:
        raise InputError(
            key,
            f"the system is too stiff: its frequencies and rates times the final time must be at "
            f"most {limits.STIFFNESS:g}, but were {total_norm:.3g}. Check the units, go to a "
            "rotating frame or eliminate the fastest decay",
        )
