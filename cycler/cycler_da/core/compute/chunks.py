"""Spreading work over cores with Dask, so that the number of workers never changes a result.

Chunk bounds come from the size of the problem alone, each task writes its own part of the result, and
BLAS runs on one thread. Only the scheduling depends on the workers.
"""

import contextvars
import functools
import itertools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import dask.threaded
import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, which kernels call, so that it gets limited too.
from threadpoolctl import ThreadpoolController

from cycler_da.core.compute.programs import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# Set in the thread that opened `workers` only, so work inside a task stays in that task.
_local = threading.local()


@contextmanager
def workers(count: int | None = None) -> Iterator[None]:
    """Run chunks on `count` threads (by default one per core) within the block."""
    count = count or available_cores()
    outer = getattr(_local, "pool", None), getattr(_local, "count", 1)
    with (
        _thread_controller(len(sys.modules)).limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(count) as pool,
    ):
        _local.pool, _local.count = pool if count > 1 else None, count
        try:
            yield
        finally:
            _local.pool, _local.count = outer


@functools.lru_cache(maxsize=1)
def _thread_controller(modules: int) -> ThreadpoolController:
    """Find the loaded BLAS libraries.

    The search takes milliseconds, so it is repeated only when the count of imported `modules` has changed.
    """
    return ThreadpoolController()


def _task(function: Callable[..., Result], *arguments: object) -> Callable[[], Result]:
    """Bind a call to the caller's context, which holds the precision and NumPy's handling of errors."""
    context = contextvars.copy_context()
    return lambda: context.run(function, *arguments)


def split(length: int, most: int) -> list[slice]:
    """Split `range(length)` into nearly equal slices, none longer than `most`."""
    count = -(-length // max(most, 1))
    bounds = [length * chunk // count for chunk in range(count + 1)] if count else []
    return [slice(start, stop) for start, stop in itertools.pairwise(bounds)]


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Run `work` on another thread during the block, which must not depend on it.

    This pays when `work` mostly waits for memory.
    """
    if (pool := getattr(_local, "pool", None)) is None:
        work()
        yield
        return
    task = pool.submit(_task(work))
    try:
        yield
    finally:
        task.result()


def map_briefly(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `function` to items that take about a millisecond each, and return the results in order.

    The items go straight to Dask's threads with no graph, and the calling thread takes a share.
    """
    pool = getattr(_local, "pool", None)
    if pool is None or len(items) < 2:
        return [function(item) for item in items]

    def work(share: slice) -> list[Result]:
        return [function(item) for item in items[share]]

    first, *rest = split(len(items), -(-len(items) // _local.count))
    futures = [pool.submit(_task(work, share)) for share in rest]
    return [*work(first), *(result for future in futures for result in future.result())]


def map_chunks(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `function` to every item through Dask, and return the results in order.

    A graph costs about 0.5 ms, so an item should take longer than that.
    """
    pool = getattr(_local, "pool", None)
    if pool is None or len(items) < 2:
        return [function(item) for item in items]
    graph = {f"chunk-{index}": (_task(function, item),) for index, item in enumerate(items)}
    return list(dask.threaded.get(graph, list(graph), pool=pool))
