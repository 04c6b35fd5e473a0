"""One function on many items: in this process, on local processes, or on a Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterable
from typing import Any

from ocp import limits
from ocp.errors import Mistakes
from ocp.numerics.arrays import is_count
from ocp.running.attempt import Answers
from ocp.running.signals import stop_requests


def check_workers(workers: Any, mistakes: Mistakes) -> None:
    address = isinstance(workers, str) and ":" in workers
    client = hasattr(workers, "submit") and hasattr(workers, "scheduler_info")
    mistakes.require(
        workers is None or address or client or is_count(workers, 1, limits.PROCESSES),
        "workers",
        f"a number of processes from 1 to {limits.PROCESSES}, a Dask scheduler's address such as "
        "'tcp://127.0.0.1:8786', or a Dask client",
        workers,
    )


def is_local(workers: Any) -> bool:
    return workers is None or is_count(workers, 1)


def distribute(
    task: Callable[[Any], Any], items: Iterable[Any], workers: Any, stop: Callable[[], bool]
) -> Answers:
    """Answers in the order in which they come. Close the generator to end the workers at once.

    `stop` is called several times a second. Once it is true no other item is begun, and the
    solves under way end as if interrupted, and still answer.
    """
    return backend(workers)(task, items, workers, stop)


def backend(workers: Any) -> Callable[..., Answers]:
    """Import what runs tasks on these workers."""
    if not is_local(workers):
        from ocp.running.cluster import on_cluster

        return on_cluster
    # A daemon, such as a worker of multiprocessing.Pool, may not have children.
    if workers == 1 or multiprocessing.current_process().daemon:
        return _here
    from ocp.running.processes import on_processes

    return on_processes


def _here(
    task: Callable[[Any], Any], items: Iterable[Any], workers: Any, stop: Callable[[], bool]
) -> Answers:
    for item in items:
        if stop():
            return
        with stop_requests(stop):
            value = task(item)
        yield item, value
