"""What no mesh changes: the equations that a problem's terms need, and each term's function."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.dynamics.coefficients import ControlSymbols
from ocp.dynamics.equation import Equation, Generators
from ocp.dynamics.spaces import kets_of
from ocp.errors import Mistakes, Unsupported
from ocp.evaluation.probes import Source
from ocp.model import scales
from ocp.model.features import Affine, EntropyFlows
from ocp.model.problem import Problem, all_terms, scenarios
from ocp.model.quantities import Distance, EntropyRate, Moments, Quantity
from ocp.model.quantities.channels import ChannelDistance
from ocp.model.scenario import Scenario
from ocp.model.system import amplitudes
from ocp.numerics.arrays import CASADI_LOCK
from ocp.numerics.pointwise import Pointwise

# Quantities that are the root of their feature, and so have a kink at zero.
ROOTS = (Distance, ChannelDistance)
# Kets are tried as a surrogate for a state of so many entries, if they have this many times fewer
# and the start has at most this probability of a jump. The search judges it along each pulse.
_LARGE, _SMALLER, _WEAK = 400, 6, 0.15


class Symbolic(NamedTuple):
    """A quantity in CasADi: its `value`, which the `smoothing` rounds off where it has a kink, its
    exact `plain` value, and the components of its `feature`."""

    value: Any
    plain: Any
    feature: Any
    time: Any
    final_time: Any
    smoothing: Any


class TermFunction(NamedTuple):
    """The inputs of `function` are the features of the `sources`, of which those marked `at_start`
    are taken at t = 0; the controls there if it `reads_start`; the controls if it `reads_controls`;
    the final time; and as constants the fraction of it and the smoothing."""

    function: Pointwise
    sources: tuple[Source, ...]
    at_start: tuple[bool, ...]
    reads_start: bool
    reads_controls: bool


class Formulation:
    """With `densities`, every member that has a state gets its equation, on density matrices.

    Without `jumps`, the equations are cheap surrogates for those of weak dissipation.
    """

    def __init__(self, problem: Problem, densities: bool = False, jumps: bool = True) -> None:
        self.problem, self.cases = problem, scenarios(problem)
        self.equations: list[Equation] = []
        self.index: dict[tuple[int, tuple[int, ...] | None], int] = {}
        self._functions: dict[Hashable, Any] = {}
        shared: dict[Hashable, Generators] = {}
        for member, case in enumerate(self.cases):
            system, quantities = case.system, [term.quantity for term in case.terms.values()]
            flows = tuple(dict.fromkeys(flow for q in quantities for flow in q.flows(system)))
            subspaces = [None] * (densities and case.has_state)
            for subspace in dict.fromkeys(
                [*subspaces, *(q.choi_subspace(system) for q in quantities if q.reads_state)]
            ):
                if (key := (id(system), flows)) not in shared:
                    shared[key] = Generators(system, problem._domain, flows)
                self.index[member, subspace] = len(self.equations)
                self.equations.append(Equation(shared[key], case, subspace, densities, jumps))
        self.objective_unit: float = scales.objective_unit(problem)
        # The shares of their units that the objective and each member's constraints really span,
        # which a solver measures first.
        self.objective_scale = 1.0
        self.constraint_scales: dict[Hashable, float] = {}
        self.lowest_objective: float = scales.lowest_objective(problem)

    @property
    def has_surrogate(self) -> bool:
        """Whether the equations without jumps are far smaller, and may be nearly as good."""
        final_time = self.problem.time_range[1]
        return bool(self.equations) and all(
            equation.space.count >= _LARGE
            and not (equation.periodic or equation.space.flows or equation.generators.system.baths)
            and not any(term.jumps for term in equation.generators.terms[1:])
            and 0 < equation.loss * final_time <= _WEAK
            and _SMALLER * 2 * kets_of(equation.start).size <= equation.space.count
            for equation in self.equations
        )

    def function(
        self, key: Hashable, member: int, quantity: Quantity, outputs: Callable[[Symbolic], Any]
    ) -> TermFunction:
        """The function with these `outputs` of a member's quantity. It is built once for a key."""
        return self.cached((key, member), lambda: self._function(member, quantity, outputs))

    def cached(self, key: Hashable, build: Callable[[], Any]) -> Any:
        with CASADI_LOCK:
            if key not in self._functions:
                self._functions[key] = build()
        return self._functions[key]

    def _function(
        self, member: int, quantity: Quantity, outputs: Callable[[Symbolic], Any]
    ) -> TermFunction:
        case, count = self.cases[member], len(self.problem.system.controls)
        symbols, smoothing, system = ControlSymbols.new(count), ca.SX.sym("smoothing"), case.system
        sources, at_start = self._sources(member, quantity)
        features = [ca.SX.sym("feature", source.feature.size) for source in sources]
        feature, flows, start = features[0] if quantity.reads_state else ca.SX(0, 1), None, None
        if quantity.flows(system):
            flows = features[1]
        first = ca.SX.sym("first", count * quantity.reads_start)
        if quantity.reads_start:
            time = symbols.final_time * float(case.periodic)
            start = features[-1], amplitudes(system, first, time, symbols.final_time)
        if _has_bath_flows(quantity, case):
            factors = self.equations[sources[0].equation].coefficients.expression(*symbols)
        else:
            factors = amplitudes(system, symbols.controls, symbols.time, symbols.final_time)
        named = {control.name: symbols.controls[j] for j, control in enumerate(system.controls)}
        moments = Moments(symbols.time, symbols.final_time, factors, named, flows, start)
        value = plain = quantity.combine(feature, moments)
        if isinstance(quantity, ROOTS):
            value = quantity.combine(feature + smoothing**2, moments) - smoothing
        found = outputs(Symbolic(value, plain, feature, *moments[:2], smoothing))
        controls = [symbols.controls] * quantity.reads_controls
        inputs = ca.vertcat(
            *features, first, *controls, symbols.final_time, symbols.fraction, smoothing
        )
        function = Pointwise(inputs, ca.SX(found), inputs.numel() - 2)
        return TermFunction(
            function, sources, at_start, quantity.reads_start, quantity.reads_controls
        )

    def _sources(
        self, member: int, quantity: Quantity
    ) -> tuple[tuple[Source, ...], tuple[bool, ...]]:
        if not quantity.reads_state:
            return (), ()
        case = self.cases[member]
        index = self.index[member, quantity.choi_subspace(case.system)]
        equation, flows = self.equations[index], quantity.flows(case.system)
        if _has_bath_flows(quantity, case):
            if not equation.coefficients.symbolic:
                cause = "cannot be controlled under a bath whose eigenbasis turns"
                raise Unsupported("quantity", f"the entropy rate {cause}; give the bath `levels`")
            generators = [term.sparse_matrix() for term in equation.generators.terms]
            subsystem = getattr(quantity, "subsystem", None)
            feature: Any = EntropyFlows(tuple(case.system.dims), subsystem, generators)
        else:
            feature = quantity.feature(case.system)
        found = [Source(index, equation.view(feature.linear), feature)]
        if flows:
            found.append(Source(index, equation.space.flow_view(flows), Affine(np.eye(len(flows)))))
        at_start = (False,) * len(found) + (True,) * quantity.reads_start
        return (*found, *found[:1] * quantity.reads_start), at_start


def require_derivatives(problem: Problem) -> None:
    mistakes = Mistakes()
    for key, term in all_terms(problem).items():
        if not term.quantity.differentiable:
            cause = "has no derivative, as its function cannot be traced"
            mistakes.add(f"{key}.quantity", f"{cause}; the genetic algorithm (ga) can take it")
    mistakes.raise_any(Unsupported)


def _has_bath_flows(quantity: Quantity, case: Scenario) -> bool:
    """Whether a quantity needs the generators of the baths, which the model does not have."""
    return isinstance(quantity, EntropyRate) and bool(case.system.baths)
