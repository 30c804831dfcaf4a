"""Where the tasks run: here, on local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from offline_replay.study.task import Done, Result, Task, perform
from stream.errors import InputError, RunError, notice
from stream.extras import require

Finished = Generator[tuple[int, Done], None, None]
"""Each task's index and result, in the order of finishing."""

_CONNECT_S = 10
_TRIES = 2
_DIED = "The process that read it died, perhaps for lack of memory. Try `spikewave replay` on it."


def usable_cores() -> int:
    """Return the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(tasks: Sequence[Task]) -> Finished:
    """Run one task after another."""
    yield from enumerate(map(perform, tasks))


def run_locally(tasks: Sequence[Task], jobs: int) -> Finished:
    """Run on processes. Each is a pool of its own, so that a death is pinned on one file."""
    waiting = deque((index, 1) for index in range(len(tasks)))
    idle = [_Worker() for _ in range(min(jobs, len(tasks)))]
    running: dict[Future[Done], tuple[_Worker, int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                (index, attempt), worker = waiting.popleft(), idle.pop()
                running[worker.submit(tasks[index])] = (worker, index, attempt)
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                worker, index, attempt = running.pop(future)
                idle.append(worker)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield index, future.result()
                elif attempt < _TRIES:
                    waiting.append((index, attempt + 1))
                else:
                    yield index, (Result(problem=_DIED), [])
    finally:
        for worker in [*idle, *(worker for worker, *_ in running.values())]:
            worker.stop()


class _Worker:
    """A process that ends as soon as its lifeline closes, as it does if the parent is killed."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._their_end, self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(1, context, _hold_on, (self._their_end,))

    def submit(self, task: Task) -> Future[Done]:
        try:
            return self._pool.submit(perform, task)
        except BrokenProcessPool:
            self.stop()
            self._start()
            return self._pool.submit(perform, task)

    def stop(self) -> None:
        self._lifeline.close()
        self._pool.shutdown(cancel_futures=True)
        self._their_end.close()


def _hold_on(lifeline: "multiprocessing.connection.Connection") -> None:
    def watch() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_on_cluster(tasks: Sequence[Task], scheduler: str) -> Finished:
    """Run on a Dask cluster, which gives the tasks of a lost worker to another."""
    distributed = require("distributed", "dask", "A cluster")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check that it runs, and give "
            "its address as tcp://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            notice(f"The cluster at {scheduler} has no workers yet. Waiting for one.")
        index_of = {future: i for i, future in enumerate(client.map(perform, tasks, pure=False))}
        for future in distributed.as_completed(list(index_of), loop=client.loop):
            try:
                done = future.result()
            except distributed.KilledWorker:
                done = Result(problem=_DIED), []
            except Exception as error:
                raise RunError(
                    f"The cluster failed: {type(error).__name__}: {error}. Check that it runs, and "
                    "that each worker has spikewave. The same command then goes on from here."
                ) from None
            yield index_of.pop(future), done
            future.release()
