"""Runs jobs on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing.context import SpawnContext, SpawnProcess
from threading import Thread
from typing import Any, NamedTuple

from gr_ceus.numerics import cache


class _Workers(NamedTuple):
    submit: Callable[[Callable[[Any], Any], Any], Future[Any]]
    size: int
    are_alive: Callable[[], bool]


class _Process(SpawnProcess):
    def terminate(self) -> None:
        self.kill()  # as it ignores SIGTERM


class _Context(SpawnContext):
    Process = _Process


def _serve_the_parent() -> None:
    """Signals are the parent's to handle. A worker that died of one could take a lock with it."""

    def end_with_it() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    cache.log.disabled = True  # the parent says it
    Thread(target=end_with_it, daemon=True).start()


@contextmanager
def _local(size: int) -> Iterator[_Workers]:
    if not size:
        size = (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    others = set(multiprocessing.active_children())
    # A Pool, unlike a ProcessPoolExecutor, can end in mid-job, which Ctrl-C needs.
    with _Context().Pool(size, _serve_the_parent) as pool:
        processes = set(multiprocessing.active_children()) - others

        def submit(function: Callable[[Any], Any], job: Any) -> Future[Any]:
            future: Future[Any] = Future()
            pool.apply_async(function, [job], {}, future.set_result, future.set_exception)
            return future

        yield _Workers(submit, size, lambda: all(process.is_alive() for process in processes))


@contextmanager
def _cluster(address: str) -> Iterator[_Workers]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "--cluster needs Dask: install gr-ceus with its `cluster` extra"
        ) from error
    with Client(address, timeout=10) as client:
        size = max(sum(client.nthreads().values()), 1)
        yield _Workers(client.get_executor(pure=False).submit, size, lambda: True)  # Dask retries


def run_jobs(
    function: Callable[[Any], Any], jobs: Iterable[Any], workers: int, cluster: str | None
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (job, result) as each finishes. Only a few jobs exist at a time."""
    waiting = iter(jobs)
    if workers == 1 and not cluster:
        yield from ((job, function(job)) for job in waiting)
        return
    with _cluster(cluster) if cluster else _local(workers) as (submit, size, are_alive):
        running: dict[Future[Any], Any] = {}
        while True:
            for job in islice(waiting, 4 * size - len(running)):
                running[submit(function, job)] = job
            if not running:
                return
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
            if not are_alive():
                raise OSError("a worker process died; it may have run out of memory")
