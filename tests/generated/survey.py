"""Solve generated problems with default options, and judge each result by QuTiP.

    PYTHONPATH=tests python -m generated.survey 0 500

prints a line for each seed from 0 to 499, and then the count of each verdict.
"""

import sys
import time
from collections import Counter
from typing import NamedTuple

from generated import oracle
from generated.problems import draw

import ocp

# A solve that takes longer counts with what it has by then.
TIME_LIMIT = 60
# The oracle's accuracy: it samples paths, and an entropy is not smooth at a pure state.
_ABSOLUTE, _RELATIVE = 1e-7, 2e-5


class Outcome(NamedTuple):
    """`verdict` is "reached", "missed", "crash", "false number" or "false status"."""

    seed: int
    verdict: str
    seconds: float
    remark: str

    def __str__(self):
        return f"{self.seed:4} {self.verdict:12} {self.seconds:6.2f} s  {self.remark}"


def trial(seed):
    problem, pulse, unit, words = draw(seed)
    known, began = oracle.judge(problem, pulse)[0], time.perf_counter()
    try:
        result = ocp.solve(problem, time_limit=TIME_LIMIT)
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return Outcome(seed, "crash", time.perf_counter() - began, f"[{' '.join(words)}] {cause}")
    verdict, cause = judged(result, known, unit)
    values = f"J = {result.objective / unit:.6g}, known {known / unit:.6g}"
    if result.status != "converged" or verdict != "reached":
        cause = f"{cause} ({result.message})"
    remark = f"{result.status:10} {values} [{' '.join(words)}] {cause}"
    return Outcome(seed, verdict, result.seconds, remark.strip())


def judged(result, known, unit):
    """The verdict on a result of a feasible problem, and its cause."""
    if cause := disagreement(result.problem, result.controls, result, unit):
        return "false number", cause
    if result.status == "failed":
        return "crash", ""
    if broken := oracle.broken_limits(result.problem, result.controls):
        return "false status", f"the controls break {', '.join(broken)}"
    if result.status == "infeasible" or (result.converged and not result.feasible):
        return "false status", "the problem is feasible, and the result is not"
    if result.feasible and result.objective <= known + 1e-6 * unit + 1e-4 * abs(known):
        return "reached", ""
    if result.converged and "global optimum" in result.message:
        return "false status", "the known pulse beats it"
    return "missed", "" if result.feasible else f"violation {result.constraint_violation:.3g}"


def disagreement(problem, pulse, claim, unit):
    """Where a result or a verification differs from QuTiP, or nothing."""
    objective, misses = oracle.judge(problem, pulse)
    if not abs(claim.objective - objective) <= _ABSOLUTE * unit + _RELATIVE * abs(objective):
        return f"the objective is {objective:.9g} by QuTiP, not {claim.objective:.9g}"
    for limit, check, miss in zip(problem.constraints, claim.checks, misses, strict=False):
        size = abs(limit.at_most or limit.at_least) if limit.when == "integral" else 1
        if not abs(check.violation - miss) <= 5 * _ABSOLUTE * size + _RELATIVE * miss:
            return f"{check.name} is missed by {miss:.9g} by QuTiP, not {check.violation:.9g}"
    return ""


if __name__ == "__main__":
    verdicts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        outcome = trial(seed)
        verdicts[outcome.verdict] += 1
        print(outcome, flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
