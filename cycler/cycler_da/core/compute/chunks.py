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
    """Run chunks on `count` threads, by default one a core, for the length of the block."""
    count = count or available_cores()
    outer = getattr(_local, "pool", None), getattr(_local, "count", 1)
    with _libraries(len(sys.modules)).limit(limits=1, user_api="blas"), ThreadPoolExecutor(count) as pool:
        _local.pool, _local.count = pool if count > 1 else None, count
        try:
            yield
        finally:
            _local.pool, _local.count = outer


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is done again only when more has been imported."""
    return ThreadpoolController()


def _task(function: Callable[..., Result], *arguments: object) -> Callable[[], Result]:
    """It has the caller's context, which holds the precision and NumPy's handling of errors."""
    context = contextvars.copy_context()
    return lambda: context.run(function, *arguments)


def split(length: int, most: int) -> list[slice]:
    """Nearly equal chunks of `range(length)`, none longer than `most`."""
    count = -(-length // max(most, 1))
    bounds = [length * chunk // count for chunk in range(count + 1)] if count else []
    return [slice(start, stop) for start, stop in itertools.pairwise(bounds)]


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Do `work` beside the block, which must not depend on it. That pays if it mostly waits for memory."""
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
    """For items of about a millisecond: straight on to Dask's threads. The caller's own takes a share."""
    pool = getattr(_local, "pool", None)
    if pool is None or len(items) < 2:
        return [function(item) for item in items]

    def work(share: slice) -> list[Result]:
        return [function(item) for item in items[share]]

    first, *rest = split(len(items), -(-len(items) // _local.count))
    others = [pool.submit(_task(work, share)) for share in rest]
    return [*work(first), *(result for own in others for result in own.result())]


def map_chunks(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of every item, in order. A graph costs about 0.5 ms, so an item should be worth more."""
    pool = getattr(_local, "pool", None)
    if pool is None or len(items) < 2:
        return [function(item) for item in items]
    graph = {f"chunk-{index}": (_task(function, item),) for index, item in enumerate(items)}
    return list(dask.threaded.get(graph, list(graph), pool=pool))
