"""One run of IPOPT on one mesh. The program and all its derivatives are CasADi expressions.

Many pulses do equally well, so the Hessian is all but singular. With g the gradient of the
Lagrangian, and rᵢ the room from xᵢ to the bound that −gᵢ points at, its diagonal is raised by

    μ = λ ‖g min(r, 1)‖.

That keeps a step within about 1/λ, and vanishes at an optimum, so convergence stays quadratic (Li,
Fukushima, Qi and Yamashita, Comput. Optim. Appl. 28, 131, 2004).

A sum of squares takes Gauss–Newton steps, which μ makes those of Levenberg and Marquardt. It gets
next to no barrier, which would pull the controls to the middle of their box, where they are far
stronger than they need be. IPOPT cuts the full step short where one variable meets a bound, so two
more terms slow a variable near its bounds. With the objective f and the distance dᵢ to the nearer
bound, they are those of Coleman and Li (SIAM J. Optim. 6, 418, 1996) and of Dikin's ellipsoid:

    α |gᵢ|/rᵢ + β f/dᵢ².

IPOPT needs independent equalities, and those of a state are not: its trace is constant, and often
its purity too. So an equality c = b becomes c − s = b, at the price λ · s + ρ ‖s‖²/2. The caller
renews the multipliers λ and raises ρ until s vanishes (algorithm NCL of Ma, Judd, Orban and
Saunders, in Numerical Analysis and Optimization, Springer 2018).
"""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation.forms import Condensed, Form, Full
from ocp.collocation.transcription import Collocated
from ocp.errors import InputError, show
from ocp.numerics.arrays import Real, Value
from ocp.optimisation.options import Collocation
from ocp.optimisation.state import Ending, PrimalDual, scale

