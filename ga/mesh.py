"""The steps on which a population is integrated, as fractions of each individual's final time."""

import numpy as np
from numpy.polynomial import chebyshev

from ocp import limits
from ocp.model import formula
from ocp.model.layout import Layout
from ocp.model.problem import scenarios
from ocp.model.scales import unit_of
from ocp.model.system import amplitudes, speeds
from ocp.model.terms import INITIAL, keyed, levels
from ocp.numerics.arrays import Real, merge, midpoints, subdivide

# Radians per step at level 0. The scheme is stable up to about 6.
_TURN = 4.0
# A level has this many times the steps of the one below, and about a twentieth of its error.
_GROWTH = 2**0.5
_FEWEST_STEPS = 6
_LOOKOUTS = np.linspace(0, 1, 4)
_FIT = chebyshev.chebpts1(6)
_PROBES = np.linspace(-1, 1, 65)
_FIT_TO_PROBES = chebyshev.chebvander(_PROBES, 5) @ np.linalg.inv(chebyshev.chebvander(_FIT, 5))


class Mesh:
    """Steps that end at every control node, and are shorter at each higher `level`."""

    def __init__(self, layout: Layout, level: int, final_time: float) -> None:
        self.layout, self.level = layout, level
        self._pieces = self._follow_formulas(final_time)

    def turns(self, vectors: Real, final_times: Real) -> Real:
        """How far each individual's state can turn in each piece, (individuals, pieces)."""
        widths = np.diff(self._pieces)
        fractions = (self._pieces[:-1, None] + widths[:, None] * _LOOKOUTS).ravel()
        inside = np.repeat(midpoints(self._pieces), len(_LOOKOUTS))
        controls = self.layout.values(vectors, fractions, inside)
        finals = np.repeat(final_times, len(fractions))
        moments = controls.reshape(-1, len(finals)), np.tile(fractions, len(vectors)) * finals
        rates = [
            speeds(case.system) @ np.abs(amplitudes(case.system, *moments, finals))
            for case in scenarios(self.layout.problem)
        ]
        turns = (np.max(rates, axis=0) * finals).reshape(len(vectors), len(widths), -1)
        return turns.max(axis=2) * widths

    def edges(self, turns: Real) -> Real:
        """The steps that serve all individuals with these `turns`."""
        # Between two nodes a quantity has wiggles of its own, however slowly the state turns.
        least = np.maximum(_FEWEST_STEPS * np.diff(self._pieces), 0.7)
        wanted = np.maximum(turns.max(axis=0) / _TURN, least)
        most = min(
            limits.INTERVALS, limits.TRAJECTORY_SIZE / self.layout.problem.system.dimension**2
        )
        wanted *= min(_GROWTH**self.level, max(1.0, most / wanted.sum()))
        edges = subdivide(self._pieces, np.ceil(wanted).astype(int))
        # From a state with an empty level the entropy rises as −t ln t.
        return merge(edges, edges[1] * 0.25 ** np.arange(1, self.level + 1))

    def _follow_formulas(self, final_time: float) -> Real:
        """The control nodes, with pieces halved until drives and levels are polynomials on them."""
        problem = self.layout.problem
        signals = [
            (drive.amplitude, speed * final_time)
            for case in scenarios(problem)
            for drive, speed in zip(
                case.system.drives,
                speeds(case.system)[1 + len(self.layout.controls) :],
                strict=True,
            )
        ]
        signals += [
            (level, 1 / unit_of(term.quantity, problem))
            for term in keyed(problem.costs, problem.constraints).values()
            for level in levels(term).values()
            if term.when != "final" and isinstance(level, str) and level != INITIAL
        ]
        pieces = self.layout.nodes
        while signals and len(pieces) < limits.INTERVALS:
            widths, middles, misses = np.diff(pieces), midpoints(pieces)[:, None], []
            fitted = middles + np.outer(widths / 2, _FIT)
            # Probes reach just past a piece, or rounding could hide a jump at its very end.
            probed = np.clip(middles + np.outer(widths / 2 + 1e-14, _PROBES), 0, 1)
            for signal, size in signals:
                fit, probes = (
                    formula.evaluate(signal, at * final_time, final_time) for at in (fitted, probed)
                )
                misses.append(size * np.abs(fit @ _FIT_TO_PROBES.T - probes).max(axis=1))
            rough = (np.max(misses, axis=0) * widths > 1e-4 / 6**self.level) & (widths > 1e-10)
            if not rough.any():
                break
            pieces = subdivide(pieces, 1 + rough)
        return pieces
