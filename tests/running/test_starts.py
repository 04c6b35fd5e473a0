import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from support import toy
from support.toy import solve, stay, truth, visit

import ocp
from ocp.model.unknowns.guess import random_guess
from ocp.running import processes
from ocp.running.starts import seed_of


@pytest.fixture(params=["as it comes", "spawned"])
def either_start_method(request, monkeypatch):
    if request.param == "spawned":
        monkeypatch.setattr(processes, "_can_fork", lambda: False)


def test_the_best_of_the_seeded_starts_is_kept():
    result = solve(stay, starts=5, seed=7, workers=1)
    levels = [random_guess(toy.decay(), s.seed).values["n"].mean() for s in result.starts[1:]]
    expected = [truth(level) for level in (0.1, *levels)]
    assert [start.objective for start in result.starts] == pytest.approx(expected)
    assert len(set(expected)) == 5
    assert result.objective == pytest.approx(min(expected))
    assert (result.seed, result.starts[0].seed) == (7, 7)
    assert result.settings["best_start"] == expected.index(min(expected))
    assert "5 of 5 converged" in repr(result)


def test_neighbouring_seeds_share_no_start():
    assert len({seed_of(seed, number) for seed in range(20) for number in range(20)}) == 400


def test_workers_change_nothing_and_take_lambdas(either_start_method):
    problem = toy.decay(quantity=ocp.Custom("excited", lambda rho: rho[1, 1].real))
    here, there = (solve(lambda run: stay(run), problem, starts=5, workers=n) for n in (1, 2))
    assert here.starts == there.starts
    assert there.problem is problem
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("workers", [1, 3])
def test_stop_at_ends_at_the_first_start_that_reaches_it(workers):
    objectives = [start.objective for start in solve(stay, starts=8, workers=1).starts]
    goal = sorted(objectives)[2]
    first = next(i for i, value in enumerate(objectives) if value <= goal)
    result = solve(stay, starts=8, stop_at=goal, workers=workers)
    assert [start.objective for start in result.starts] == objectives[: first + 1]
    assert result.objective == objectives[first]
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(("level", "status"), [(0.5 + 1e-7, "converged"), (0.6, "limit")])
def test_a_converged_start_wins_among_equals_only(level, status):
    def solver(run):
        return visit(run, 0.5) if run.seed else visit(run, level)._replace(status="limit")

    assert solve(solver, starts=2, workers=1).status == status


def test_a_feasible_start_beats_a_lower_objective():
    problem = toy.decay(constraints=ocp.Constraint(toy.EXCITED, at_least=0.3))
    result = solve(lambda run: visit(run, 0.5 if run.seed else 1.0), problem, starts=2, workers=1)
    assert result.objective == pytest.approx(truth(0.5))


def test_a_failed_start_or_a_lost_worker_costs_no_other():
    def solver(run):
        if run.seed == seed_of(0, 1):
            raise ValueError("oops")
        if run.seed == seed_of(0, 2):
            os._exit(1)
        return stay(run)

    result = solve(solver, starts=5, workers=2)
    healthy = solve(stay, starts=5, workers=1).starts
    assert [result.starts[n] for n in (0, 3, 4)] == [healthy[n] for n in (0, 3, 4)]
    assert all(s.status == "failed" and math.isnan(s.objective) for s in result.starts[1:3])
    assert result.converged


def test_if_every_start_fails_the_error_is_raised():
    class Awkward(Exception):
        def __init__(self, one, two):
            super().__init__(one + two)

    def at_once(run):
        raise Awkward("oo", "ps")

    def later(run):
        stay(run)
        raise KeyError("oops")

    with pytest.raises(RuntimeError, match="Awkward: oops"):
        solve(at_once, starts=2, workers=2)
    with pytest.raises(ocp.SolveFailed) as caught:
        solve(later, starts=2, workers=2)
    assert isinstance(caught.value.__cause__, KeyError)
    assert caught.value.result.objective <= truth(0.1)


def test_a_solver_that_cannot_be_sent_says_what_to_do():
    lock = threading.Lock()
    with pytest.raises(RuntimeError, match=r"pickle.*workers=1"):
        solve(lambda run: lock and stay(run), starts=2, workers=2)


def test_a_refusal_reaches_the_caller():
    def solver(run):
        raise ocp.Unsupported("cost[0]", "is beyond me")

    with pytest.raises(ocp.Unsupported, match="beyond me"):
        solve(solver, starts=50, workers=2)


def test_an_interrupt_keeps_the_starts_under_way_and_leaves_no_worker(either_start_method):
    home = os.getpid()

    def solver(run):
        if run.seed:
            visit(run, 0.9)
            os.kill(home, signal.SIGTERM)
        return toy.forever(run)

    with pytest.raises(ocp.Interrupted) as caught:
        solve(solver, starts=100, workers=2)
    result = caught.value.result
    assert (result.status, len(result.starts)) == ("interrupted", 2)
    assert result.objective == pytest.approx(truth(0.9))
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("workers", [1, 2])
def test_the_time_limit_and_the_seconds_cover_all_starts(workers):
    result = solve(toy.forever, starts=100, workers=workers, time_limit=0.3)
    assert (result.status, result.settings["time_limit"]) == ("limit", 0.3)
    assert 1 <= len(result.starts) <= workers
    assert result.seconds > 0.3


def test_a_callback_sees_every_start_and_ends_them_all():
    seen = []
    result = solve(
        toy.walk(0.1, 0.2), starts=9, callback=lambda *a: seen.append(a) or len(seen) > 4
    )
    assert (len(seen), len(result.starts)) == (5, 3)
    with pytest.raises(ocp.InputError, match="workers: must be 1 with a callback"):
        solve(stay, starts=2, workers=2, callback=print)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_checkpoint_holds_starts_that_have_not_ended(tmp_path, workers):
    path = tmp_path / "run.json"

    def solver(run):
        while not (run.must_stop or path.exists()):
            visit(run, 0.6)
            time.sleep(0.01)
        assert ocp.load_result(path).objective == pytest.approx(truth(0.6))
        return visit(run, 1.0)

    result = solve(solver, starts=2, workers=workers, checkpoint=path, time_limit=120)
    assert [start.status for start in result.starts] == ["converged"] * 2
    assert ocp.load_result(path).starts == result.starts
    assert os.listdir(tmp_path) == ["run.json"]


def test_an_unguarded_script_with_a_thread_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import threading, ocp\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        "print('top')\n"
        "cost = ocp.Cost(ocp.Custom('p', lambda rho: rho[1, 1].real), target=0.5)\n"
        "system = ocp.System([2], controls=[ocp.Control('u', (-1, 1), hamiltonian={'X': 1})])\n"
        "print(ocp.solve(ocp.Problem(system, [1, 0], 2, cost), starts=2, workers=2).status)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("top\nconverged\n", "")
