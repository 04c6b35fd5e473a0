"""The state along a pulse, and what can be read from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ocp.errors import InputError, refuse
from ocp.inputs.frozen import as_samples
from ocp.inputs.operators import PAULI, Operator
from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.model.quantities import Distance, Entropy, Purity, Quantity, State
from ocp.model.quantities.channels import ChannelEntropy
from ocp.model.quantities.thermodynamics import Heat
from ocp.model.scenario import Scenario
from ocp.model.system import System
from ocp.numerics import coordinates
from ocp.numerics.arrays import SINGLE_ROUNDING, Complex, Real, is_count, merge
from ocp.simulation.given import as_pulse
from ocp.simulation.ledger import Ledger, ledger_of
from ocp.simulation.path import ScenarioPath, follow
from ocp.simulation.solution import Solution
from ocp.simulation.steps import require_room

# The most coordinates of a trajectory at its default times.
_DRAWN = 2**24


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The re-simulated states at `times`. Every array has a row for each time.

    Entropies come from eigenvalues. `at` gives the same trajectory at other times.
    """

    system: System
    pulse: Pulse
    _path: ScenarioPath = field(repr=False)
    _times: Real | None = None

    @cached_property
    def times(self) -> Real:
        """Those that were asked for, or else the pulse's nodes and enough more to draw it."""
        if self._times is not None:
            return self._times
        steps, most = self._path.motion.steps, _DRAWN // self.system.dimension**2
        count = min(int(np.clip(4 * len(steps.edges), 400, 4000)), most)
        times: Real = np.linspace(0, self.pulse.final_time, count + 1)
        for more in (self.pulse.times, steps.search_edges):
            if len(more) <= (most if more is self.pulse.times else count):
                times = merge(more, times) if more is self.pulse.times else merge(times, more)
        return times

    @property
    def _solution(self) -> Solution:
        return self._path.states

    @property
    def has_state(self) -> bool:
        """False for a gate or a channel with no initial state, of which only the map is known."""
        return self._path.has_state

    @cached_property
    def ledger(self) -> Ledger:
        """Heat, work and entropy production from 0 to T, and how well a cycle performs."""
        return ledger_of(self._path)

    def at(self, times: Any) -> "Trajectory":
        times, end = as_samples(np.atleast_1d(times)), self.pulse.final_time
        if ((times < 0) | (times > end * (1 + SINGLE_ROUNDING))).any():
            raise refuse("times", f"within 0 to {end:g}", times)
        return replace(self, _times=np.minimum(times, end))

    @cached_property
    def coordinates(self) -> Real:
        """The real coordinates, (times, d²)."""
        require_room(len(self.times) * self.system.dimension**2, f"{len(self.times)} states")
        return self._solution(self.times)

    @property
    def states(self) -> Complex:
        """The density matrices, (times, d, d)."""
        return coordinates.to_matrix(self.coordinates)

    def quantity(self, quantity: Quantity) -> Real:
        """Any quantity of a cost or a constraint, such as `ocp.MutualInformation()`."""
        if not isinstance(quantity, Quantity):
            raise refuse("quantity", "a quantity such as ocp.Entropy()", quantity)
        if isinstance(quantity, State):
            raise InputError("quantity", "must be a number; the matrices are in .states")
        quantity = quantity.for_system(self.system)
        quantity.check(self.system)
        return self._path.reader(quantity)(self.times)

    def entropy(self, subsystem: Sequence[int] | int | None = None) -> Real:
        return self.quantity(Entropy(subsystem))

    def purity(self, subsystem: Sequence[int] | int | None = None) -> Real:
        return self.quantity(Purity(subsystem))

    def linear_entropy(self, subsystem: Sequence[int] | int | None = None) -> Real:
        """1 − Tr ρ²."""
        return 1 - self.purity(subsystem)

    def distance(self, state: Operator) -> Real:
        """The Hilbert–Schmidt distance to a state."""
        return self.quantity(Distance(state))

    def heat_current(self, bath: str | None = None) -> Real:
        """Tr H D(ρ), into the system from the `bath` of that name, or from all baths and jumps."""
        Heat(bath).check(self.system)
        currents = self._path.currents
        rows = currents.at(self.times)
        return rows.sum(axis=0) if bath is None else rows[currents.sources.index(bath)]

    def choi(self, subspace: Sequence[int] | None = None) -> Complex:
        """The Choi states of the map on k basis states (all by default), (times, kd, kd)."""
        of_map = ChannelEntropy(subspace)
        of_map.check(self.system)
        states = of_map.choi_subspace(self.system)
        size = len(states) * self.system.dimension
        require_room(2 * len(self.times) * size**2, f"{len(self.times)} Choi states")
        return coordinates.to_matrix(self._path.motion.channel(states)(self.times))

    def reduced(self, subsystem: Sequence[int] | int) -> Complex:
        """The reduced density matrices of one or more subsystems."""
        if subsystem is None:
            raise refuse("subsystem", "a list of subsystems, counted from 0", subsystem)
        part = State(subsystem)
        part.check(self.system)
        return coordinates.trace_out(self.states, tuple(self.system.dims), part.subsystem)

    def bloch(self, subsystem: int = 0) -> Real:
        """The Bloch vector (⟨X⟩, ⟨Y⟩, ⟨Z⟩) of a qubit, (times, 3)."""
        rho = self.reduced(subsystem)
        if rho.shape[1] != 2:
            raise refuse("subsystem", f"a qubit of the dims {list(self.system.dims)}", subsystem)
        return np.einsum("tij,aji->ta", rho, np.array([PAULI[axis] for axis in "XYZ"])).real


def simulate(
    problem: Problem,
    controls: Pulse | Mapping[str, Any] | None = None,
    *,
    times: Any = None,
    member: int = 0,
) -> Trajectory:
    """Simulate a problem's system from its initial state.

    `controls` is a Pulse, or gives by name a number, samples, a formula or a function of t;
    controls that it leaves out follow their guesses, or are as near zero as their bounds allow.
    A formula is simulated as it is, however fast. `member` picks a member of a robust problem.

    >>> import numpy as np, ocp
    >>> cooling = ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, 50)
    >>> print(f"{simulate(cooling).entropy()[-1]:.6f}")
    0.257098
    """
    pulse = as_pulse(problem, controls)
    scenario = member_of(problem, member)
    trajectory = Trajectory(scenario.system, pulse, follow(problem, scenario, pulse))
    return trajectory if times is None else trajectory.at(times)


def member_of(problem: Problem, member: int) -> Scenario:
    cases = scenarios(problem)
    if not is_count(member, 0, len(cases) - 1):
        raise refuse("member", f"a whole number from 0 to {len(cases) - 1}", member)
    return cases[member]
