"""A suite that cycles in a moment, a server for its files, and a real Dask cluster."""

import functools
import http.server
import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from backgrounds import lat_lon, reports
from support import HOUR, TIME, write_config

COMMAND = [sys.executable, "-m", "cycler_da"]


def at(hours):
    """So long after the first cycle."""
    return f"{TIME + hours * HOUR:%Y-%m-%dT%H:%M}Z"


def observed(index):
    return reports([45, 50], [0, index], offset=1 + index).assign(time=at(6 * index)).to_csv(index=False)


def suite(folder, source=None, files=4, **changes):
    """Persistence of one field, following the clock, with this many files obs0.csv and on in obs/."""
    lat_lon()[["t"]].assign_coords(time=[TIME - 6 * HOUR]).to_netcdf(folder / "start.nc")
    (folder / "obs").mkdir(exist_ok=True)
    for index in range(files):
        obs_file(folder, index).write_text(observed(index))
    config = {
        "output": "run",
        "cycles": {"start": at(0), "end": "now"},
        "model": {"kind": "persistence"},
        "initial": {"file": "start.nc"},
        "observations": [{"files": "obs/{time:%d%H}.csv", "settle": "0s"} | (source or {})],
        "background_error": {"scale": 1},
    }
    return write_config(folder, config | changes)


def obs_file(folder, index):
    return folder / f"obs/{TIME + 6 * index * HOUR:%d%H}.csv"


def status(cycler, run, *options):
    return json.loads(cycler("status", run, "--json", *options).out)


def cycles(run):
    """The day and hour of each that is stored."""
    return sorted(path.name[6:11] for path in run.glob("cycles/*"))


def provenance(run, index):
    return json.loads((run / f"cycles/{TIME + 6 * index * HOUR:%Y%m%dT%H%MZ}/provenance.json").read_text())


def wait_for(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.02)
    return found


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class _Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.server.faults:
            self.server.faults.pop(0)(self)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """On loopback. Each function in its `faults` answers one request; `asked` lists the paths."""
    handler = functools.partial(_Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.asked, server.faults, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def cluster(folder):
    """`dask scheduler` and two `dask worker` on loopback. Yields the address, and the workers' processes."""
    dask, card = Path(sys.executable).with_name("dask"), folder / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        card,
    ]
    with ExitStack() as stack:

        def start(*arguments):
            process = stack.enter_context(
                subprocess.Popen([dask, *arguments, *local], stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder) for _ in range(2)
        ]
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        yield json.loads(card.read_text())["address"], workers
