"""The steps for one master equation under one pulse.

Steps restart at every node of the pulse and at every edge that resolves a drive, and are cut
until the baths' rates are polynomials on them. So nothing is stepped over.
"""

from typing import Any

import numpy as np

from ocp import formulas
from ocp.formulas.tree import variables_of
from ocp.model.pulse import Pulse
from ocp.model.quantities import Moments
from ocp.model.system import signals_of, speeds
from ocp.numerics.arrays import Index, Real, merge
from ocp.simulation import adiabatic
from ocp.simulation.formula_pulse import DEGREE, corners_of, formulas_of
from ocp.simulation.master import MasterEquation
from ocp.simulation.rates import Resolver, rates_of
from ocp.simulation.signals import formula_edges, moments_at, require_finite
from ocp.simulation.steps import Steps, Survey, plan, points_of, polynomials

# Where in a step the levels are compared: off the centre, where a ramp often passes zero.
_INSIDE = 0.4617


def steps_of(master: MasterEquation, pulse: Pulse) -> Steps:
    system, edges, surveyor = master.system, corners_of(pulse).copy(), _Surveyor(master, pulse)
    for i, drive in enumerate(system.drives):
        edges = merge(edges, formula_edges(drive.amplitude, f"drive[{i}].amplitude", pulse))
    orders = surveyor.degree + 1
    work = orders * (16 * master.count + master.d**4 * bool(master.adiabatic))
    steps = plan(edges, surveyor.survey, orders * master.count, work)
    if master.adiabatic:
        times = steps.edges[:-1] + _INSIDE * steps.widths
        spectrum = adiabatic.spectrum_at(master.hamiltonians, moments_at(system, pulse, times))
        for bath in master.adiabatic:
            adiabatic.require_apart(bath, spectrum, times, steps.widths)
    return steps


class _Surveyor:
    def __init__(self, master: MasterEquation, pulse: Pulse) -> None:
        self.master, self.pulse, system = master, pulse, master.system
        self.resolvers = {bath.name: Resolver(bath) for bath in system.baths}
        signals = [*signals_of(system).values(), *(drive.amplitude for drive in system.drives)]
        timed = any("t" in variables_of(formulas.tree_of(signal)) for signal in signals)
        timed |= bool(formulas_of(pulse))
        linear = pulse.interpolation == "linear" and any(map(np.ptp, pulse.values.values()))
        # The degree of the factors on a step.
        self.degree = DEGREE if timed or (linear and (signals or system.baths)) else int(linear)

    def survey(self, start: Real, end: Real) -> Survey:
        master, pulse, system = self.master, self.pulse, self.master.system
        own, widths = len(master.own), (end - start)[:, None]
        factors = np.zeros((len(start), master.count, self.degree + 1))
        factors[:, 0, 0] = 1
        points = points_of(start, end, self.degree)
        for j, control in enumerate(system.controls, start=1):
            if control.name in formulas_of(pulse):
                factors[:, j] = polynomials(pulse.at(control.name, points))
            elif pulse.interpolation == "linear" and self.degree:
                factors[:, j, 0] = first = pulse.at(control.name, start)
                factors[:, j, 1] = pulse.at(control.name, end) - first
            else:
                factors[:, j, 0] = pulse.at(control.name, (start + end) / 2)
        parts: Index = np.ones(len(start), dtype=int)
        cuts: Real = np.zeros(0)
        decay: Real = np.zeros(len(start))
        if system.drives or system.baths:
            moments = moments_at(system, pulse, points.ravel())
            for i, j in enumerate(range(own - len(system.drives), own)):
                require_finite(moments.amplitudes[j], moments.time, f"drive[{i}].amplitude")
                factors[:, j] = polynomials(moments.amplitudes[j].reshape(len(start), -1))
            if system.baths:
                parts, cuts, decay = self._baths(start, end, moments, factors)
        factors *= widths[:, :, None]
        step_norms = self._step_norms(factors)
        means = factors @ (1 / np.arange(1, self.degree + 2))[:, None]
        step_norms[:, 0] += decay * widths[:, 0]
        return Survey(
            factors, step_norms, self._step_norms(means)[:, 0] + decay * widths[:, 0], parts, cuts
        )

    def _step_norms(self, factors: Real) -> Real:
        master, sizes = self.master, np.abs(factors)
        step_norms = speeds(master.system) @ sizes[:, : len(master.own)]
        if master.fixed:
            loads = np.tensordot(sizes[:, len(master.own) :], master.loads, (1, 0))
            step_norms += 2 * loads.reshape(*step_norms.shape, -1, master.d).max(axis=3).sum(axis=2)
        return step_norms

    def _baths(
        self, start: Real, end: Real, moments: Moments, factors: Real
    ) -> tuple[Index, Real, Real]:
        """Fill in the fixed baths' factors. Return the parts, the cuts, and the others' speed."""
        master, count = self.master, len(start)
        found: list[tuple[Any, ...]] = []
        for each, span in zip(master.fixed, master.spans, strict=True):
            omega = master.frequencies(each, moments)
            rates = rates_of(each.bath, omega, moments)
            factors[:, span] = polynomials(rates.reshape(count, -1, omega.shape[1]).swapaxes(1, 2))
            found.append((each.bath, omega, np.ones(omega.shape, dtype=bool), rates))
        decay = np.zeros(count)
        if master.adiabatic:
            spectrum = adiabatic.spectrum_at(master.hamiltonians, moments)
            # The image of one vector with no structure shows whether a matrix is a polynomial.
            probe = np.random.default_rng(0).normal(size=master.d**2) / master.d
            down = np.flatnonzero(np.triu(np.ones((master.d, master.d)), 1))
            at = [adiabatic.dissipator_at(bath, spectrum, moments) for bath in master.adiabatic]
            decay += sum(2 * each.decay().reshape(count, -1).max(axis=1) for each in at)
            values = adiabatic.generators(at) @ probe if self.degree else None
            for bath, own in zip(master.adiabatic, at, strict=True):
                found.append((bath, spectrum.omega[:, down], own.coupled[:, down], values))
        parts, cuts = np.ones(count, dtype=int), np.zeros(0)
        for bath, *samples in found if self.degree else ():
            more, places = self.resolvers[bath.name].judge(start, end, moments, *samples)
            parts, cuts = np.maximum(parts, more), np.append(cuts, places)
        return parts, cuts, decay
