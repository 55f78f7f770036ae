"""Work that travels: a run, or the making of what a campaign shares, each in a process of its own.

A process keeps experiments' logs and BLAS limits apart, keeps HDF5 off Dask's threads, and confines a crash
to its own experiment. It ends with the process that started it, so a lost worker leaves no run behind.
"""

import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from cycler_da import __version__
from cycler_da.campaign.cluster import connected
from cycler_da.config.config import Config
from cycler_da.core.compute import programs
from cycler_da.core.errors import BusyError, CycleError, CyclerError, InputError, TryLaterError
from cycler_da.cycling.run import Listener, RunRequest, run
from cycler_da.store.directory import RunDirectory
from cycler_da.store.logs import recording_failure

_ATTEMPTS = 3  # For one that is killed, which goes on from its last cycle.


class Job(NamedTuple):
    """One config to run, or several whose nature and observations to prepare.

    `witness` is a file that the worker must see.
    """

    configs: tuple[Config, ...]
    request: RunRequest
    witness: Path
    prepares: bool = False
    version: str = __version__


class Ending(NamedTuple):
    """The command's exit status, and its message."""

    status: int = 0
    message: str = ""


Launcher = Callable[[Job], Ending]


def launch(job: Job) -> Ending:
    if job.version != __version__:
        return Ending(2, f"a worker has cycler {__version__}, not {job.version}; install the same on all")
    if not job.witness.exists():
        return Ending(2, f"{job.witness.parent}: a worker cannot see it; put it on a shared file system")
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile() as output:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps(job))
        for _ in range(_ATTEMPTS):
            # BLAS would else start a thread for each core in each of them.
            command = [sys.executable, "-P", "-m", __name__, name]
            status = programs.execute(command, job.witness.parent, {"OPENBLAS_NUM_THREADS": "1"}, output)
            if status >= 0:
                break
        if not status and (folder / "ending").exists():
            return Ending(*pickle.loads((folder / "ending").read_bytes()))
        last = "".join(f" ('{line[:200]}')" for line in programs.printed(output)[-1:])
        return Ending(1, f"its process {programs.ending(status)}{last}")


@contextmanager
def launcher(scheduler: str | None) -> Iterator[Launcher]:
    """What runs a job here, or on a cluster, where Dask gives a lost worker's job to another."""
    if not scheduler:
        yield launch
        return

    def on_cluster(job: Job) -> Ending:
        try:
            return client.submit(launch, job, pure=False).result()
        except Exception as error:  # The scheduler is gone, or the job has outlived too many workers.
            return Ending(1, f"the cluster lost it ({type(error).__name__}: {error})")

    with connected(scheduler) as client:
        yield on_cluster


def run_on_cluster(config: Config, request: RunRequest, scheduler: str) -> int:
    """As `run`, on one worker."""
    directory = RunDirectory(config.output)
    with directory.locked():  # So that a second call is told at once, and the worker has a file to look for.
        directory.record()
        first = directory.next_index(config)
    with launcher(scheduler) as launch:
        ending = launch(Job((config,), request, directory.path / "state.json"))
    if ending.status:
        kinds = {kind.exit_status: kind for kind in (CycleError, InputError, TryLaterError)}
        raise kinds[ending.status](ending.message)
    first = min(first, max(0, config.cycle_index(request.rerun_from))) if request.rerun_from else first
    return directory.next_index(config) - first


def work(job: Job) -> Ending:
    while True:
        try:
            if job.prepares:
                from cycler_da.campaign.prepare import prepare

                assert job.request.shared
                with recording_failure(job.witness.with_name("campaign.log")):
                    prepare(job.configs, job.request.shared)
            else:
                run(job.configs[0], Listener(), job.request)
        except CyclerError as error:
            if not isinstance(error, BusyError):  # A lost worker's process may take a moment to end.
                return Ending(error.exit_status, str(error))
            time.sleep(1)
        else:
            return Ending()


if __name__ == "__main__":
    _folder = Path(sys.argv[1])
    (_folder / "ending").write_bytes(pickle.dumps(tuple(work(pickle.loads((_folder / "job").read_bytes())))))
