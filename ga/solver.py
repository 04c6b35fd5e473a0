"""`ga.solve`: trials of the genetic algorithm, and the hand-over of the best one."""

from dataclasses import asdict
from functools import partial
from typing import Unpack

import numpy as np

from ga.genome import Genome
from ga.individual import Individual, best_of
from ga.options import Genetic
from ga.trial import Trial, Verdict
from ga.verified_scorer import VerifiedScorer
from ocp.errors import refuse
from ocp.model.problem import Problem
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout, uniform_knots
from ocp.numerics.arrays import merge
from ocp.results.result import Result
from ocp.running.launch import RunOptions, launch
from ocp.running.run import Outcome, Run, rank


def solve(
    problem: Problem, options: Genetic | None = None, **run_options: Unpack[RunOptions]
) -> Result:
    """Find controls by evolution, without derivatives, and verify them by re-simulation.

    It takes every problem, and suits those with few parameters. The keywords are those of
    `ocp.solve`: guess, stop_at, time_limit, seed, starts, workers, progress, checkpoint and
    callback. The same seed gives the same result, and the global random state is not touched.

    >>> import numpy as np, ocp
    >>> problem = ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, 5, ocp.J3(1.35))
    >>> solve(problem, stop_at=1e-6).status
    'converged'
    """
    if not isinstance(options, Genetic | None):
        raise refuse("options", "a ga.Genetic", options)
    options = options or Genetic()
    return launch(partial(_search, options), problem, "ga", asdict(options), **run_options)


def _search(options: Genetic, run: Run) -> Outcome:
    layout = Layout.uniform(run.problem, run.problem.grid.intervals or options.intervals)
    vector, final_time = first_guess(layout, run.guess, run.seed)
    scorer = VerifiedScorer(run, Genome(layout, options.intervals), np.append(vector, final_time))
    guess = scorer.individuals(vector[None], np.array([final_time]))[0]
    _record(run, guess)
    _keep_finer_guess(scorer)
    if scorer.genome.size:
        verdict = _trials(scorer, options, guess)
    else:
        status = "converged" if scorer.check(guess).feasible else "infeasible"
        verdict = Verdict(status, "the problem prescribes every control")
    if verdict.status == "limit" and run.must_stop:
        return run.halted()
    if not any(np.isfinite(iterate.solver_objective) for iterate in run.history):
        verdict = Verdict("failed", "no individual had a finite objective")
    outcome = run.best(verdict.status, verdict.message)
    if verdict.status == "infeasible" and run.check(*outcome[:2]).feasible:
        outcome = outcome._replace(status="limit", message="no trial bettered a feasible start")
    return outcome._replace(solver_objective=scorer.settle(*outcome[:2]))


def _trials(scorer: VerifiedScorer, options: Genetic, guess: Individual) -> Verdict:
    """The verdict of the trial with the truly best elite."""
    run, verdicts = scorer.run, []
    earlier: list[Individual] = []

    def report(elite: Individual) -> None:
        _record(run, best_of([elite, *earlier]))

    for number in range(options.trials):
        if run.must_stop:
            return Verdict("limit", "")
        rng = np.random.default_rng([run.seed, number])
        trial = Trial(scorer, options, rng, None if number else guess)
        verdict = trial.evolve(report)
        if verdict.final or run.must_stop:
            return verdict
        if np.isfinite(trial.elite.objective):
            verdicts.append((rank(trial.verified.objective, trial.verified.checks), verdict))
        earlier.append(trial.elite)
    return min(verdicts)[1] if verdicts else verdict


def _record(run: Run, one: Individual) -> None:
    run.record(one.objective, one.violation, lambda: one.pulse)


def _keep_finer_guess(scorer: VerifiedScorer) -> None:
    """Without a grid any pulse is allowed, so the result must not be worse than the given one."""
    run, problem = scorer.run, scorer.run.problem
    if run.guess is None or problem.grid.intervals:
        return
    nodes, linear = run.guess.times / run.guess.final_time, scorer.layout.linear
    knots = [merge(uniform_knots(control, 1, linear), nodes) for control in problem.system.controls]
    layout = Layout(problem, knots)
    vector, final_time = first_guess(layout, run.guess, run.seed)
    objective = scorer.scores_on(layout, vector, final_time, 0).objective[0]
    if np.isfinite(objective):
        run.check(layout.pulse(vector, final_time), objective)
