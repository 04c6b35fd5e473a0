"""The objective and the constraints of a pulse by QuTiP, from a problem's public fields alone.

It knows the parts that `problems` draws, and uses nothing of `ocp.simulation`.
"""

from functools import cached_property

import numpy as np
import qutip
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline

import ocp

# The radians between two samples of a path, and the least number of samples.
_TURN, _SAMPLES = 0.08, 400
# A spline through the samples is read at this many times as many points.
_FINER = 16
_NAMES = {name: getattr(np, name) for name in ("sin", "cos", "exp", "pi")}


def value_of(signal, **variables):
    """A number, or one of the generator's own formulas."""
    return eval(signal, _NAMES | variables) if isinstance(signal, str) else signal


class Replay:
    """One member under one pulse, in the time s = t/T. `start` None follows the map."""

    def __init__(self, system, start, pulse):
        self.system, self.start, self.pulse, self.T = system, start, pulse, pulse.final_time
        self._terms = [system, *system.controls, *system.drives]
        self._interval, self._known = 0, (None, None)

    def final(self, quantity):
        if isinstance(quantity, ocp.Heat):
            return self.integral(self.path(quantity))
        last = len(self.pulse.times) - 2
        return self._quantity(quantity, self._final, self.T, last)

    def path(self, quantity):
        """The values on each interval, at its `_times`. Of heat, the values are its current."""
        values = []
        for i, (times, states) in enumerate(self._samples):
            found = [self._quantity(quantity, *pair, i) for pair in zip(states, times, strict=True)]
            shares = np.linspace(0, 1, _FINER * (len(times) - 1) + 1)
            values.append(CubicSpline(shares[::_FINER], found)(shares))
        return values

    def final_state(self):
        return self._final.full()

    def leading_kraus(self):
        """The largest Kraus operator of the map."""
        return max((k.full() for k in qutip.to_kraus(self._final)), key=np.linalg.norm)

    def integral(self, values):
        return sum(simpson(y, x=self._times(i, len(y) - 1)) for i, y in enumerate(values))

    def _times(self, i, count):
        """They crowd towards t = 0, where the entropy of a pure start has no slope."""
        first, last = self.pulse.times[i : i + 2]
        return first + (last - first) * np.linspace(0, 1, count + 1) ** (3 if i == 0 else 1)

    def _quantity(self, quantity, state, t, i):
        if getattr(quantity, "subsystem", None) is not None:
            state = state.ptrace(list(quantity.subsystem))
        match quantity:
            case ocp.Time():
                return t
            case ocp.ControlFormula():
                return value_of(quantity.formula, **self._variables(t, i))
            case ocp.Entropy():
                return qutip.entropy_vn(state, sparse=False)
            case ocp.Purity():
                return state.purity()
            case ocp.Expectation():
                return qutip.expect(self._operator(quantity.operator), state).real
            case ocp.Distance():
                return np.linalg.norm(state.full() - quantity.state)
            case ocp.GateInfidelity():
                return 1 - qutip.average_gate_fidelity(state, self._operator(quantity.gate))
            case ocp.Heat():
                factors = self._factors(t, i)
                energies, populations = self._energies(factors), state.diag().real
                rates = factors[len(self._terms) :] / self.T
                pairs = zip(rates, self._transitions, strict=True)
                return sum(
                    r * populations[b] * (energies[a] - energies[b]) for r, (_, a, b) in pairs
                )
        raise TypeError(quantity)

    @cached_property
    def _final(self):
        return self._run(self._start, lambda i: 1)[-1][1][-1]

    @cached_property
    def _samples(self):
        sizes = np.array([np.linalg.norm(part.full(), 2) for part in self._parts])

        def count(i):
            times = np.linspace(*self.pulse.times[i : i + 2], 5)
            speed = max(sizes @ np.abs(self._factors(t, i)) for t in times)
            needed = max(3, int(np.ptp(times) / self.T * max(speed / _TURN, _SAMPLES)))
            return 3 * needed if i == 0 else needed

        return self._run(self._start, count)

    @cached_property
    def _start(self):
        if isinstance(self.start, np.ndarray):
            return self._operator(self.start)
        unit = qutip.to_super(qutip.qeye(list(self.system.dims)))
        if self.start is None:
            return unit
        weights, vectors = np.linalg.eig(self._run(unit, lambda i: 1)[-1][1][-1].full())
        fixed = vectors[:, np.abs(weights - 1).argmin()].reshape(self.system.dimension, -1).T
        return self._operator(fixed / fixed.trace())

    def _run(self, start, count):
        """For each interval, `count(i)` + 1 times and their states. It restarts on each."""
        # QuTiP drops tiny entries, so each part gets the norm 1, and its factor the rest.
        sizes = [np.abs(part.full()).max() for part in self._parts]
        parts = [
            [part / size, self._coefficient(j, size)]
            for j, (part, size) in enumerate(zip(self._parts, sizes, strict=True))
            if size
        ]
        options = {"method": "dop853", "atol": 1e-12, "rtol": 1e-12, "nsteps": 10**7}
        solver = qutip.MESolver(qutip.QobjEvo(parts), options=options | {"normalize_output": False})
        found = []
        for i in range(len(self.pulse.times) - 1):
            times, self._interval = self._times(i, count(i)), i
            solver.start(start, times[0] / self.T)
            found.append((times, [start, *(solver.step(t / self.T) for t in times[1:])]))
            start = found[-1][1][-1]
        return found

    def _coefficient(self, j, size):
        def coefficient(t):
            if self._known[0] != (t, self._interval):
                self._known = (t, self._interval), self._factors(t * self.T, self._interval)
            return size * self._known[1][j]

        return coefficient

    @cached_property
    def _parts(self):
        """The Liouvillians that `_factors` multiply."""
        parts, zero = [], np.zeros((self.system.dimension,) * 2)
        with qutip.CoreOptions(auto_tidyup=False):
            for term in self._terms:
                jumps = [self._operator(np.sqrt(jump.rate) * jump.operator) for jump in term.jumps]
                hamiltonian = zero if term.hamiltonian is None else term.hamiltonian
                parts.append(qutip.liouvillian(self._operator(hamiltonian), jumps))
        for _, a, b in self._transitions:
            jump = np.outer(*np.eye(len(zero))[[a, b]])
            parts.append(qutip.lindblad_dissipator(self._operator(jump)))
        return parts

    @cached_property
    def _transitions(self):
        """(bath, to, from), for a diagonal H whose Bohr frequencies all differ."""
        return [(bath, a, b) for bath in self.system.baths for a, b in np.argwhere(bath.coupling)]

    def _factors(self, t, i):
        """Each part's factor in ds, at the time t of interval i."""
        named = self._variables(t, i)
        factors = [1.0, *(named[control.name] for control in self.system.controls)]
        factors += [value_of(drive.amplitude, **named) for drive in self.system.drives]
        energies = self._energies(self.T * np.array(factors)) if self.system.baths else None
        for bath, a, b in self._transitions:
            omega, sign = energies[b] - energies[a], 1 if bath.statistics == "bose" else -1
            filled = 1 / (np.exp(value_of(bath.beta, **named) * abs(omega)) - sign)
            rate = value_of(bath.rate, omega=abs(omega), **named) * abs(bath.coupling[a, b]) ** 2
            factors.append(rate * (1 + sign * filled if omega > 0 else filled))
        return self.T * np.array(factors)

    def _energies(self, factors):
        pairs = zip(factors / self.T, self._terms, strict=False)
        return sum(f * t.hamiltonian.diagonal().real for f, t in pairs if t.hamiltonian is not None)

    def _variables(self, t, i):
        pulse, named = self.pulse, {"t": t, "T": self.T}
        share = (t - pulse.times[i]) / (pulse.times[i + 1] - pulse.times[i])
        for name, values in pulse.values.items():
            change = values[i + 1] - values[i] if pulse.interpolation == "linear" else 0
            named[name] = values[i] + share * change
        return named

    def _operator(self, matrix):
        return qutip.Qobj(matrix, dims=[list(self.system.dims)] * 2)


