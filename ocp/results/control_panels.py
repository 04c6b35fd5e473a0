"""The panels of a figure that show the pulse: its controls in time, and their spectrum."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ocp import formulas
from ocp.model.control import Control
from ocp.model.pulse import Pulse
from ocp.model.system import System
from ocp.results.canvas import MOST_NAMES, Panel, flatten, legend, plain

# A spectrum goes this many times as far as the highest frequency of a basis.
_BAND = 4
# Samples of the pulse for each period of the highest frequency shown, and frequencies for each
# of the spectrum's lobes, which are 2π/T wide.
_PER_PERIOD, _PER_LOBE = 32, 16
# The least amplitude that is shown, as a share of the greatest.
_DEPTH = 1e-5


def control_panels(system: System, pulse: Pulse) -> list[Panel]:
    """Constant controls have no curve; their values stand in the title."""
    groups: dict[str, list[Control]] = {"coherent": [], "incoherent": [], "other": []}
    for control in system.controls:
        if not control.constant:
            groups[_kind(control, system)].append(control)
    panels: list[Panel] = [
        partial(_controls, f"{kind} controls", controls, pulse)
        for kind, controls in groups.items()
        if controls
    ]
    if shaped := [control for control in system.controls if control.basis is not None]:
        panels.append(partial(_spectrum, shaped, pulse))
    return panels


def _kind(control: Control, system: System) -> str:
    """By what the control acts on, itself or through a formula."""
    terms = [control, *(d for d in system.drives if control.name in formulas.names_in(d.amplitude))]
    in_baths = (formulas.names_in(s) for bath in system.baths for s in (bath.beta, bath.rate))
    if any(term.jumps for term in terms):
        return "incoherent"
    if any(term.hamiltonian is not None for term in terms):
        return "coherent"
    return "incoherent" if any(control.name in names for names in in_baths) else "other"


def _controls(title: str, controls: list[Control], pulse: Pulse, axes: Axes) -> None:
    times = np.linspace(0, pulse.final_time, 401)
    shown = np.concatenate([pulse.values[control.name] for control in controls])
    near = 0.2 * (np.ptp(shown) or np.abs(shown).max())
    for j, control in enumerate(controls):
        values, colour = pulse.values[control.name], f"C{j}"
        label = plain(control.name) if j < MOST_NAMES else None
        if pulse.interpolation == "linear":
            axes.plot(pulse.times, values, colour, label=label)
        else:
            axes.step(pulse.times, [*values, values[-1]], colour, where="post", label=label)
        for bound in control.bounds:
            edge = formulas.evaluate(bound, times, pulse.final_time)
            # A distant bound would flatten the control.
            if np.abs(edge - pulse.at(control.name, times)).min() <= near:
                axes.plot(times, edge, ":", color="0.5", linewidth=1, zorder=1, label="bound")
    flatten(axes)
    axes.set(title=title, xlabel="time")
    legend(axes, sorted(axes.lines, key=lambda line: -line.get_zorder()))


def _spectrum(controls: list[Control], pulse: Pulse, axes: Axes) -> None:
    """|∫ c(t) exp(−iωt) dt|, by the midpoint rule."""
    periods = _BAND * max(
        control.basis.count / (1 if control.basis.kind == "fourier" else 2) for control in controls
    )
    count = int(_PER_PERIOD * periods)
    width, shown = pulse.final_time / count, int(_PER_LOBE * periods) + 1
    frequencies = 2 * np.pi * np.fft.rfftfreq(_PER_LOBE * count, width)[:shown]
    top = 0.0
    for j, control in enumerate(controls):
        samples = pulse.at(control.name, (np.arange(count) + 0.5) * width)
        sizes = width * np.abs(np.fft.rfft(samples, _PER_LOBE * count))[:shown]
        axes.plot(frequencies, sizes, label=plain(control.name) if j < MOST_NAMES else None)
        top = max(top, sizes.max())
    if top:
        axes.set(yscale="log", ylim=(_DEPTH * top, 2 * top))
    axes.set(title="spectrum", xlabel="angular frequency", ylabel="amplitude")
    legend(axes, axes.lines)
