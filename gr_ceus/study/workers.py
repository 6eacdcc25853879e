"""Runs jobs on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from itertools import islice
from typing import Any


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _local(workers: int) -> Iterator[tuple[Executor, int]]:
    others = set(multiprocessing.active_children())
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), signal.signal, ignore_ctrl_c
    )
    try:
        yield pool, workers
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # a job can run for minutes, and Ctrl-C must not wait for it
        pool.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "--cluster needs Dask: install gr-ceus with its `cluster` extra"
        ) from error
    with Client(address, timeout=10) as client:
        yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)


def run_jobs(
    function: Callable[[Any], Any], jobs: Iterable[Any], workers: int, cluster: str | None
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (job, result) as each finishes. Only a few jobs exist at a time."""
    waiting = iter(jobs)
    if workers == 1 and not cluster:
        yield from ((job, function(job)) for job in waiting)
        return
    with _cluster(cluster) if cluster else _local(workers or all_cores()) as (executor, size):
        running: dict[Future[Any], Any] = {}
        try:
            while True:
                running |= {
                    executor.submit(function, job): job
                    for job in islice(waiting, 4 * size - len(running))
                }
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenExecutor as error:
            raise OSError("a worker process died; it may have run out of memory") from error
