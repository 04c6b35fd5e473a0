"""The panels of a figure for thermodynamics: the heat flows, and a cycle as a loop."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ocp.model.control import Control
from ocp.model.quantities import Expectation
from ocp.model.quantities.thermodynamics import Energy
from ocp.model.scenario import Scenario
from ocp.numerics.arrays import Real
from ocp.results.canvas import MOST_NAMES, Panel, legend, plain
from ocp.simulation.trajectory import Trajectory

# A jump of the controls is drawn from this share of the final time before it.
_BEFORE = 1e-9
_ARROWS = 4


class Course(NamedTuple):
    """A scenario along the pulse. `label` names it in a legend, if anything does."""

    case: Scenario
    trajectory: Trajectory
    label: str | None


def heat_panels(courses: Sequence[Course]) -> list[Panel]:
    panels: list[Panel] = []
    if with_baths := [c for c in courses if c.case.system.baths and c.case.has_state]:
        panels.append(partial(_heat_flows, with_baths))
    if cycles := [course for course in courses if course.case.periodic]:
        panels.append(partial(_cycle, cycles))
    return panels


def with_jumps(trajectory: Trajectory) -> Trajectory:
    """The trajectory at its times, and just before each jump of the controls."""
    pulse = trajectory.pulse
    if pulse.interpolation == "linear":
        return trajectory
    before = np.maximum(pulse.times[1:-1] - _BEFORE * pulse.final_time, 0)
    return trajectory.at(np.union1d(trajectory.times, before))


def _heat_flows(courses: list[Course], axes: Axes) -> None:
    colours: dict[str, str] = {}
    for case, trajectory, _ in courses:
        for bath in case.system.baths:
            colour = colours.setdefault(bath.name, f"C{len(colours)}")
            label = plain(bath.name) if list(colours).index(bath.name) < MOST_NAMES else None
            axes.plot(trajectory.times, trajectory.heat_current(bath.name), colour, label=label)
    axes.axhline(0, color="0.5", linewidth=0.8, zorder=1)
    axes.set(title="heat flow from each bath", xlabel="time")
    legend(axes, axes.lines)


def _cycle(courses: list[Course], axes: Axes) -> None:
    """⟨∂H/∂c⟩ against the control c that does the most work, ∮ ⟨∂H/∂c⟩ dc, as p against V.

    If no control with a Hamiltonian varies, it is the energy against the entropy.
    """
    first = courses[0].trajectory
    movers = [
        j
        for j, control in enumerate(first.system.controls)
        if all(course.case.system.controls[j].hamiltonian is not None for course in courses)
        and np.ptp(first.pulse.values[control.name])
    ]
    if movers:
        j = max(movers, key=lambda j: abs(_area(*_stroke(first, first.system.controls[j]))))
        loops = [_stroke(course.trajectory, course.case.system.controls[j]) for course in courses]
        name = plain(first.system.controls[j].name, 20)
        axes.set(xlabel=name, ylabel=f"mean of dH/d({name})")
    else:
        loops = [(c.trajectory.entropy(), c.trajectory.quantity(Energy())) for c in courses]
        axes.set(xlabel="entropy", ylabel="energy")
    for course, loop in zip(courses, loops, strict=True):
        x, y = (np.append(values, values[0]) for values in loop)
        (line,) = axes.plot(x, y, label=course.label)
        axes.plot(x[0], y[0], "o", color=line.get_color(), label=None if course.label else "t = 0")
        _arrows(x, y, line.get_color(), axes)
    axes.set(title="cycle")
    legend(axes, axes.lines)


def _stroke(trajectory: Trajectory, control: Control) -> tuple[Real, Real]:
    force = trajectory.quantity(Expectation(control.hamiltonian))
    return trajectory.pulse.at(control.name, trajectory.times), force


def _area(x: Real, y: Real) -> float:
    return float((np.roll(x, -1) - x) @ (np.roll(y, -1) + y) / 2)


def _arrows(x: Real, y: Real, colour: Any, axes: Axes) -> None:
    """Arrowheads at even distances along the loop, which give its direction."""
    lengths = np.hypot(*(np.diff(values) / (np.ptp(values) or 1) for values in (x, y)))
    along = np.append(0, np.cumsum(lengths))
    for place in (np.arange(_ARROWS) + 0.5) / _ARROWS * along[-1] if along[-1] else ():
        tail, head = (
            (np.interp(s, along, x), np.interp(s, along, y)) for s in (place, place + 1e-3)
        )
        style = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 16}
        axes.annotate("", head, tail, arrowprops=style | {"shrinkA": 0, "shrinkB": 0})
