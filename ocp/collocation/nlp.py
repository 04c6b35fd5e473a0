"""The transcribed NLP in the user's hands."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import casadi as ca
import numpy as np

from ocp.collocation import scope
from ocp.collocation.driver import collocate, first_resolution
from ocp.collocation.transcription import Collocated, Transcription, viewed
from ocp.discretisation import grids
from ocp.errors import InputError, Unsupported, notice, refuse, suggest
from ocp.evaluation.formulation import Formulation, require_derivatives
from ocp.evaluation.program import Program
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.unknowns.guess import first_guess
from ocp.numerics.arrays import Real, is_count
from ocp.optimisation.additions import Addition, detach, full_state
from ocp.optimisation.options import Collocation, as_options
from ocp.results.result import Result
from ocp.running.launch import RunOptions, launch
from ocp.shooting.driver import shoot

# The mesh that users see. They may solve on it without refinement.
_ERROR, _PANEL, _SMOOTHING = 1e-7, 2.0, 1e-5


class NLP:
    """A problem as CasADi expressions, to which costs and constraints can be added.

    `variables` begins with the control values, control by control, and the final time. The
    auxiliaries of maxima follow, and in the full form the states. All are in the problem's
    units. The NLP is: minimise `objective` with `variables` within `bounds` and `constraints`
    within `constraint_bounds`, from `guess`.

    >>> import casadi, numpy as np, ocp
    >>> nlp = ocp.NLP(ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, 10, ocp.J3(1.2)))
    >>> nlp.add_constraint(casadi.sum1(nlp.control_values("u")), lower=0, upper=0)
    >>> nlp.solve().status
    'converged'
    """

    def __init__(
        self,
        problem: Problem,
        options: Collocation | None = None,
        *,
        guess: Result | Pulse | None = None,
    ) -> None:
        if not isinstance(problem, Problem) or not problem.system.controls:
            raise refuse("problem", "an ocp.Problem with a control", problem)
        if not isinstance(guess, Result | Pulse | None):
            raise refuse("guess", "a Result or a Pulse", guess)
        require_derivatives(problem)
        self.problem, self.options = problem, as_options(options)
        self._start = guess.controls if isinstance(guess, Result) else guess
        self._layout = layout = grids.as_asked(grids.first_layout(problem, self._start, seed=0))
        z, formulation = np.append(*first_guess(layout, self._start)), Formulation(problem, True)
        scope.require_expressions(formulation)
        first = first_resolution(layout, self.options)
        self._resolution = replace(first, error=_ERROR, panel=_PANEL, smoothing=_SMOOTHING)
        program = Program(formulation, self._resolution, z)
        self._mesh, transcription = program.mesh, Transcription(program)
        transcription.require_room()
        self._additions: list[Addition] = []
        self._z, full = ca.MX.sym("unknowns", program.size), self.options.form == "full"
        own = transcription.symbols() if full else transcription.solved(self._z)
        defects = transcription.defects(self._z, own) if full else ca.MX(0, 1)
        states = transcription.states(own)
        values = transcription.values(self._z, transcription.features(self._z, states))
        values *= program.units
        members = (
            range(len(formulation.cases)) if all(c.has_state for c in formulation.cases) else ()
        )
        sources = (full_state(formulation, member) for member in members)
        self._states = [_as_node(viewed(source, states[source.equation])) for source in sources]
        self.variables: Any = ca.veccat(self._z, *own * full)
        self.objective: Any = values[0]
        self.constraints: Any = ca.vertcat(values[2:, :], defects)
        none, units = np.zeros(defects.numel()), program.units[2:]
        self.bounds: tuple[Real, Real] = (
            np.append(program.lower, none - np.inf),
            np.append(program.upper, none + np.inf),
        )
        self.constraint_bounds: tuple[Real, Real] = (
            np.append(program.row_lower * units, none),
            np.append(program.row_upper * units, none),
        )
        z = Collocated(transcription, program.start(z)).with_active_epigraphs.z
        self.guess: Real = np.append(z, transcription.variables_at(z) if full else [])
        self.final_time: Any = self._z[layout.size]
        # The mesh points as fractions of the final time.
        self.mesh: Real = self._mesh.edges.copy()

    def state(self, point: int, member: int = 0) -> Any:
        """The d² real coordinates at mesh point number `point`; −1 is the final time."""
        count, states = len(self.mesh), self._states
        if not is_count(point, -count, count - 1):
            raise refuse("point", f"a whole number from {-count} to {count - 1}", point)
        if not is_count(member, 0, len(states) - 1):
            raise refuse("member", f"a whole number from 0 to {len(states) - 1}", member)
        return states[member][:, int(point)]

    def control_values(self, name: str) -> Any:
        """A control's values: one for each node if linear, one for each interval if constant."""
        return self._z[self._layout.slices[self._index(name)]]

    def control_nodes(self, name: str) -> Real:
        """A control's nodes as fractions of the final time."""
        return self._layout.knots[self._index(name)].copy()

    def pulse(self, values: Any) -> Pulse:
        """The controls that these values of `variables` stand for, as `ocp.verify` takes them."""
        values, size = np.array(values, dtype=float).ravel(), self._layout.size
        if len(values) != len(self.guess):
            raise refuse("values", f"{len(self.guess)} numbers, one for each variable", len(values))
        return self._layout.pulse(values[:size], values[size])

    def add_cost(self, expression: Any, *, name: str | None = None) -> None:
        """Add to the objective a scalar expression of the controls, final time and states."""
        expression = _as_column(expression)
        if expression.numel() != 1:
            raise refuse("expression", "a scalar", expression.shape)
        self._add("added cost", name, expression, None)
        self.objective = self.objective + expression

    def add_constraint(
        self, expression: Any, *, lower: Any = -np.inf, upper: Any = np.inf, name: str | None = None
    ) -> None:
        """Require lower ≤ expression ≤ upper, which is verified to 1e-6."""
        expression = _as_column(expression)
        try:
            low, high = (np.full(expression.numel(), np.ravel(b), float) for b in (lower, upper))
        except (TypeError, ValueError):
            rule = f"numbers, or {expression.numel()} of them each"
            raise refuse("lower, upper", rule, [lower, upper]) from None
        if not (low <= high).all() or np.isinf([low, high]).all():
            raise refuse("lower, upper", "limits with lower ≤ upper", [lower, upper])
        self._add("added constraint", name, expression, (low, high))
        self.constraints = ca.vertcat(self.constraints, expression)
        below, above = self.constraint_bounds
        self.constraint_bounds = np.append(below, low), np.append(above, high)

    def solve(self, **run_options: Unpack[RunOptions]) -> Result:
        """Give this program to IPOPT, from `guess`, with the keywords of `ocp.solve`.

        The mesh is refined as ever, and the additions are verified on the re-simulated states.
        """
        additions = tuple(self._additions)
        method, solver = "collocation", partial(collocate, resolution=self._resolution)
        try:
            scope.require(self.problem)
        except Unsupported as error:
            notice(f"shooting runs, with the additions. {error}")
            method, solver = "shooting", partial(shoot, layout=self._layout)
        settings = {"method": method, **self.options._settings}
        settings["additions"] = [added.name for added in additions]
        run_options.setdefault("guess", self._start)
        solver = partial(solver, options=self.options, additions=additions)
        name = "ipopt" if method == "collocation" else method
        return launch(solver, self.problem, name, settings, **run_options)

    def _index(self, name: str) -> int:
        names = [control.name for control in self._layout.controls]
        if name not in names:
            raise InputError(name, f"is no control of this problem; {suggest(name, names)}")
        return names.index(name)

    def _add(
        self, kind: str, name: str | None, expression: Any, bounds: tuple[Real, Real] | None
    ) -> None:
        label = f"{kind}[{len(self._additions)}]" + (f": {name}" if name else "")
        function, times = detach(expression, self._z, self._states, self._mesh)
        self._additions.append(Addition(label, function, times, bounds))


def _as_column(expression: Any) -> Any:
    if not isinstance(expression, ca.MX):
        raise refuse("expression", "a CasADi MX expression of this NLP", expression)
    return ca.densify(ca.vec(expression))


def _as_node(expression: Any) -> Any:
    """The expression as one node of the graph, which no simplification looks through."""
    symbol = ca.MX.sym("states", *expression.shape)
    return ca.Function("states", [symbol], [symbol], {"never_inline": True})(expression)
