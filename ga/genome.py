"""How an individual's genes spell controls and a final time.

Genes are pure numbers of about 1, so the problem's units do not matter. There is one for each
free node or coefficient of each control, one for the largest size of each control that has a peak
cost, and one for a free final time. The gene for the largest size lets one mutation lower the whole
peak.
"""

from typing import NamedTuple

import numpy as np

from ocp import formulas
from ocp.model.problem import has_free_time
from ocp.model.scales import control_units, widest_bounds
from ocp.model.system import speeds
from ocp.model.unknowns.control_basis import Series
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Index, Real


class _Strand(NamedTuple):
    """The genes of one control."""

    genes: slice
    nodes: Index  # the entries of the vector that the genes set
    free: Index  # all free entries: those between the `nodes` are interpolated
    unit: float
    rest: float  # the value nearest to zero that the bounds allow
    cap: int | None
    series: Series | None


class Genome:
    """Methods take and give a row for each individual."""

    def __init__(self, layout: Layout, most_intervals: int) -> None:
        self.layout, problem = layout, layout.problem
        self._lower, upper = layout.bounds(None)
        self._strands: list[_Strand] = []
        self.size = 0
        for j, (control, part) in enumerate(zip(layout.controls, layout.slices, strict=True)):
            free = part.start + np.flatnonzero(self._lower[part] < upper[part])
            series = basis if isinstance(basis := layout.bases[j], Series) else None
            if count := len(free) if series else min(len(free), most_intervals + layout.linear):
                nodes = free[np.linspace(0, len(free) - 1, count).round().astype(int)]
                genes = slice(self.size, self.size + count)
                cap = genes.stop if control.peak_cost and not series else None
                rest = float(np.clip(0.0, *widest_bounds(problem)[j]))
                self._strands.append(
                    _Strand(genes, nodes, free, _unit(layout, j), rest, cap, series)
                )
                self.size += count + (cap is not None)
        self._timed = has_free_time(problem)
        self.size += self._timed
        self._limits_need_time = self._timed and any(
            c.max_slew is not None or any(map(formulas.varies, c.bounds)) for c in layout.controls
        )

    def decode(self, genes: Real) -> tuple[Real, Real]:
        """The control vectors, within their bounds and slew limits, and the final times."""
        vectors = np.tile(self._lower, (len(genes), 1))
        for strand in self._strands:
            values = genes[:, strand.genes]
            if strand.cap is not None:
                cap = np.maximum(genes[:, strand.cap, None], 0.0)
                values = np.clip(values, -cap, cap)
            if len(strand.nodes) < len(strand.free):
                values = np.array([np.interp(strand.free, strand.nodes, row) for row in values])
            vectors[:, strand.free] = values * strand.unit
        final_times = self._final_times(genes)
        if self._limits_need_time:
            return np.array(list(map(self.layout.project, vectors, final_times))), final_times
        return self.layout.project(vectors, final_times[0]), final_times

    def encode(self, vectors: Real, final_times: Real) -> Real:
        genes = np.empty((len(vectors), self.size))
        for strand in self._strands:
            genes[:, strand.genes] = vectors[:, strand.nodes] / strand.unit
            if strand.cap is not None:
                genes[:, strand.cap] = np.abs(genes[:, strand.genes]).max(axis=1)
        if self._timed:
            shortest, longest = self.layout.problem.time_range
            genes[:, -1] = 2 * (final_times - shortest) / (longest - shortest)
        return genes

    def random(self, count: int, generator: np.random.Generator) -> Real:
        """Waves of all strengths, from nearly constant to as rough as the nodes allow."""
        genes = generator.uniform(0, 2, (count, self.size))
        strength = 2 ** generator.uniform(-3, 1, (count, 1))
        if self._timed:
            # A shorter pulse must be stronger to do as much.
            strength *= self.layout.problem.time_range[1] / self._final_times(genes)[:, None]
        for strand in self._strands:
            nodes = len(strand.nodes)
            modes = np.arange(nodes)
            places = strand.series.places if strand.series else (modes + 0.5) / nodes
            cutoff = nodes ** generator.uniform(0, 1, (count, 1))
            spectrum = 1 / (1 + (modes / cutoff) ** 2)
            spectrum *= strength / np.linalg.norm(spectrum, axis=1, keepdims=True)
            weights = spectrum * generator.standard_normal((count, nodes))
            waves = strand.rest / strand.unit + weights @ np.cos(np.pi * np.outer(modes, places))
            if strand.series:
                waves = waves @ np.linalg.pinv(strand.series.at_places).T
            genes[:, strand.genes] = waves
            if strand.cap is not None:
                peak = np.abs(genes[:, strand.genes]).max(axis=1)
                genes[:, strand.cap] = peak * generator.uniform(0.3, 1, count)
        return genes

    def _final_times(self, genes: Real) -> Real:
        shortest, longest = self.layout.problem.time_range
        share = genes[:, -1] / 2 if self._timed else np.zeros(len(genes))
        return np.clip(shortest + (longest - shortest) * share, shortest, longest)


def _unit(layout: Layout, j: int) -> float:
    """A size at which control j matters: a field competes with the drift, a rate acts once."""
    problem, control = layout.problem, layout.controls[j]
    longest = problem.time_range[1]
    duration = longest * float(np.ptp(control.active))
    reach = 1.0 if control.jumps else max(6.0, speeds(problem.system)[0] * duration)
    size = reach * control_units(problem, duration)[j]
    return float(min(size, np.ptp(widest_bounds(problem)[j]) / 2))
