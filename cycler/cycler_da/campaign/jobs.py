"""Runs a campaign's jobs, each in a separate process, on this machine or on a Dask worker.

Separate processes keep the experiments' logs and BLAS limits apart, keep HDF5 off Dask's threads, and confine
a crash to one experiment. A job's process ends with its parent, so a lost worker leaves no run behind.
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
from cycler_da.cycling.run import ProgressListener, RunRequest, run
from cycler_da.store.directory import RunDirectory
from cycler_da.store.logs import recording_failure

_ATTEMPTS = 3  # A job that is killed is started again, and resumes from its last cycle.


class Job(NamedTuple):
    """One config to run or, with `prepares`, several configs whose nature run and observations to make.

    `witness` is a file that the worker must be able to see, which proves that the file system is shared.
    """

    configs: tuple[Config, ...]
    request: RunRequest
    witness: Path
    prepares: bool = False
    version: str = __version__


class JobResult(NamedTuple):
    """How a job ended: the exit status that the command would have, and its message."""

    status: int = 0
    message: str = ""


Launcher = Callable[[Job], JobResult]


def launch(job: Job) -> JobResult:
    """Run a job in a new process, and wait for it to end."""
    if job.version != __version__:
        return JobResult(2, f"a worker has cycler {__version__}, not {job.version}; install the same on all")
    if not job.witness.exists():
        return JobResult(2, f"{job.witness.parent}: a worker cannot see it; put it on a shared file system")
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile() as output:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps(job))
        for _ in range(_ATTEMPTS):
            # Without the limit, BLAS would start a thread for each core in every process.
            command = [sys.executable, "-P", "-m", __name__, name]
            status = programs.execute(command, job.witness.parent, {"OPENBLAS_NUM_THREADS": "1"}, output)
            if status >= 0:
                break
        if not status and (folder / "result").exists():
            return JobResult(*pickle.loads((folder / "result").read_bytes()))
        last = "".join(f" ('{line[:200]}')" for line in programs.printed(output)[-1:])
        return JobResult(1, f"its process {programs.ending(status)}{last}")


@contextmanager
def launcher(scheduler: str | None) -> Iterator[Launcher]:
    """Yield a function that runs a job, here or on the cluster, where Dask reruns a lost worker's job."""
    if not scheduler:
        yield launch
        return

    def on_cluster(job: Job) -> JobResult:
        try:
            return client.submit(launch, job, pure=False).result()
        except Exception as error:  # The scheduler is gone, or the job has outlived too many workers.
            return JobResult(1, f"the cluster lost it ({type(error).__name__}: {error})")

    with connected(scheduler) as client:
        yield on_cluster


def run_on_cluster(config: Config, request: RunRequest, scheduler: str) -> int:
    """Run one experiment on a worker of the cluster, and return the number of cycles that it made."""
    directory = RunDirectory(config.output)
    with directory.locked():  # A second call is refused at once, and the worker gets a file to look for.
        directory.record()
        first = directory.next_index(config)
    with launcher(scheduler) as launch:
        result = launch(Job((config,), request, directory.path / "state.json"))
    if result.status:
        kinds = {kind.exit_status: kind for kind in (CycleError, InputError, TryLaterError)}
        raise kinds[result.status](result.message)
    first = min(first, max(0, config.cycle_index(request.rerun_from))) if request.rerun_from else first
    return directory.next_index(config) - first


def work(job: Job) -> JobResult:
    """Do a job in this process, waiting while another process holds the run's lock."""
    while True:
        try:
            if job.prepares:
                from cycler_da.campaign.prepare import prepare

                assert job.request.shared
                with recording_failure(job.witness.with_name("campaign.log")):
                    prepare(job.configs, job.request.shared)
            else:
                run(job.configs[0], ProgressListener(), job.request)
        except CyclerError as error:
            if not isinstance(error, BusyError):  # A lost worker's process may take a moment to end.
                return JobResult(error.exit_status, str(error))
            time.sleep(1)
        else:
            return JobResult()


if __name__ == "__main__":
    _folder = Path(sys.argv[1])
    (_folder / "result").write_bytes(pickle.dumps(tuple(work(pickle.loads((_folder / "job").read_bytes())))))
