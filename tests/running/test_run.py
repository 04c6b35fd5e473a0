import contextlib
import errno
import math
import signal
import threading

import numpy as np
import pytest
from support import toy
from support.toy import solve, truth, visit, walk

import ocp
from comparisons import cases
from comparisons.methods import METHODS, solver_for
from ocp.results.result import Phase
from ocp.running import checkpoints, signals
from ocp.running.run import Run


@pytest.fixture
def eager_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpoints, "FIRST_SECONDS", 0.0)


def test_a_true_claim_converges_in_silence(capfd):
    result = solve(walk(0.1, 0.5, 1.0))
    assert (result.status, result.iterations) == ("converged", 2)
    assert result.objective == pytest.approx(math.exp(-2), abs=1e-12)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("claimed", [1e-12, math.nan])
def test_a_false_claim_is_unverified(claimed):
    result = solve(lambda run: visit(run, 0.5, claimed))
    assert result.status == "unverified"
    assert result.objective == pytest.approx(truth(0.5))


def test_controls_outside_their_bounds_do_not_converge():
    result = solve(walk(1.5))
    assert result.status == "unverified"
    assert "controls.n.bounds" in result.message


def test_an_exception_keeps_the_truly_best_iterate():
    def solver(run):
        visit(run, 0.1), visit(run, 0.2, claimed=0.0), visit(run, 0.7)
        raise ZeroDivisionError("oops")

    with pytest.raises(ocp.SolveFailed, match="oops") as caught:
        solve(solver)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert caught.value.result.status == "failed"
    assert caught.value.result.objective == pytest.approx(truth(0.7))


@pytest.mark.parametrize("answer", [True, np.True_])
def test_the_callback_ends_the_run(answer):
    result = solve(walk(0.1, 0.5, 1.0), callback=lambda it, pulse: it.iteration == 1 and answer)
    assert result.status == "limit"
    assert result.objective == pytest.approx(truth(0.5))


@pytest.mark.parametrize("starts", [1, 3])
def test_a_stop_before_the_first_iterate_gives_the_guess(starts):
    result = solve(toy.forever, time_limit=1e-9, starts=starts)
    assert (result.status, result.message) == ("limit", "the time limit of 1e-09 s was reached")
    assert result.objective == pytest.approx(truth(0.1))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("method", METHODS)
def test_a_signal_in_any_solver_gives_the_verified_best(method, number):
    def callback(iterate, pulse):
        if iterate.iteration == 2:
            signal.raise_signal(number)

    before = signal.getsignal(number)
    with pytest.raises(KeyboardInterrupt) as caught:
        solver_for(method)(cases.load("steer"), callback=callback)
    result = caught.value.result
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert result.objective == result.verify().objective
    assert result.objective < result.history[0].solver_objective * (1 + 1e-3)
    assert signal.getsignal(number) == before


def test_a_second_ctrl_c_ends_a_solver_that_does_not_listen(monkeypatch):
    monkeypatch.setattr(signals, "_ECHO_SECONDS", -1.0)

    def solver(run):
        visit(run, 0.4)
        signal.raise_signal(signal.SIGINT), signal.raise_signal(signal.SIGINT)
        visit(run, 1.0)

    with pytest.raises(ocp.Interrupted) as caught:
        solve(solver)
    assert caught.value.result.objective == pytest.approx(truth(0.4))


def test_a_run_obeys_the_request_around_it():
    with signals.stop_requests(), pytest.raises(ocp.Interrupted):
        signal.raise_signal(signal.SIGTERM)
        solve(walk(0.1, 1.0))


def test_a_run_works_outside_the_main_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(solve(walk(1.0))))
    thread.start(), thread.join()
    assert results[0].converged


def test_a_checkpoint_is_true_and_ends_as_the_result(tmp_path, eager_checkpoints):
    path = tmp_path / "new" / "run.json"

    def solver(run):
        visit(run, 0.3, claimed=0.0)
        saved = ocp.load_result(path)
        assert (saved.status, saved.objective) == ("interrupted", pytest.approx(truth(0.3)))
        return visit(run, 1.0)

    result = solve(solver, checkpoint=path)
    assert (ocp.load_result(path).status, result.status) == ("converged", "converged")


def test_a_checkpoint_does_not_change_the_result(tmp_path, monkeypatch):
    def solver(run):
        visit(run, 0.1)
        run._checkpoint._due = 0.0
        visit(run, 0.9, claimed=5.0), visit(run, 0.2)
        return run.best("limit", "")

    assert solve(solver, checkpoint=tmp_path / "run.json").objective == solve(solver).objective


def test_only_the_file_that_a_run_goes_on_from_is_rewritten(tmp_path):
    path, notes = tmp_path / "run.json", tmp_path / "notes.json"
    notes.write_text("mine")
    first = solve(walk(0.5), checkpoint=path)
    for keywords in (
        {"checkpoint": notes, "guess": first},
        {"checkpoint": path},
        {"checkpoint": path, "guess": toy.constant(0.2)},
        {"checkpoint": path, "guess": first, "problem": toy.decay(top=2)},
    ):
        with pytest.raises(FileExistsError, match=r"guess=ocp\.load_result"):
            solve(walk(1.0), **keywords)
    assert notes.read_text() == "mine"
    assert ocp.load_result(path).objective == first.objective
    solve(walk(1.0), checkpoint=path, guess=ocp.load_result(path))
    assert ocp.load_result(path).objective == pytest.approx(truth(1.0))


