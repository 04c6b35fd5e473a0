"""Local worker processes, by loky, which needs no `__main__` guard and can send lambdas."""

import gc
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from contextvars import Context
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import loky

from ocp.running.attempt import Answers
from ocp.running.signals import STOP_SIGNALS, stop_requests
from ocp.running.threads import as_worker

_POLL_SECONDS = 0.1
# The first loss may be the fault of another task of the pool, and the second an accident.
_MOST_LOSSES = 3
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Job(NamedTuple):
    item: Any
    losses: int = 0


def on_processes(
    task: Callable[[Any], Any], items: Iterable[Any], count: int | None, stop: Callable[[], bool]
) -> Answers:
    """See `distribute`. Each worker holds one item, so that a loss is traced to its item."""
    jobs = map(_Job, items)
    waiting = deque(islice(jobs, count or loky.cpu_count()))
    if not waiting:
        return
    running: dict[Future[Any], tuple[_Job, Any]] = {}
    answers: list[tuple[Any, Any]] = []
    with _pools(task) as pools:
        idle = [pools.open(len(waiting))] * len(waiting)
        while True:
            stopped = stop()
            if stopped:
                pools.stop_file.touch()
            while idle and waiting and not stopped:
                job = waiting.popleft()
                future, pool = pools.submit(idle.pop(), job.item)
                running[future] = job, pool
                waiting.extend(islice(jobs, 0 if waiting else 1))
            # Answers are handed on only now, so that no worker waits for the caller.
            yield from answers
            answers.clear()
            if not running:
                return
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                (job, pool), error = running.pop(future), future.exception()
                idle.append(pool)
                if not isinstance(error, BrokenExecutor):
                    answers.append((job.item, error or future.result()))
                elif job.losses + 1 < _MOST_LOSSES:
                    waiting.appendleft(_Job(job.item, job.losses + 1))
                else:
                    lost = ChildProcessError(f"its worker process died {_MOST_LOSSES} times")
                    lost.__cause__ = error
                    answers.append((job.item, lost))


class _Pools:
    """The executors of one call. A broken one is replaced by ones with a single worker each."""

    def __init__(self, task: Callable[[Any], Any], folder: Path) -> None:
        self.task, self.stop_file = task, folder / "stop"
        self.opened: list[Any] = []

    def open(self, count: int) -> Any:
        fork = not self.opened and _can_fork()
        pool = loky.ProcessPoolExecutor(
            count,
            context=multiprocessing.get_context("fork") if fork else None,
            initializer=_begin,
            initargs=(os.getpid(), self.stop_file.parent),
            env=_ONE_THREAD,
        )
        self.opened.append(pool)
        return pool

    def submit(self, pool: Any, item: Any) -> tuple[Future[Any], Any]:
        try:
            with _signals_held():
                return pool.submit(_work, self.task, item, self.stop_file), pool
        except BrokenExecutor:
            return self.submit(self.open(1), item)


@contextmanager
def _pools(task: Callable[[Any], Any]) -> Iterator[_Pools]:
    with tempfile.TemporaryDirectory(prefix="entropy-ocp-") as folder:
        pools, kill = _Pools(task, Path(folder)), True
        try:
            yield pools
            kill = False
        finally:
            for pool in pools.opened:
                pool.shutdown(wait=True, kill_workers=kill)


def _can_fork() -> bool:
    """A fork starts in milliseconds with all modules loaded, but is safe only without threads."""
    alone = threading.active_count() == 1 and not {"jax", "torch"} & sys.modules.keys()
    top = multiprocessing.current_process().name == "MainProcess"
    return sys.platform == "linux" and alone and top


@contextmanager
def _signals_held() -> Iterator[None]:
    """A worker that is born in the block cannot be hit by a Ctrl-C while it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _begin(parent: int, folder: Path) -> None:
    # A terminal or a batch system signals the whole group; the parent passes the word on.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    # loky collects garbage between tasks, which would walk all that a fork has inherited.
    gc.freeze()
    threading.Thread(target=_end_with, args=(parent, folder), daemon=True).start()


def _end_with(parent: int, folder: Path) -> None:
    """End this worker when its parent is gone, as after kill -9."""
    # On Windows the number never changes, and may be that of a launcher in between.
    while os.name != "posix" or os.getppid() == parent:
        time.sleep(2 * _POLL_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _work(task: Callable[[Any], Any], item: Any, stop_file: Path) -> Any:
    def obeying() -> Any:
        with stop_requests(stop_file.exists), as_worker():
            return task(item)

    # An empty context, as a fork has inherited the parent's stop request.
    return Context().run(obeying)
