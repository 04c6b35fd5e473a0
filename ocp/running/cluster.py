"""Tasks on a Dask cluster, whose scheduler places them and makes up for lost workers."""

import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from math import inf
from typing import Any

from ocp.errors import InputError, import_extra
from ocp.running.attempt import Answers
from ocp.running.signals import stop_requests
from ocp.running.threads import as_worker

CONNECT_SECONDS = 10.0
_POLL_SECONDS = 0.2
# How long a stop waits for answers: a cluster may have no workers at all.
_GRACE_SECONDS = 20.0
# Neither CasADi nor DEAP's use of the global random state is safe between a worker's threads.
_ONE_AT_A_TIME = threading.Lock()


def on_cluster(
    task: Callable[[Any], Any], items: Iterable[Any], where: Any, stop: Callable[[], bool]
) -> Answers:
    """See `distribute`. `where` is a client, which is left open, or a scheduler's address."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        client = stack.enter_context(_connect(where)) if isinstance(where, str) else where
        batch = _Batch(client, task, stop)
        stack.callback(batch.abandon)
        blamed = []
        for item, value in batch.answers(items):
            if isinstance(value, distributed.KilledWorker):
                blamed.append(item)
            else:
                yield item, value
        # Dask also blames the tasks that only waited on a dying worker, so each is tried alone.
        for item in blamed:
            yield from batch.answers([item])


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError("workers", f"no Dask scheduler answers at {address}: {error}") from None


class _Batch:
    def __init__(self, client: Any, task: Callable[[Any], Any], stop: Callable[[], bool]) -> None:
        self.client, self.task, self.stop = client, task, stop
        self.name = f"entropy-ocp-{uuid.uuid4().hex}"
        self.pending: dict[Any, Any] = {}
        self.finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.deadline = inf
        self.count = 0

    def answers(self, items: Iterable[Any]) -> Answers:
        for item in items:
            if self.stop():
                break
            self.count += 1
            # Wrapped, so that Dask does not look for tasks of its own inside the item.
            work = _Work(self.task, item, self.name)
            future = self.client.submit(work, key=f"{self.name}-{self.count}", priority=-self.count)
            self.pending[future] = item
            future.add_done_callback(self.finished.put)
            yield from self._collect(0)
        while self.pending and time.monotonic() < self.deadline:
            if self.deadline == inf and self.stop():
                self._raise_flag()
            yield from self._collect(_POLL_SECONDS)

    def abandon(self) -> None:
        if self.pending and self.client.status == "running":
            self._raise_flag()
            self.client.cancel(list(self.pending))

    def _raise_flag(self) -> None:
        import_extra("distributed", "dask").Event(self.name, client=self.client).set()
        self.deadline = time.monotonic() + _GRACE_SECONDS

    def _collect(self, seconds: float) -> Answers:
        try:
            future = self.finished.get(timeout=seconds)
        except queue.Empty:
            return
        try:
            value = future.result()
        except Exception as error:
            value = error
        item = self.pending.pop(future)
        future.release()
        if value is not None:
            yield item, value


class _Work:
    """One task on a worker. It gives None if the stop came before its turn."""

    def __init__(self, task: Callable[[Any], Any], item: Any, flag: str) -> None:
        self.task, self.item, self.flag = task, item, flag

    def __call__(self) -> Any:
        distributed = import_extra("distributed", "dask")
        flag = distributed.Event(self.flag, client=distributed.get_client())
        raised, due = False, -inf

        def stop() -> bool:
            nonlocal raised, due
            if not raised and time.monotonic() >= due:
                raised, due = flag.is_set(), time.monotonic() + 5 * _POLL_SECONDS
            return raised

        with _ONE_AT_A_TIME, stop_requests(stop), as_worker():
            return None if stop() else self.task(self.item)
