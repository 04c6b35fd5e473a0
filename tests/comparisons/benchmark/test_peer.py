"""The peer, and the search for its best setting."""

from importlib.util import find_spec
from types import SimpleNamespace

import pytest

from comparisons import cases
from comparisons.benchmark import tuning
from comparisons.benchmark.isolation import isolated
from comparisons.benchmark.peer import Peer, PeerDescent, Setting, TooMuchWork
from ocp.errors import Unsupported

needs_peer = pytest.mark.skipif(find_spec("dynamiqs") is None, reason="needs the benchmark extra")


def search(monkeypatch, outcome):
    """`outcome` gives a setting's own objective, its true one and its work."""

    def attempt(peer, setting, goal, most_work):
        seen, truth, work = outcome(setting)
        if work > most_work:
            raise TooMuchWork
        return tuning.TimedDescent(PeerDescent(None, seen, 1, 1, work), truth, 0.0)

    monkeypatch.setattr(tuning, "Peer", lambda *_: None)
    monkeypatch.setattr(tuning, "attempt", attempt)
    return tuning.tune(cases.load("keep"), "tsit5", 1e-8)


def test_the_search_finds_the_least_work_among_the_settings_that_truly_serve(monkeypatch):
    def outcome(setting):
        if setting.intervals < 4:
            return 1e-3, 1e-3, 1
        work = {4: 5, 8: 6, 16: 3}.get(setting.intervals, 9) * setting.samples
        return 1e-9, 1e-9 if setting.tolerance <= 1e-4 else 1e-5, work

    assert search(monkeypatch, outcome)[0] == Setting("tsit5", 16, 32, 1e-4)


def test_the_search_tightens_the_accuracy_while_the_peer_fools_itself(monkeypatch):
    found = search(monkeypatch, lambda s: (1e-9, 1e-9 if s.samples > 128 else 1e-6, s.intervals))
    assert found == [Setting("tsit5", 1, 256, 1e-8)]
    assert search(monkeypatch, lambda s: (1e-9, 1e-6, 1)) == []


def test_the_peer_stops_at_the_true_goal_and_is_not_charged_for_the_check(monkeypatch):
    clock, truths = SimpleNamespace(now=0.0), {1: 1.0, 2: 3e-8, 3: 9e-9, 4: 1e-10}

    def verify(problem, pulse):
        clock.now += 100
        return SimpleNamespace(objective=truths[pulse])

    def descend(setting, stop, most_work):
        for i, seen in enumerate([1.0, 5e-9, 4e-9, 1e-10], 1):
            clock.now += 1
            if stop(i, seen, lambda i=i: i):
                return PeerDescent(i, seen, i, i, i)

    monkeypatch.setattr(tuning, "verify", verify)
    monkeypatch.setattr(tuning, "time", SimpleNamespace(process_time=lambda: clock.now))
    tried = tuning.attempt(SimpleNamespace(problem=None, descend=descend), None, 1e-8)
    assert (tried.descent.iterations, tried.verified, tried.seconds) == (3, 9e-9, 3)


def test_the_peer_refuses_what_it_would_drop():
    with pytest.raises(Unsupported):
        Peer(cases.load("steer-hard-ceiling"), Setting("expm", 1, 0, 0.0))


@needs_peer
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "setting"), [("keep", ["expm", 2, 32, 0.0]), ("steer", ["tsit5", 1, 0, 1e-6])]
)
def test_the_peers_controls_reach_the_goal_in_our_simulation(name, setting):
    record = isolated("peer_runs:timed", name=name, settings=[setting], goal=1e-8, runs=1)
    assert record["reached"] and record["objective"] <= 1e-8