# λ: a good pulse measures some tens of its controls' units.
_DAMPING = 0.02
# α: with 1, a variable would only halve its room in a step. β: the curvature of a barrier that is
# negligible beside the objective.
_COLEMAN_LI, _DIKIN = 0.5, 1e-4
# Beyond so many variables, the dense Hessian of the condensed form costs more than it gains.
_DENSE = 1000
# Inequalities get this share of their tolerances as room. A row that no control can move may lie
# right on its limit, and a barrier needs an interior.
_ROOM = 0.05
_NO_PARAMETERS = ca.MX.sym("parameters", 0)
_SETTINGS = {
    "print_level": 0,
    "sb": "yes",
    # IPOPT would read an ipopt.opt in the working directory.
    "option_file_name": "",
    # It would relax the bounds by 1e-8, and so try negative rates.
    "bound_relax_factor": 0.0,
    # The program is in the problem's own units already.
    "nlp_scaling_method": "none",
    "bound_mult_init_method": "mu-based",
    # Approximate minimum degree factorises the full form four times faster than MUMPS's choice.
    "mumps_pivot_order": 0,
    "limited_memory_max_history": 30,
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-8,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
STOPPED = "User_Requested_Stop"
_ENDINGS = {
    "Solve_Succeeded": Ending.STATIONARY,
    "Solved_To_Acceptable_Level": Ending.STATIONARY,
    "Feasible_Point_Found": Ending.STATIONARY,
    "Search_Direction_Becomes_Too_Small": Ending.STALLED,
    "Infeasible_Problem_Detected": Ending.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Ending.ITERATIONS,
    "Invalid_Number_Detected": Ending.UNDEFINED,
}

# Loading a plugin is an import in all but name, and its BLAS must be there before a run limits it.
ca.has_nlpsol("ipopt")
ca.has_linsol("lapacklu")


class Mode(Enum):
    """The first barrier parameter, and how far the start is pushed off its bounds.

    The start is also moved that far at random, since a symmetry of the guess would otherwise hold
    for ever, and end at a saddle point.
    """

    SQUARES = 1e-12, 1e-2
    # From any guess, and from a stationary point, such as the optimum on a coarser mesh.
    COLD = 1e-4, 1e-2
    WARM = 1e-7, 3e-4


class IpoptReport(NamedTuple):
    """`status` is IPOPT's own."""

    state: PrimalDual[Collocated]
    ending: Ending
    status: str
    evaluations: int


def minimise(
    start: PrimalDual[Collocated],
    options: Collocation,
    mode: Mode,
    penalty: float,
    observe: Callable[[Collocated], Ending | None],
) -> IpoptReport:
    """`observe` hears of each iterate, the start included, and may give a reason to stop."""
    transcription, program = start.point.transcription, start.program
    form = (Full if options.form == "full" else Condensed)(transcription)
    equal = np.flatnonzero(program.row_lower == program.row_upper)
    slacks, none = ca.MX.sym("slacks", len(equal)), np.zeros(form.defects.numel())
    rows = ca.vertcat(form.values[2:, :], form.defects)
    placing = ca.DM.eye(rows.numel())[:, equal.tolist()]
    price = ca.dot(slacks, start.multipliers[equal] + penalty * slacks / 2)
    # A trial point that the mesh cannot resolve has no value, so IPOPT shortens its step.
    undefined = ca.if_else(transcription.step_norm(form.z) <= program.mesh.unstable, 0, np.nan)
    nlp = {
        "x": ca.vertcat(form.variables, slacks),
        "f": form.values[0] + price + undefined,
        "g": rows - placing @ slacks,
    }

    def point(x: Real, f: Real, g: Real) -> Collocated:
        known = len(x) == len(form.free)
        return Collocated(transcription, form.unknowns(x), np.r_[f, 0.0, g] if known else None)

    listener = _Listener(nlp, lambda *iterate: observe(point(*iterate)))
    usual = "gauss-newton" if mode is Mode.SQUARES else "exact"
    hessian = options.hessian or (usual if len(none) or len(form.free) <= _DENSE else "l-bfgs")
    barrier, push = mode.value
    own = {**_SETTINGS, "mu_init": barrier, **dict.fromkeys(_PUSHES, push)}
    own["obj_scaling_factor"] = 1 / min(scale(start.point), 1.0)
    functions = {"iteration_callback": listener}
    if hessian == "l-bfgs":
        own["hessian_approximation"] = "limited-memory"
    else:
        functions["hess_lag"] = _hessian(form, nlp, hessian == "exact", mode, penalty)
        if rows.numel():
            jacobian = ca.horzcat(form.jacobian(), -placing)
            functions["jac_g"] = ca.Function(
                "jacobian", [nlp["x"], _NO_PARAMETERS], [nlp["g"], jacobian]
            )
    solver = _solver(nlp, functions, own, options.ipopt)
    wide = np.full(len(none) + len(equal), np.inf)
    room = _ROOM * program.tolerances * (program.row_lower < program.row_upper)
    nudge = np.random.default_rng(0).normal(size=len(form.free)) / np.sqrt(len(form.free) or 1)
    x = start.point.z[form.free] / form.scale + push * nudge
    found = solver(
        x0=np.append(form.start(form.unknowns(x)), start.point.signed_violations[equal]),
        lbx=np.append(form.lower, -wide),
        ubx=np.append(form.upper, wide),
        lbg=np.append(program.row_lower - room, none),
        ubg=np.append(program.row_upper + room, none),
    )
    if isinstance(listener.answer, BaseException):
        raise listener.answer
    status = solver.stats()["return_status"]
    if status == "Invalid_Option":
        raise InputError("ipopt", f"IPOPT cannot run with {show(dict(options.ipopt))}: {status}")
    *last, multipliers = (found[key].full().ravel() for key in ("x", "f", "g", "lam_g"))
    ending = listener.answer or _ENDINGS.get(status, Ending.ERROR)
    state = PrimalDual(point(*last), multipliers[: len(room)])
    return IpoptReport(state, ending, status, solver.stats()["n_call_nlp_f"])


def _hessian(form: Form, nlp: dict[str, Value], exact: bool, mode: Mode, penalty: float) -> Any:
    """The function for the damped Hessian of IPOPT's Lagrangian."""
    weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", nlp["g"].numel())
    count, slacks = form.values.numel() - 2, nlp["x"].numel() - form.variables.numel()
    y = ca.vertcat(weight, weight, multipliers[:count, :])
    matrix, slope = form.hessian(y, multipliers[count:, :], exact)
    below, above = (ca.fmax(room, 1e-100) for room in (form.x - form.lower, form.upper - form.x))
    ahead = ca.if_else(slope > 0, below, above)
    diagonal = _DAMPING * ca.norm_2(slope * ca.fmin(ahead, 1)) * np.ones(len(form.free))
    if mode is Mode.SQUARES:
        diagonal += _COLEMAN_LI * ca.fabs(slope) / ahead
        diagonal += _DIKIN * weight * form.values[0] / ca.fmin(below, above) ** 2
    matrix += ca.diagcat(ca.diag(diagonal), ca.MX(*[form.defects.numel()] * 2))
    matrix = ca.diagcat(ca.triu(matrix), weight * penalty * ca.DM.eye(slacks))
    return ca.Function("hessian", [nlp["x"], _NO_PARAMETERS, weight, multipliers], [matrix])


def _solver(
    nlp: dict[str, Value], functions: dict[str, Any], own: dict[str, Any], users: Mapping[str, Any]
) -> Any:
    quiet = {"print_time": False, "show_eval_warnings": False, "record_time": False}
    lean = {"no_nlp_grad": True, "calc_lam_p": False, "inputs_check": False}
    try:
        return ca.nlpsol(
            "ipopt", "ipopt", nlp, {"ipopt": {**own, **users}, **quiet, **lean, **functions}
        )
    except (RuntimeError, NotImplementedError) as error:
        if not users:
            raise
        cause = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
        raise InputError("ipopt", f"IPOPT refused its options: {cause}") from None


class _Listener(ca.Callback):
    """IPOPT's iteration callback. It only observes: no value of the program comes from it.

    `answer` is the last one of `observe(x, f, g)`, or what that raised, which CasADi would swallow.
    """

    def __init__(self, nlp: dict[str, Value], observe: Callable[..., Ending | None]) -> None:
        ca.Callback.__init__(self)
        self._sizes, self._observe = {key: value.numel() for key, value in nlp.items()}, observe
        self.answer: Ending | BaseException | None = None
        self.construct("listener", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, i: int) -> Any:
        return ca.Sparsity.dense(self._sizes.get(ca.nlpsol_out(i), 0))

    def eval(self, arguments: Any) -> list[bool]:
        try:
            self.answer = self._observe(*(own.full().ravel() for own in arguments[:3]))
        except BaseException as error:
            self.answer = error
        return [self.answer is not None]
