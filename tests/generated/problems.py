"""A problem for each seed, built around a known pulse.

Targets and limits are what QuTiP finds under that pulse. So the problem is feasible, and the
pulse's objective is a value to beat.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from generated import oracle
from scipy.linalg import polar
from support.physics import random_hermitian, random_state

import ocp
from ocp import Constraint, Cost

_DIMS = [[2]] * 5 + [[3]] * 3 + [[2, 2]] * 4 + [[4], [5], [2, 3], [2, 2, 2]]


class Drawn(NamedTuple):
    """`unit` is the size of the objective, and `words` say what was drawn."""

    problem: ocp.Problem
    pulse: ocp.Pulse
    unit: float
    words: list[str]


def draw(seed):
    return Drawing(seed).drawn()


class Drawing:
    def __init__(self, seed):
        self.rng, self.words = np.random.default_rng(seed), []
        self.family = self.pick(["state"] * 8 + ["gate", "heat"], say=True)
        self.dims = self.pick({"state": _DIMS, "gate": _DIMS[:12], "heat": _DIMS[:8]}[self.family])
        self.d = int(np.prod(self.dims))
        self.words.append("x".join(map(str, self.dims)))
        self.T = self.scale(-9, 6, "time-unit") * self.rng.uniform(1, 10)
        self.unit = self.scale(-4, 4, "cost-unit")
        self.grid = ocp.Grid(
            self.pick([None] * 4 + [6, 12, 30]), self.pick(["linear"] * 3 + ["constant"])
        )
        self.words.append(f"{self.grid.interpolation}-{self.grid.intervals or 'free'}")
        self.linear = self.grid.interpolation == "linear"
        # By each control's name: its size, and its knots and values in the known pulse.
        self.sizes, self.shapes = {}, {}

    def pick(self, choices, say=False):
        choice = choices[self.rng.integers(len(choices))]
        self.words += [choice] * (say and choice is not None)
        return choice

    def chance(self, probability, word):
        happens = self.rng.uniform() < probability
        self.words += [word] * happens
        return happens

    def scale(self, low, high, word):
        return 10 ** self.rng.uniform(low, high) if self.chance(0.4, word) else 1.0

    def drawn(self):
        system = self.thermal_system() if self.family == "heat" else self.system()
        problem, pulse = self.frame(system), self.pulse()
        self.replays = oracle.replays(problem, pulse)
        terms = {"state": self.state_terms, "gate": self.gate_terms, "heat": self.heat_terms}
        costs, constraints = terms[self.family]()
        least_time = any(isinstance(cost.quantity, ocp.Time) for cost in costs)
        free = least_time or self.chance(0.12, "free-time")
        final_time = self.T * self.rng.uniform([0.1, 1.1], [0.8, 2]) if free else self.T
        costs = [replace(cost, weight=self.unit * cost.weight) for cost in costs]
        problem = replace(problem, final_time=final_time, costs=costs, constraints=constraints)
        return Drawn(problem, pulse, self.unit, self.words)

    def frame(self, system):
        """The problem, with a cost that only holds a place."""
        start, members = random_state(self.rng, self.d, self.pick([1, 2, self.d])), []
        if self.family == "heat":
            start = "periodic" if self.chance(0.4, "cycle") else np.diag(start.diagonal().real)
        elif self.chance(0.12, "members"):
            other = replace(system, hamiltonian=system.hamiltonian * self.rng.uniform(1.02, 1.2))
            members = [ocp.Member(), ocp.Member(system=other)]
        return ocp.Problem(
            system,
            None if self.family == "gate" else start,
            self.T,
            Cost(ocp.GateInfidelity(np.eye(self.d)) if self.family == "gate" else ocp.Entropy()),
            grid=self.grid,
            members=members,
            combine=self.pick(["mean", "worst"], say=bool(members)),
        )

    def hermitian(self, width):
        matrix = random_hermitian(self.rng, self.d)
        return width * matrix / np.ptp(np.linalg.eigvalsh(matrix))

    def jumps(self, rate):
        lowering = np.diag(np.sqrt(np.arange(1, self.d)), 1)
        dense = self.hermitian(1) + 1j * self.hermitian(1)
        operator = self.pick([lowering, dense])
        return [(operator / np.linalg.norm(operator, 2), rate)]

    def system(self):
        rng, loss = self.rng, 0.03 if self.family == "gate" else 1.0
        self.closed = self.chance(0.2, "closed")
        controls = [self.coherent(name) for name in "uv"[: self.pick([1, 2, 2])]]
        if not self.closed and self.chance(0.4, "incoherent"):
            size = self.scale(-3, 3, "control-unit")
            jumps = self.jumps(loss * rng.uniform(0.5, 3) / self.T / size)
            controls.append(self.control("n", 0.0, size, jumps=jumps))
        drives = []
        if amplitude := self.pick([None] * 8 + ["drive", "stark-shift"], say=True):
            wave = f"cos({rng.uniform(2, 12)}*t/T)"
            amplitude = wave if amplitude == "drive" else f"(u/{self.sizes['u']})**2"
            drives.append(ocp.Drive(amplitude, hamiltonian=self.hermitian(2 / self.T)))
        return ocp.System(
            self.dims,
            hamiltonian=self.hermitian(rng.uniform(1, 15) / self.T),
            jumps=[] if self.closed else self.jumps(loss * rng.uniform(0.05, 1.5) / self.T),
            controls=controls,
            drives=drives,
        )

    def coherent(self, name):
        size = self.scale(-3, 3, "control-unit") * self.pick([1, 1 / self.T])
        hamiltonian = self.hermitian(self.rng.uniform(3, 15) / self.T / size)
        low = 0.0 if self.chance(0.15, "one-sided") else -size
        return self.control(name, low, size, hamiltonian=hamiltonian)

    def thermal_system(self):
        rng, kT = self.rng, self.rng.uniform(1, 5) / self.T
        levels = kT * np.cumsum([0, *rng.uniform(0.3, 1, self.d - 1)])
        push = np.diag(np.cumsum([0, *rng.uniform(1, 3, self.d - 1)]))
        coupling = np.eye(self.d, k=1) + np.eye(self.d, k=-1)
        statistics, rate = self.pick(["bose", "fermi"], say=True), rng.uniform(2, 8) / self.T
        rate = f"{rate / kT / 3}*omega" if statistics == "bose" else rate
        return ocp.System(
            hamiltonian=np.diag(levels),
            controls=[self.control("u", 0.0, kT, hamiltonian=push)],
            baths=[ocp.Bath("bath", coupling, statistics, 1 / kT, rate)],
        )

    def control(self, name, low, high, **term):
        """A control with one kind of limit, and a shape for it that the grid can hold."""
        rng, settings = self.rng, {"bounds": (low, high)}
        forms = ["wide", "envelope", "slew", "ends", "window", "constant", "effort", "guess"]
        forms += ["sines"] * (self.linear and self.grid.intervals is None and low < 0)
        form = self.pick([None] * 9 + forms, say=True)
        first, last = (0.25, 0.75) if form == "window" else (0, 1)
        knots = np.linspace(
            first, last, 1 + (self.grid.intervals or (64 if form == "sines" else 8))
        )
        places = knots if self.linear else (knots[:-1] + knots[1:]) / 2
        waves = np.sin(np.outer(places, rng.uniform(1, 9, 3)) + rng.uniform(0, 7, 3)).sum(axis=1)
        values = np.clip((high + low) / 2 + (high - low) / 4 * waves, low, high)
        if form == "wide":
            settings["bounds"] = 100 * low, 100 * high
        elif form == "envelope":
            shape = "(1.5 - cos(2*pi*t/T))/2.5"
            settings["bounds"] = f"{low}*{shape}" if low else 0.0, f"{high}*{shape}"
            values *= 0.19
        elif form == "slew":
            slope = np.abs(np.diff(values) / np.diff(places)).max() / self.T
            # The steps of a constant control count between the nodes of all controls.
            settings["max_slew"] = (slope or high / self.T) * (1.5 if self.linear else 30)
        elif form == "ends":
            settings |= {"start": 0.0, "end": 0.0}
            values[[0, -1]] = 0
        elif form == "window":
            settings["active"] = first, last
            knots, values = np.array([0, *knots, 1]), np.pad(values, 1)
            if self.linear:
                values[[1, -2]] = 0
        elif form == "constant":
            settings["constant"], values = True, 0 * values + values[0]
        elif form == "effort":
            settings["quadratic_cost"] = 0.01 * self.unit / high**2 / self.T
        elif form == "guess":
            settings["guess"] = f"{high}*cos(40*t/T)**2"
        elif form == "sines":
            settings["basis"], knots = {"sines": 4}, np.linspace(0, 1, 513)
            values = np.sin(np.pi * np.outer(knots, range(1, 5))) @ rng.uniform(-1, 1, 4) * high / 4
        self.sizes[name], self.shapes[name] = high, (knots, values)
        return ocp.Control(name, **settings, **term)

    def pulse(self):
        nodes = np.unique(np.concatenate([k for k, _ in self.shapes.values()]).round(12))
        middles, values = (nodes[:-1] + nodes[1:]) / 2, {}
        for name, (knots, own) in self.shapes.items():
            held = own[np.searchsorted(knots, middles) - 1]
            values[name] = np.interp(nodes, knots, own) if self.linear else held
        return ocp.Pulse(nodes * self.T, values, self.grid.interpolation)

    def observable(self):
        """A quantity of the state that the controls can change."""
        kinds = ["expectation"] * 2 + ["entropy", "purity"] * (not self.closed)
        kind = self.pick(kinds + ["part"] * 2 * (len(self.dims) > 1), say=True)
        if kind == "expectation":
            return ocp.Expectation(self.hermitian(1))
        return {"entropy": ocp.Entropy(), "purity": ocp.Purity(), "part": ocp.Entropy(0)}[kind]

    def span(self, quantity, when):
        """The least and the most of what a constraint limits, under the known pulse."""
        values = np.concatenate([oracle.limited(quantity, when, each) for each in self.replays])
        return float(values.min()), float(values.max())

    def limit(self, quantity, when):
        """One that the known pulse just keeps."""
        low, high = self.span(quantity, when)
        room = self.pick([1e-4, 1e-2]) * (abs(high) if when == "integral" else 1)
        if isinstance(quantity, ocp.ControlFormula) or self.pick([True, False]):
            return Constraint(quantity, when, at_most=self.within(quantity, high + room))
        return Constraint(quantity, when, at_least=low - room)

    def within(self, quantity, level):
        if not isinstance(quantity, ocp.Entropy):
            return level
        return min(level, np.log(self.dims[0] if quantity.subsystem else self.d))

    def constraints(self, kinds):
        kind = self.pick([None] * len(kinds) + kinds, say=True)
        if kind in ("final-limit", "path-limit"):
            return [self.limit(self.observable(), "final" if kind == "final-limit" else "always")]
        if kind == "equality":
            quantity = self.observable()
            low, high = self.span(quantity, "final")
            ends = {"equals": low} if low == high else {"at_least": low, "at_most": high}
            return [Constraint(quantity, **ends)]
        if kind is None:
            return []
        power = " + ".join(f"({name}/{size})**2" for name, size in self.sizes.items())
        return [self.limit(ocp.ControlFormula(power), "integral" if kind == "budget" else "always")]

    def state_terms(self):
        aims = ["target", "target", "state", "least", "most", "mean", "peak", "track", "least-time"]
        aim = self.pick([*aims, "ceiling"], say=True)
        limits = ["final-limit", "path-limit", "path-limit", "equality", "budget", "modulus"]
        if aim == "state":
            state = self.replays[0].final_state()
            return [Cost(ocp.Distance(state), power=2)], self.constraints(limits)
        quantity = self.observable()
        if aim == "least-time":
            return [Cost(ocp.Time(), weight=1 / self.T)], [self.limit(quantity, "final")]
        reached = self.span(quantity, "final")[0]
        if aim == "ceiling":
            top = self.within(quantity, self.span(quantity, "always")[1])
            penalty = Cost(quantity, "integral", ceiling=top, weight=1 / self.T)
            return [Cost(quantity, target=reached), penalty], []
        cost = {
            "target": Cost(quantity, target=reached),
            "least": Cost(quantity),
            "most": Cost(quantity, weight=-1),
            "mean": Cost(quantity, "integral", per_time=True),
            "peak": Cost(quantity, "max", target=reached),
            "track": Cost(quantity, "integral", target=reached, weight=1 / self.T),
        }[aim]
        return [cost], self.constraints(limits)

    def gate_terms(self):
        """The gate is the unitary nearest to the map of the known pulse."""
        gate = polar(self.replays[0].leading_kraus())[0]
        return [Cost(ocp.GateInfidelity(gate))], self.constraints(["budget", "modulus"])

    def heat_terms(self):
        """Least heat to the bath, for a population that the known pulse reaches."""
        quantity = ocp.Expectation(np.diag(np.arange(self.d) == 0) * 1.0)
        limit = Constraint(quantity, at_least=self.span(quantity, "final")[0] - 1e-4)
        return [Cost(ocp.Heat(), weight=-1 / self.sizes["u"])], [limit]
