"""Connects to a Dask cluster, and runs an ensemble's forecasts on its workers."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cycler_da import __version__
from cycler_da.core.errors import CycleError, CyclerError, InputError, TryLaterError
from cycler_da.io.system import extras

log = logging.getLogger(__name__)

_CONNECTION_SECONDS = 20


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """Yield a Dask client of the scheduler at this address."""
    distributed = extras.distributed()
    try:
        client = distributed.Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        kind = TryLaterError if isinstance(error, OSError) else InputError
        raise kind(f"--scheduler: {scheduler} does not answer ({error}); check its address") from None
    with client:
        if not client.nthreads():
            log.warning("%s has no worker yet; waiting for one", scheduler)
        yield client


@contextmanager
def member_tasks(scheduler: str | None) -> Iterator[Callable[..., list[Any]] | None]:
    """Yield a function that runs members' forecasts on the cluster, or None if there is no scheduler.

    The rest of the cycle stays in this process. Dask gives a lost worker's members to another worker.
    """
    if not scheduler:
        yield None
        return
    with connected(scheduler) as client:

        def tasks(calls: Sequence[Callable[[], Any]]) -> list[Any]:
            try:
                return client.gather(
                    [client.submit(_member, call, __version__, pure=False) for call in calls]
                )
            except CyclerError:
                raise
            except Exception as error:
                raise CycleError(f"the cluster lost a member ({type(error).__name__}: {error})") from error

        yield tasks


def _member(call: Callable[[], Any], version: str) -> Any:
    """Run one member's forecast on a worker, with one thread."""
    from cycler_da.core.compute.chunks import workers

    if version != __version__:
        raise InputError(f"a worker has cycler {__version__}, not {version}; install the same on all")
    with workers(1):
        return call()