def replays(problem, pulse):
    systems = [member.system or problem.system for member in problem.members] or [problem.system]
    return [Replay(system, problem.initial_state, pulse) for system in systems]


def judge(problem, pulse):
    """The objective, and by how much each constraint is missed."""
    members = replays(problem, pulse)
    totals = [sum(_cost(cost, replay) for cost in problem.costs) for replay in members]
    objective = max(totals) if problem.combine == "worst" else np.mean(totals)
    for control in problem.system.controls:
        first, last = pulse.ends(control.name)
        squares = (first**2 + 4 * ((first + last) / 2) ** 2 + last**2) / 6
        objective += control.quadratic_cost * squares @ np.diff(pulse.times)
    misses = [max(_miss(limit, replay) for replay in members) for limit in problem.constraints]
    return float(objective), misses


def broken_limits(problem, pulse):
    """The names of the limits on the controls and on T that the pulse does not keep."""
    (shortest, longest), end = problem.time_range, pulse.final_time
    broken = ["final_time"] * (not shortest * (1 - 1e-9) <= end <= longest * (1 + 1e-9))
    linear, shares = pulse.interpolation == "linear", np.linspace(1e-9, 1 - 1e-9, 33)[:, None]
    times = pulse.times[:-1] + shares * np.diff(pulse.times)
    places = pulse.times if linear else times[len(shares) // 2]
    for control in problem.system.controls:
        (first, last), nodes = pulse.ends(control.name), pulse.values[control.name]
        values = first + shares * (last - first)
        low, high = (value_of(bound, t=times, T=end) for bound in control.bounds)
        idle = (times / end < control.active[0] - 1e-6) | (times / end > control.active[1] + 1e-6)
        misses = {
            "bounds": np.maximum(low - values, values - high).max(),
            "active": np.abs(values[idle]).max(initial=0),
            "constant": control.constant * np.ptp(nodes),
            "start": control.start is not None and abs(nodes[0] - control.start),
            "end": control.end is not None and abs(nodes[-1] - control.end),
            "max_slew": control.max_slew is not None
            and (np.abs(np.diff(nodes)) - control.max_slew * np.diff(places)).max(initial=0),
        }
        allowed = (1e-6 if isinstance(control.bounds[1], str) else 1e-9) * np.abs(high).max()
        broken += [f"{control.name}.{key}" for key, miss in misses.items() if miss > allowed]
    return broken


def _cost(cost, replay):
    def penalty(y):
        if cost.target is not None:
            y = np.abs(y - cost.target)
        if cost.ceiling is not None:
            y = np.maximum(y - cost.ceiling, 0)
        return y ** (cost.power or (1 if cost.target is None and cost.ceiling is None else 2))

    if cost.when == "final":
        value = penalty(replay.final(cost.quantity))
    else:
        values = [penalty(y) for y in replay.path(cost.quantity)]
        value = replay.integral(values) if cost.when == "integral" else max(map(np.max, values))
    return cost.weight * value / replay.T**cost.per_time


def limited(quantity, when, replay):
    """The values on which a constraint puts its limit."""
    if when == "final":
        return np.array([replay.final(quantity)])
    values = replay.path(quantity)
    return np.concatenate(values) if when == "always" else np.array([replay.integral(values)])


def _miss(limit, replay):
    values = limited(limit.quantity, limit.when, replay)
    low, high = (limit.at_least, limit.at_most) if limit.equals is None else (limit.equals,) * 2
    below = 0 if low is None else low - values.min()
    return float(max(0, below, 0 if high is None else values.max() - high))
