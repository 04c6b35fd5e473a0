"""The panels of a pulse's figure, and among them those of quantities with their levels."""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.model.quantities import Entropy, Quantity, Time, same_quantity
from ocp.model.quantities.channels import Leakage, OfMap
from ocp.model.terms import INITIAL, Constraint, Cost, as_limit, level_at, levels, signs_of
from ocp.numerics.arrays import Real
from ocp.results.canvas import MOST_NAMES, Panel, flatten, legend, plain, wrapped
from ocp.results.control_panels import control_panels
from ocp.results.heat_panels import Course, heat_panels, with_jumps
from ocp.simulation.trajectory import simulate

_MOST_QUANTITIES = 9
# Of a quantity's unit: a curve that varies less is flat.
_ROUNDING = 1e-11
# An error of a map that ends below this share of its greatest value has a logarithmic axis.
_SMALL = 1e-2
# By the side on which a level is passed: its colour, its line, and its mark at the final time.
_LOOKS = {(1,): ("C3", "--", "v"), (-1,): ("C2", "-.", "^"), (1, -1): ("k", ":", "o")}


class _Subject(NamedTuple):
    """A quantity or its integral, and by scenario the terms that are about it."""

    quantity: Quantity
    integrated: bool
    terms: dict[int, list[Cost | Constraint]]


def pulse_panels(problem: Problem, pulse: Pulse) -> list[Panel]:
    named = 0 < len(problem.members) <= MOST_NAMES
    courses = [
        Course(
            case,
            with_jumps(simulate(problem, pulse, member=i)),
            plain(case.name) if named else None,
        )
        for i, case in enumerate(scenarios(problem))
    ]
    quantities = [partial(_quantity, courses, s) for s in _subjects(courses)[:_MOST_QUANTITIES]]
    return [*control_panels(problem.system, pulse), *quantities, *heat_panels(courses)]


def _subjects(courses: list[Course]) -> list[_Subject]:
    """Those of the terms, a map's leakage, and the entropy unless it is flat and unasked."""
    subjects: list[_Subject] = []

    def terms_about(quantity: Quantity, i: int, integrated: bool = False) -> list:
        for known in subjects:
            if known.integrated == integrated and same_quantity(known.quantity, quantity):
                return known.terms[i]
        subjects.append(_Subject(quantity, integrated, defaultdict(list)))
        return subjects[-1].terms[i]

    with_state = [i for i, course in enumerate(courses) if course.case.has_state]
    for i in with_state:
        terms_about(Entropy(), i)
    for i, (case, _, _) in enumerate(courses):
        terms: list[Cost | Constraint] = [*case.costs, *map(as_limit, case.constraints)]
        for term in terms:
            if not isinstance(term.quantity, Time):
                budget = isinstance(term, Constraint) and term.when == "integral"
                terms_about(term.quantity, i, budget).append(term)
            states = term.quantity.choi_subspace(case.system)
            if states is not None and len(states) < case.system.dimension:
                terms_about(Leakage(states), i)
    unasked = with_state and len(subjects) > 1 and not any(subjects[0].terms.values())
    if unasked and all(np.ptp(courses[i].trajectory.entropy()) < _ROUNDING for i in with_state):
        del subjects[0]
    return subjects


def _quantity(courses: list[Course], subject: _Subject, axes: Axes) -> None:
    quantity, curves = subject.quantity, []
    for i, terms in subject.terms.items():
        _, trajectory, label = courses[i]
        times = trajectory.times
        try:
            values = trajectory.quantity(quantity)
        except Exception as error:
            # The figure of a run that a user's function ended must still show the rest.
            note = f"not drawn: {type(error).__name__}"
            axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
            continue
        shown = _integral(times, values) if subject.integrated else values
        axes.plot(times, shown, f"C{i}", label=label)
        curves.append((times, shown, [(term, values[0]) for term in terms]))
    drawn = set()
    for times, _, terms_from in curves:
        for term, initial in terms_from:
            for key, level in levels(term).items():
                if (mark := (term, key, initial if level == INITIAL else 0.0)) not in drawn:
                    drawn.add(mark)
                    _level(*mark, times, axes)
    low, high = axes.get_ylim()
    first = courses[next(iter(subject.terms))].trajectory
    unit = quantity.typical_size(first.system, first.pulse.final_time)
    unit *= first.pulse.final_time if subject.integrated else 1
    if not quantity.reads_state:
        flatten(axes)
    elif high - low < _ROUNDING * unit:
        axes.set_ylim(low - unit / 20, high + unit / 20)
    elif isinstance(quantity, OfMap) and not isinstance(quantity, Leakage) and curves:
        end, top = min(c[1][-1] for c in curves), max(c[1].max() for c in curves)
        if end < _SMALL * top:
            axes.set(yscale="log", ylim=(max(end, _ROUNDING * unit) / 3, 2 * top))
    title = "integral of " * subject.integrated + quantity.describe()
    axes.set(title=wrapped(title), xlabel="time")
    legend(axes, axes.lines)


def _integral(times: Real, values: Real) -> Real:
    return np.append(0, np.cumsum(np.diff(times) * (values[:-1] + values[1:]) / 2))


def _level(term: Cost | Constraint, key: str, initial: float, times: Real, axes: Axes) -> None:
    limit = isinstance(term, Constraint)
    values = level_at(levels(term)[key], times, times[-1], initial)
    values = values * times[-1] if limit and term.per_time else values
    (colour, line, mark), label = _LOOKS[signs_of(key)], key.replace("_", " ")
    if term.when == "final" or (limit and term.when == "integral"):
        label = f"{label} at the end"
        axes.plot(times[-1], values[-1], mark, color=colour, fillstyle="none", label=label)
    else:
        axes.plot(times, values, line, color=colour, linewidth=1.2, label=label)
