"""The panels of a figure that run along time: controls, and quantities with their levels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ocp.model import formula
from ocp.model.control import Control
from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.model.quantities import Entropy, Quantity, Time, same_quantity
from ocp.model.terms import INITIAL, Constraint, Cost, as_limit, level_at, levels, signs_of
from ocp.results.canvas import legend, plain, wrapped
from ocp.simulation.trajectory import Trajectory, follow

_MOST_QUANTITIES = 9
_MOST_NAMES = 10
# Of a quantity's unit: a curve that varies less is flat.
_ROUNDING = 1e-11
# By the side on which a level is passed: its colour, its line, and its mark at the final time.
_LOOKS = {(1,): ("C3", "--", "v"), (-1,): ("C2", "-.", "^"), (1, -1): ("k", ":", "o")}


def time_panels(problem: Problem, pulse: Pulse) -> list[Callable[[Axes], None]]:
    """A function that draws each panel. The entropy has one, unless it is flat and unasked."""
    panels: list[Callable[[Axes], None]] = []
    for title, incoherent in (("coherent controls", False), ("incoherent controls", True)):
        if controls := [c for c in problem.system.controls if bool(c.jumps) == incoherent]:
            panels.append(partial(_controls, title, controls, pulse))
    trajectories = [follow(case.system, case.start, pulse) for case in scenarios(problem)]
    subjects = _subjects(problem)
    unasked = len(subjects) > 1 and not subjects[0][1]
    if unasked and all(np.ptp(each.entropy()) < _ROUNDING for each in trajectories):
        del subjects[0]
    for quantity, terms in subjects[:_MOST_QUANTITIES]:
        panels.append(partial(_quantity, problem, trajectories, quantity, terms))
    return panels


def _subjects(problem: Problem) -> list[tuple[Quantity, list[Cost | Constraint]]]:
    """The different quantities of a problem, each with the terms that are about it."""
    subjects: list[tuple[Quantity, list[Cost | Constraint]]] = [(Entropy(), [])]
    terms: list[Cost | Constraint] = [*problem.costs, *map(as_limit, problem.constraints)]
    for term in terms:
        if known := [about for seen, about in subjects if same_quantity(seen, term.quantity)]:
            known[0].append(term)
        elif not isinstance(term.quantity, Time):
            subjects.append((term.quantity, [term]))
    return subjects


def _controls(title: str, controls: list[Control], pulse: Pulse, axes: Axes) -> None:
    times = np.linspace(0, pulse.final_time, 401)
    shown = np.concatenate([pulse.values[control.name] for control in controls])
    near = 0.2 * (np.ptp(shown) or np.abs(shown).max())
    for j, control in enumerate(controls):
        values, colour = pulse.values[control.name], f"C{j}"
        label = plain(control.name) if j < _MOST_NAMES else None
        if pulse.interpolation == "linear":
            axes.plot(pulse.times, values, colour, label=label)
        else:
            axes.step(pulse.times, [*values, values[-1]], colour, where="post", label=label)
        for bound in control.bounds:
            edge = formula.evaluate(bound, times, pulse.final_time)
            # A distant bound would flatten the control.
            if np.abs(edge - pulse.at(control.name, times)).min() <= near:
                axes.plot(times, edge, ":", color="0.5", linewidth=1, zorder=1, label="bound")
    axes.set(title=title, xlabel="time")
    legend(axes, sorted(axes.lines, key=lambda line: -line.get_zorder()))


def _quantity(
    problem: Problem,
    trajectories: list[Trajectory],
    quantity: Quantity,
    terms: list[Cost | Constraint],
    axes: Axes,
) -> None:
    named = 0 < len(problem.members) <= _MOST_NAMES
    starts = set()
    for case, trajectory in zip(scenarios(problem), trajectories, strict=True):
        try:
            values = trajectory.quantity(quantity)
        except Exception as error:
            # The figure of a run that a user's function ended must still show the rest.
            note = f"not drawn: {type(error).__name__}"
            axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
            continue
        axes.plot(trajectory.times, values, label=plain(case.name) if named else None)
        starts.add(float(values[0]))
    for term in terms:
        for key, level in levels(term).items():
            for initial in starts if level == INITIAL else [0.0]:
                _level(term, key, trajectories[0].times, initial, axes)
    low, high = axes.get_ylim()
    unit = quantity._unit(problem.system, trajectories[0].pulse.final_time)
    if high - low < _ROUNDING * unit:
        axes.set_ylim(low - unit / 20, high + unit / 20)
    axes.set(title=wrapped(quantity._label()), xlabel="time")
    legend(axes, axes.lines)


def _level(term: Cost | Constraint, key: str, times: Any, initial: float, axes: Axes) -> None:
    values = level_at(levels(term)[key], times, times[-1], initial)
    (colour, line, mark), label = _LOOKS[signs_of(key)], key.replace("_", " ")
    if term.when == "final":
        label = f"{label} at the end"
        axes.plot(times[-1], values[-1], mark, color=colour, fillstyle="none", label=label)
    else:
        axes.plot(times, values, line, color=colour, linewidth=1.2, label=label)
