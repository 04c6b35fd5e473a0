"""One scenario under one pulse: its state or map at any time, and the quantities of these."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.quantities import Entropy, EntropyRate, Moments, Quantity
from ocp.model.scenario import Scenario
from ocp.numerics import coordinates, spectral
from ocp.numerics.arrays import Real, in_batches
from ocp.simulation.currents import Currents
from ocp.simulation.cycle import periodic_start
from ocp.simulation.motion import Motion
from ocp.simulation.signals import moments_at
from ocp.simulation.solution import Solution


class ScenarioPath:
    """`start` holds the coordinates at t = 0. It is None for a cycle, or if only the map counts."""

    def __init__(self, motion: Motion, start: Real | None, periodic: bool) -> None:
        self.motion, self._start, self.periodic = motion, start, periodic
        self.has_state = periodic or start is not None

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioPath, (self.motion, self._start, self.periodic)

    @cached_property
    def states(self) -> Solution:
        if self.periodic:
            return self.motion.state(periodic_start(self.motion))
        if self._start is None:
            cause = "is needed to follow a state, but this problem is only about a gate or channel"
            raise InputError("initial_state", cause)
        return self.motion.state(self._start)

    @cached_property
    def currents(self) -> Currents:
        return Currents(self.motion, self.states)

    def reader(self, quantity: Quantity) -> Callable[[Real], Real]:
        """The function that gives the exact quantity at any times."""
        d, subspace = self.motion.system.dimension, quantity.choi_subspace(self.motion.system)
        read = self._rate(quantity) if isinstance(quantity, EntropyRate) else self._value(quantity)
        return in_batches(read, (d * len(subspace or (0,))) ** 2 if quantity.reads_state else 1)

    def _value(self, quantity: Quantity) -> Callable[[Real], Real]:
        system, pulse = self.motion.system, self.motion.pulse
        feature, flows = quantity.feature(system), quantity.flows(system)
        subspace = quantity.choi_subspace(system)

        def components(times: Real) -> Real:
            if not (quantity.reads_state and feature.size):
                return np.zeros((0, len(times)))
            solution = self.states if subspace is None else self.motion.channel(subspace)
            return feature.exact(solution(times)).T

        start = None
        if quantity.reads_start:
            # The jump that closes a cycle comes first, so its work counts.
            before = np.array([pulse.final_time if self.periodic else 0.0])
            start = components(np.zeros(1)), moments_at(system, pulse, before).amplitudes

        def read(times: Real) -> Real:
            moments = Moments(times, pulse.final_time, None)
            if quantity.reads_controls:
                moments = moments_at(system, pulse, times)
            if flows:
                moments = moments._replace(flows=self.currents.integrals(flows, times))
            return quantity.combine(components(times), moments._replace(start=start))

        return read

    def _rate(self, quantity: EntropyRate) -> Callable[[Real], Real]:
        reduction = Entropy(quantity.subsystem).feature(self.motion.system).linear

        def read(times: Real) -> Real:
            rho, velocity = (
                coordinates.to_matrix(x @ reduction.T)
                for x in (self.states(times), self.states.velocity(times))
            )
            return spectral.entropy_rates(rho, velocity[:, None])[:, 0]

        return read


def follow(problem: Problem, scenario: Scenario, pulse: Pulse) -> ScenarioPath:
    """The path of one of the problem's scenarios. What cannot be simulated is refused here."""
    motion = Motion(
        scenario.system, pulse, _pinned(problem, pulse) if scenario.system.baths else {}
    )
    path = ScenarioPath(motion, scenario.start, scenario.periodic)
    _ = path.states if path.has_state else motion.steps
    return path


def _pinned(problem: Problem, pulse: Pulse) -> dict[str, float]:
    """The controls that the problem holds at one value, if the pulse does so too."""
    found = {}
    for control in problem.system.controls:
        low, high = control.bounds
        held = low if isinstance(low, float) and low == high else control.fixed
        if held is not None and (pulse.values[control.name] == held).all():
            found[control.name] = held
    return found
