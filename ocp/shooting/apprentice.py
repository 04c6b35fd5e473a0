"""Descents on other cores, whose iterates join the run as if they had been made in turn."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from ocp.optimisation.solver import Iterate, Stop
from ocp.running.threads import cores
from ocp.shooting.search import Search

Found = TypeVar("Found")


def in_turn(
    solver: Search, jobs: Sequence[Callable[[Search], Found]]
) -> Generator[Found, None, None]:
    """The results of the jobs, in order. Other cores work ahead, and no result depends on how many
    there are. Closing the iterator dismisses them."""
    if len(jobs) < 2 or cores() < 2 or solver.run.callback is not None:
        yield from (job(solver) for job in jobs)
        return
    apprentices = [_Apprentice(solver) for _ in jobs[1:]]
    with ThreadPoolExecutor(cores() - 1) as pool:
        # They start from the far end, and this thread takes over any job that they have not begun.
        futures = [
            pool.submit(*pair) for pair in reversed(list(zip(jobs[1:], apprentices, strict=True)))
        ]
        try:
            yield jobs[0](solver)
            for job in jobs[1:]:
                if (future := futures.pop()).cancel():
                    found = job(solver)
                else:
                    found = future.result()
                    apprentices[0].report()
                del apprentices[0]
                yield found
        finally:
            for apprentice in apprentices:
                apprentice.dismissed = True


class _Apprentice(Search):
    """A solver that keeps its iterates to itself until it is asked to `report` them."""

    def __init__(self, master: Search) -> None:
        vars(self).update(vars(master), work=0.0, _pool=None)
        self._master, self.dismissed, self.evaluations = master, False, 0
        self._iterates: list[Iterate] = []

    def poll(self) -> None:
        if self.dismissed:
            raise Stop(self.run.halted)
        super().poll()

    def count_evaluation(self) -> None:
        self.evaluations += 1

    def record(self, iterate: Iterate) -> None:
        self._iterates.append(iterate._replace(evaluations=self.evaluations))

    @contextmanager
    def phase(
        self, name: str, optimiser: str, earlier: float = 0.0
    ) -> Iterator[Callable[..., None]]:
        began, ended = time.perf_counter(), []
        yield lambda *how: ended.append(how)
        self._phase, self._ended = (name, optimiser, time.perf_counter() - began), ended[-1]

    def report(self) -> None:
        master, before = self._master, self.run.evaluations
        with master.phase(*self._phase) as ended:
            for iterate in self._iterates:
                self.run.evaluations = before + iterate.evaluations
                master.record(iterate)
            ended(*self._ended)
        self.run.evaluations, master.work = before + self.evaluations, master.work + self.work