def test_an_unwritable_checkpoint_is_found_first(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="cannot be written"):
        solve(lambda run: pytest.fail("began"), checkpoint=tmp_path / "file" / "run.json")


def test_a_full_disk_does_not_end_the_run(tmp_path, monkeypatch, eager_checkpoints):
    def full(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(ocp.Result, "save", full)
    with pytest.warns(ocp.InputNotice, match="No space left"):
        assert solve(walk(0.1, 1.0), checkpoint=tmp_path / "run.json").converged


def test_bad_keywords_are_reported_together():
    with pytest.raises(ocp.InputError, match="did you mean 'seed'") as caught:
        solve(walk(1.0), sead=1, starts=0, workers=True, time_limit=-1, callback=3, checkpoint=4)
    keys = {key for key, _ in caught.value.mistakes}
    assert keys == {"sead", "starts", "workers", "time_limit", "callback", "checkpoint"}


def test_phases_optimality_and_coefficients_are_kept_through_starts_and_files(tmp_path):
    def solver(run):
        run.phases += [Phase("descent", "L-BFGS", 3, 0.25, run.seed, "stalled")] * 2
        return toy.stay(run)._replace(optimality=2e-9, coefficients={"n": [1.0, run.seed]})

    result = solve(solver, starts=3, workers=1)
    loaded = ocp.load_result(result.save(tmp_path / "result.json"))
    seed = result.starts[result.settings["best_start"]].seed
    assert loaded.phases == (Phase("descent", "L-BFGS", 3, 0.25, seed, "stalled"),) * 2
    assert (loaded.optimality, list(loaded.coefficients["n"])) == (2e-9, [1, seed])
    assert "descent (L-BFGS): 6 iterations, 0.5 s" in str(loaded)


@pytest.mark.parametrize(("claimed", "count"), [(None, 1), (0.0, 3)])
def test_a_halt_verifies_other_iterates_only_if_the_best_was_false(claimed, count):
    verified = []

    def verifier(problem, pulse):
        verified.append(pulse)
        return ocp.verify(problem, pulse)

    def solver(run):
        visit(run, 0.1), visit(run, 0.9, claimed), visit(run, 0.5)
        return run.best("limit", "")

    result = Run(toy.decay(), "toy", {}, verifier=verifier).execute(solver)
    assert (len(verified), result.objective) == (count, pytest.approx(truth(0.9)))


@pytest.mark.parametrize("starts", [1, 2])
@pytest.mark.parametrize("swallowed", [True, False])
@pytest.mark.parametrize("kind", [TimeoutError, KeyboardInterrupt, SystemExit])
def test_what_the_programs_own_handler_raises_comes_out(kind, swallowed, starts):
    def handler(number, frame):
        raise kind

    def solver(run):
        visit(run, 0.4)
        with contextlib.suppress(BaseException if swallowed else ()):
            signal.raise_signal(signal.SIGUSR1)
        assert run.must_stop
        return visit(run, 1.0)

    before = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(kind) as caught:
            solve(solver, starts=starts, workers=1)
    finally:
        assert signal.signal(signal.SIGUSR1, before) is handler
    assert isinstance(caught.value, ocp.Interrupted) == (kind is KeyboardInterrupt)


def gives_up(level):
    return lambda run: visit(run, level)._replace(status="infeasible", message="no way")


@pytest.mark.parametrize(
    ("limits", "guess", "level"),
    [
        ({"at_least": 0.1}, None, 1.0),
        ({"at_least": 0.8, "at_most": 0.9}, None, 0.1),
        ({"at_least": 0.3, "at_most": 0.4}, toy.constant(0.5), 0.5),
        ({"at_least": 0.99}, None, 0.0),
    ],
    ids=["its own pulse", "the problem's guess", "the given guess", "doing nothing"],
)
def test_a_feasible_pulse_refutes_infeasible(limits, guess, level):
    problem = toy.decay(constraints=ocp.Constraint(toy.EXCITED, **limits))
    result = solve(gives_up(1.0), problem, guess=guess)
    assert (result.status, result.feasible) == ("limit", True)
    assert result.objective == pytest.approx(truth(level))


def test_infeasible_stands_only_for_constraints_that_nothing_meets():
    problem = toy.decay(constraints=ocp.Constraint(toy.EXCITED, at_most=0.1))
    assert solve(gives_up(1.0), problem).status == "infeasible"
    bounded = solve(gives_up(1.5))
    assert (bounded.status, bounded.feasible) == ("limit", True)


def test_keywords_may_be_real_numbers_of_any_type():
    result = ocp.solve(toy.decay(), stop_at=0.5 + 0j, time_limit=np.array(60.0), seed=np.int8(3))
    assert result.converged and result.objective <= 0.5
    assert (result.settings["stop_at"], result.settings["time_limit"], result.seed) == (0.5, 60, 3)


def test_a_poll_ends_a_solver_from_inside_an_evaluation():
    def solver(run):
        visit(run, 0.5)
        while True:
            run.poll()

    result = solve(solver, time_limit=0.05)
    assert (result.status, result.message) == ("limit", "the time limit of 0.05 s was reached")
    assert result.objective == pytest.approx(truth(0.5))


def test_a_run_that_is_cut_short_keeps_the_coefficients_of_its_basis():
    problem = toy.decay().with_control("n", basis={"fourier": 1}, guess="0.5 + 0.2*sin(2*pi*t/T)")
    result = solve(lambda run: run.best("limit", ""), problem)
    assert result.coefficients["n"] == pytest.approx([0.5, 0, 0.2], abs=1e-9)
