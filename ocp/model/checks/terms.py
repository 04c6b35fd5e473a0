"""Whether a cost or a constraint fits the system, the final time and the start."""

from math import inf

import numpy as np

from ocp import formulas
from ocp.errors import InputError, Mistakes
from ocp.formulas import Range, Signal
from ocp.inputs.operators import require_dims, require_size
from ocp.model.checks.controls import final_times
from ocp.model.domain import Domain
from ocp.model.lindblad import Lindbladian
from ocp.model.quantities import EntropyRate, State
from ocp.model.scenario import Scenario
from ocp.model.system import System, keyed_terms, speeds
from ocp.model.terms import INITIAL, TYPED, Constraint, Cost, levels, power_of, signs_of
from ocp.numerics import coordinates


def check_term(term: Cost | Constraint, system: System, domain: Domain, *, sound: bool) -> None:
    """Raise an InputError for a term that does not fit.

    Unless the rest of the problem is `sound`, a range that depends on the controls is not known.
    """
    term, mistakes = term._on(system), Mistakes()
    quantity = term.quantity
    quantity.check(system)
    if isinstance(quantity, State):
        require_size(levels(term)["equals"], quantity.dimension_in(system), "equals", mistakes)
        require_dims(vars(term)["_dims"], quantity.dims_in(system), "equals", mistakes)
        return mistakes.raise_any()
    known = sound or not quantity.reads_controls
    low, high = quantity.value_range_on(system, domain) if known else (-inf, inf)
    # Such a constraint is not on the quantity itself.
    rescaled = isinstance(term, Constraint) and (term.per_time or term.when == "integral")
    for key, level in levels(term).items():
        if level == INITIAL:
            rule = f"a number or a formula, as the {quantity.describe()} depends on the controls"
            mistakes.require(not quantity.reads_controls, key, rule, level)
            continue
        with mistakes.under(key):
            domain.finite(level)
            # Any level is a fair limit for a constraint, which can end as infeasible.
            aimed = isinstance(term, Cost) or key == "equals" or quantity.name == "entropy"
            if aimed and not rescaled and (low, high) != (-inf, inf):
                slack = TYPED * quantity.typical_size(system, domain.time_range[1])
                least = low - slack if 1 in signs_of(key) else -inf
                most = high + slack if -1 in signs_of(key) else inf
                span = f"within the range of the {quantity.describe()}, {low:.7g} to {high:.7g}"
                span += (
                    f" = ln {quantity.dimension_in(system)}" if quantity.name == "entropy" else ""
                )
                fits = _can_stay(level, (least, most), term.when == "final", domain.time_range)
                mistakes.require(fits, key, span, level)
    if isinstance(term, Cost) and power_of(term) % 1 and not levels(term) and known:
        rule = f"a whole number, as the {quantity.describe()} can be negative"
        mistakes.require(low >= 0, "power", rule, term.power)
    mistakes.raise_any()


def check_term_in(term: Cost | Constraint, scenario: Scenario, checked: System) -> None:
    """The checks that differ between members, for a term that fits the system `checked`."""
    if scenario.system is not checked:
        term.quantity.check(scenario.system)
    of_state = term.quantity.reads_state and term.quantity.choi_subspace(scenario.system) is None
    for key, level in levels(term).items():
        if scenario.periodic and of_state and isinstance(level, str) and level == INITIAL:
            cause = "the start of a cycle depends on the controls"
            raise InputError(key, f"must be a number or a formula, as {cause}")
    if scenario.initial_state is not None:
        _check_rate_is_finite(term, scenario)


def _can_stay(level: Signal, allowed: Range, at_end: bool, time_range: Range) -> bool:
    """Whether there is a final time for which the level stays within the `allowed` range."""
    for final in final_times(time_range):
        if at_end:
            least = most = float(formulas.evaluate(level, final, final))
        else:
            least, most = formulas.extremes(level, (final, final))
        if allowed[0] <= least and most <= allowed[1]:
            return True
    # A level at the end may pass through the range between two of these final times.
    ends = formulas.evaluate(level, np.array(time_range), np.array(time_range))
    return at_end and bool(ends.min() <= allowed[1] and allowed[0] <= ends.max())


def _check_rate_is_finite(term: Cost | Constraint, scenario: Scenario) -> None:
    """dS/dt is +∞ at t = 0 if population flows into an empty level, so it has no maximum."""
    quantity, system, rho = term.quantity, scenario.system, scenario.initial_state
    capped = any(1 in signs_of(key) for key in levels(term)) or not levels(term)
    if not (isinstance(quantity, EntropyRate) and term.when in ("max", "always") and capped):
        return
    dims = tuple(system.dims)
    keep = quantity.subsystem or tuple(range(len(dims)))
    eigenvalues, vectors = np.linalg.eigh(coordinates.trace_out(rho, dims, keep))
    empty = vectors[:, eigenvalues < 1e-14]
    flows = [Lindbladian.of(each, len(rho)).on(rho) for _, each in keyed_terms(system)]
    # A bath at a finite temperature reaches the levels that its coupling does.
    flows += [bath.coupling @ rho @ bath.coupling for bath in system.baths]
    sizes = [*speeds(system), *(np.abs(bath.coupling).max() ** 2 for bath in system.baths)]
    reduced = coordinates.trace_out(np.array(flows), dims, keep)
    inflow = (empty.conj() * (reduced @ empty)).sum(axis=(1, 2)).real
    if (np.abs(inflow) > 1e-10 * np.array(sizes)).any():
        raise InputError(
            "quantity",
            "the entropy rate is infinite at t = 0, where jumps fill an empty level of the initial "
            "state, so it has no maximum. Start from a state of full rank",
        )
