"""Figures that show what the paper's Figures 1 to 5 show, from our own runs of its methods."""

from collections.abc import Callable, Mapping, Sequence
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comparisons import cases
from comparisons.paper.experiments import key
from comparisons.paper.findings import Results
from ocp.numerics.arrays import Real
from ocp.results.canvas import legend, new_figure, tidy
from ocp.results.result import Result
from ocp.simulation.trajectory import Trajectory, simulate

_ENTROPY = r"$S(\rho)$"
_PURITY = r"purity Tr $\rho^2$"
_FROM_START = r"$\Vert\rho - \rho_0\Vert$"
_LABELS = {"u": "$u$", "n1": "$n_1$", "n2": "$n_2$"}
_STYLES = ("-", "--", "-.", ":", (0, (6, 2)))
_WIDTH = 4.8


def _purification(results: Results) -> Figure:
    figure, (total, parts) = _figure("Figure 1. Zero controls purify the fully mixed state", 1, 2)
    path = simulate(cases.load("purify"))
    diagonal = {f"$x_{{{i}}}$": path.coordinates[:, i - 1] for i in (1, 8, 13, 16)}
    _curves(
        total,
        r"entropy and the diagonal of $\rho$",
        path.times,
        {_ENTROPY: path.entropy(), **diagonal},
    )
    _qubits(parts, path)
    return figure


def _keeping(results: Results) -> Figure:
    figure, panels = _figure("Figure 2. Keeping the entropy: $J_1$ by GPM-2", 3, 3, by_column=True)
    titles = {
        "keep": r"$\varepsilon = 0.1$, from $u = \sin 2t$",
        "keep-from-zero": r"$\varepsilon = 0.1$, from zero",
        "keep-closed": r"$\varepsilon = 0$, from zero",
    }
    for i, (case, title) in enumerate(titles.items()):
        result = results[key(case, "gpm2")]
        controls, total, parts = panels[3 * i : 3 * i + 3]
        _controls(controls, f"controls: {title}", result)
        mixed = {r"$\Vert\rho - I/4\Vert$": result.trajectory.distance(np.eye(4) / 4)}
        _curves(total, "the two qubits", result.trajectory.times, _kept(result) | mixed)
        _qubits(parts, result.trajectory)
    return figure


def _worst_case(results: Results) -> Figure:
    title = "Figure 3. Keeping the entropy: $J_2$ by the genetic algorithm"
    figure, (total, search, controls) = _figure(title, 1, 3)
    result = results[key("keep-step-penalty", "ga")]
    _curves(total, "the two qubits", result.trajectory.times, _kept(result))
    best = np.fmin.accumulate([iterate.solver_objective for iterate in result.history])
    evaluations = [iterate.evaluations for iterate in result.history]
    search.semilogy(evaluations, best, drawstyle="steps-post", label="best so far")
    search.axhline(0.005, color="0.4", linestyle="--", linewidth=0.9, label="the paper's result")
    _finish(search, "$J_2$ with its step penalty", "evaluations")
    _controls(controls, "controls", result)
    return figure


def _steering(results: Results) -> Figure:
    figure, panels = _figure("Figure 4. Steering the entropy: $J_3$ by GPM-2", 2, 3)
    titles = {"steer": "not regularised", "steer-regularised": r"$\gamma = 10^{-3}$"}
    for i, (case, title) in enumerate(titles.items()):
        result = results[key(case, "gpm2")]
        total, coherent, incoherent = panels[3 * i : 3 * i + 3]
        _steered(total, title, result, {"ln 4": np.log(4)})
        _controls(coherent, "coherent control", result, ["u"])
        _controls(incoherent, "incoherent controls", result, ["n1", "n2"])
    return figure


def _ceiling(results: Results) -> Figure:
    figure, panels = _figure("Figure 5. Steering the entropy under a ceiling", 3, 2)
    titles = {
        key("steer-penalised-ceiling", "gpm2"): "$J_4$ by GPM-2",
        key("steer-worst-case", "ga"): "$J_5$ by the GA",
        key("steer-worst-case-capped", "ga"): "$J_5$ by the GA, hard ceiling",
    }
    for i, (name, title) in enumerate(titles.items()):
        _steered(panels[2 * i], title, results[name], {"ceiling": 1.0})
        _controls(panels[2 * i + 1], "controls", results[name])
    return figure


FIGURES: dict[str, Callable[[Results], Figure]] = {
    f"figure-{number}.png": draw
    for number, draw in enumerate((_purification, _keeping, _worst_case, _steering, _ceiling), 1)
}


def _figure(
    title: str, rows: int, columns: int, by_column: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, lettered in the paper's order."""
    figure = new_figure(_WIDTH * columns, 3.6 * rows + 0.5)
    figure.suptitle(title)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel("F" if by_column else "C"))
    for letter, axes in zip(ascii_lowercase, panels, strict=False):
        axes.set_title(f"({letter})", loc="left")
    return figure, panels


def _kept(result: Result) -> dict[str, Real]:
    path = result.trajectory
    moved = path.distance(result.problem.initial_state)
    return {_ENTROPY: path.entropy(), _PURITY: path.purity(), _FROM_START: moved}


def _steered(axes: Axes, title: str, result: Result, limits: Mapping[str, float]) -> None:
    path = result.trajectory
    for (label, level), colour in zip(
        {"target": 0.4, **limits}.items(), ("0.3", "C3"), strict=True
    ):
        axes.axhline(level, color=colour, linestyle=":", linewidth=1.1, label=label)
    curves = {_ENTROPY: path.entropy(), "linear entropy": path.linear_entropy()}
    axes.update_datalim([(0, 0)])
    _curves(axes, f"{title}: highest $S$ = {curves[_ENTROPY].max():.3f}", path.times, curves)


def _qubits(axes: Axes, path: Trajectory) -> None:
    first, second = path.entropy(0), path.entropy(1)
    curves = {r"$S(\rho^1)$": first, r"$S(\rho^2)$": second, "their sum": first + second}
    _curves(axes, "each qubit's entropy", path.times, curves)


def _controls(axes: Axes, title: str, result: Result, names: Sequence[str] = (*_LABELS,)) -> None:
    pulse = result.controls
    curves = {
        _LABELS[name] + ("" if pulse.values[name].any() else " = 0"): pulse.values[name]
        for name in names
    }
    _curves(axes, title, pulse.times, curves, first=list(_LABELS).index(names[0]))


def _curves(
    axes: Axes, title: str, times: Real, curves: Mapping[str, Real], first: int = 0
) -> None:
    for i, (label, values) in enumerate(curves.items(), start=first):
        axes.plot(times, values, f"C{i}", linestyle=_STYLES[i], linewidth=1.4, label=label)
    _finish(axes, title, "$t$")


def _finish(axes: Axes, title: str, abscissa: str) -> None:
    axes.set_title(title, fontsize="medium")
    axes.set_xlabel(abscissa)
    tidy(axes)
    legend(axes, axes.lines, _WIDTH)
