"""Each number of the paper's section 6 beside ours, and whether they agree."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comparisons import cases
from comparisons.paper.experiments import PURIFICATION, ROUTES, SMOOTH, key, variants
from ocp.model.quantities import Entropy
from ocp.model.terms import Cost
from ocp.results.result import Result
from ocp.simulation.trajectory import simulate
from ocp.simulation.verify import verify

Results = Mapping[str, Result]
# What re-simulation cannot tell from zero in an entropy: the tolerance of a constraint.
_ZERO = 1e-6


class Finding(NamedTuple):
    """One row of the table. A number that was not given or does not apply is None.

    ours: by the paper's method. collocation, shooting: by these methods of `ocp.solve`.
    verdict: "agrees", "better" or "differs", if the paper gives a number. A run that went wrong
        has its status here.
    """

    section: str
    case: str
    quantity: str
    paper: float | None
    ours: float | str
    collocation: float | None
    verdict: str
    shooting: float | None = None


def findings(results: Results) -> tuple[Finding, ...]:
    rows = [*_free_evolution(results), *_descents(results), *_genetic(results)]
    return tuple(sorted(rows, key=lambda row: row.section))


def _free_evolution(results: Results) -> Iterator[Finding]:
    entropies = simulate(cases.load("purify"), times=list(PURIFICATION)).entropy().tolist()
    for (final_time, paper), ours in zip(PURIFICATION.items(), entropies, strict=True):
        row = Finding(
            "6.1",
            "purify",
            f"S({final_time})",
            paper,
            ours,
            None,
            _verdict(round(ours, 4) == paper),
        )
        yield _with_routes(row, results, f"purify-{final_time}", lambda r: r.objective)
    closed = "keep-closed"
    yield _rows("6.1", closed, "gpm2", results)(
        "largest distance from the start", _moved, 0.0, _vanishes
    )
    start = float(simulate(cases.load("keep"), times=[0]).entropy()[0])
    yield Finding("6.2", "keep", "S(0)", 1.168, start, None, _verdict(round(start, 3) == 1.168))


def _descents(results: Results) -> Iterator[Finding]:
    for case, (section, integral, count) in SMOOTH.items():
        row = _rows(section, case, "gpm2", results)
        for gradient, over_weight in variants(case) if count else ():
            run = results[key(case, "gpm2", gradient, over_weight)]
            reading = "" if integral is None else ", integral/P" if over_weight else ", integral"
            near = run.converged and abs(run.iterations / (count or 1) - 1) <= 0.1
            ours = run.iterations if run.converged else _unmet(run)
            label = f"iterations: GPM-2, {gradient} gradient{reading}"
            first, second = (results[key(case, name)].iterations for name in ROUTES.values())
            yield Finding(section, case, label, count, ours, first, _verdict(near), second)
        if case == "keep-closed":
            yield row("objective", lambda r: r.objective, 0.0, lambda j: _verdict(j <= _ZERO**2))
        else:
            yield row("objective at the stop", lambda r: r.objective)
        if case == "keep":
            yield from _one_step(results[key(case, "gpm1")])
        elif case == "keep-from-zero":
            yield row("largest |u|", lambda r: _peak(r, "u"), 0.0, _vanishes)
        elif case == "steer-regularised":
            yield row("largest n", lambda r: _peak(r, "n1", "n2"), 0.0, _vanishes)
        elif case == "steer-penalised-ceiling":
            yield row("largest S beyond 1", _excess)


def _one_step(result: Result) -> Iterator[Finding]:
    terminal, weighted = result.terms.values()
    weight = result.problem.costs[1].weight
    for part, paper, ours in (
        ("terminal part", 3e-7, terminal),
        ("integral", 5e-4, weighted / weight),
        ("integral/P", 5e-4, weighted / weight**2),
    ):
        # The paper gives one digit, and calls it approximate.
        verdict = _verdict(abs(ours / paper - 1) <= 0.25)
        label = f"GPM-1 after {result.iterations} iterations: {part}"
        yield Finding(SMOOTH["keep"].section, "keep", label, paper, ours, None, verdict)


def _genetic(results: Results) -> Iterator[Finding]:
    case = "keep-step-penalty"
    row = _rows("6.2.2", case, "ga", results)
    yield row("J2", lambda r: next(iter(r.terms.values())), 0.005, _against(0.005))
    yield row("largest jump of n beyond 1", _jump, 0.0, _vanishes)
    for case in ("steer-worst-case", "steer-worst-case-capped"):
        row = _rows("6.4.2", case, "ga", results)
        yield row("|S(T) - 0.4|", lambda r: next(iter(r.terms.values())), 6e-5, _against(6e-5))
        yield row("largest S beyond 1", _excess, 0.0, _vanishes)
        yield row("q5", lambda r: r.objective)
        yield row("largest |u|", lambda r: _peak(r, "u"))
        yield row("T", lambda r: r.final_time)


def _rows(section: str, case: str, method: str, results: Results) -> Callable[..., Finding]:
    ours = results[key(case, method)]

    def row(
        quantity: str,
        read: Callable[[Result], float],
        paper: float | None = None,
        judge: Callable[[float], str] = lambda value: "",
    ) -> Finding:
        value = read(ours)
        # The paper's own budget of iterations is no fault; any other ending is.
        sound = ours.status in ("converged", "limit")
        verdict = judge(value) if sound else ours.status
        return _with_routes(
            Finding(section, case, quantity, paper, value, None, verdict), results, case, read
        )

    return row


def _with_routes(
    row: Finding, results: Results, case: str, read: Callable[[Result], float]
) -> Finding:
    """With the values of collocation and shooting, and the status of any that did not converge."""
    runs = {route: results[key(case, name)] for route, name in ROUTES.items()}
    notes = [f"({route}: {run.status})" for route, run in runs.items() if not run.converged]
    first, second = map(read, runs.values())
    return row._replace(
        collocation=first, shooting=second, verdict=" ".join([row.verdict, *notes]).strip()
    )


def _unmet(result: Result) -> str:
    return f"over {result.iterations}" if result.status == "limit" else result.status


def _verdict(agrees: bool) -> str:
    return "agrees" if agrees else "differs"


def _vanishes(value: float) -> str:
    return _verdict(value <= _ZERO)


def _against(paper: float) -> Callable[[float], str]:
    """The paper reports one trial of a random search, so a factor of two counts as agreement."""
    return lambda value: "better" if value < paper / 2 else _verdict(value <= 2 * paper)


def _peak(result: Result, *names: str) -> float:
    return float(np.abs([result.controls.values[name] for name in names]).max())


def _moved(result: Result) -> float:
    return float(result.trajectory.distance(result.problem.initial_state).max())


def _jump(result: Result) -> float:
    steps = np.diff([result.controls.values[name] for name in ("n1", "n2")])
    return max(float(np.abs(steps).max()) - 1, 0.0)


def _excess(result: Result) -> float:
    """How far the entropy passes 1 at its highest, between the nodes too."""
    highest = replace(result.problem, costs=[Cost(Entropy(), "max", ceiling=1, power=1)])
    return next(iter(verify(highest, result.controls).terms.values()))
