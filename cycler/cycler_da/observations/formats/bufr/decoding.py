"""Decoding BUFR messages to numbers with ecCodes, in worker processes.

On damaged input ecCodes prints, aborts, overruns its memory or works for minutes, and none of these failures
can be caught in the process where it happens. Workers are kept between files, because starting one takes half
a second.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cycler_da.core.arrays import Array
from cycler_da.core.errors import CyclerError
from cycler_da.observations.formats.bufr.framing import NEEDS_TABLES, Message, MessageHeading
from cycler_da.observations.formats.bufr.layout import SubsetTemplate

# The limit on processor time for one message. A real message takes a fiftieth of it.
SECONDS, SECONDS_PER_BYTE = 5.0, 1e-4
# The limit on worker crashes in one call. Each costs a new process, so a wholly corrupt file would take
# hours.
_MOST_CRASHES = 5
_MISSING = -1e99  # ecCodes' missing value is below this.


class DecodedMessage(NamedTuple):
    """All the numbers and strings of one message, subset after subset.

    In `numbers`, a string element holds 1000 times its position in `texts` (counted from 1), plus its length.
    """

    template: SubsetTemplate
    numbers: Array
    texts: list[str]


class _Worker:
    """A child process that runs `worker.py`. `is_new` stays true until it has answered for a message."""

    def __init__(self, path: Path) -> None:
        self.is_new = True
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )
        if self.receive() != "ready":
            self.stop()
            raise CyclerError(
                f"{path}: is BUFR, but ecCodes did not start in a process of its own; "
                f"check that `{sys.executable} -m eccodes selfcheck` works"
            )

    def send(self, request: Any) -> None:
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):  # Its death shows when the answer is read.
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def receive(self) -> Any:
        """Return the worker's next answer, or None if the worker has died."""
        assert self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            return None

    def stop(self) -> bool:
        """Kill the worker, and return whether it had already been ended by its time limit."""
        self._process.kill()
        with contextlib.suppress(BrokenPipeError), self._process:
            pass  # Leaving closes the pipes.
        return self._process.wait() == -signal.SIGPROF


_idle: list[_Worker] = []
os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def stop_workers() -> None:
    """Stop the idle worker processes."""
    while _idle:
        _idle.pop().stop()


def decode(path: Path, messages: Sequence[Message]) -> list[DecodedMessage | str]:
    """Return each message's decoded content, or a phrase that says what is wrong with the message."""
    results: list[DecodedMessage | str] = []
    crashes = 0
    while len(results) < len(messages) and crashes < _MOST_CRASHES:
        try:
            worker = _idle.pop()
        except IndexError:
            worker = _Worker(path)
        try:
            results.extend(_answers(worker, messages[len(results) :]))
        except BaseException:
            worker.stop()
            raise
        if len(results) == len(messages):
            _idle.append(worker)
            break
        timed_out = worker.stop()
        # An earlier message may have done the harm, so only a new worker's crash is blamed on this one.
        if timed_out or worker.is_new:
            results.append(f"is corrupt (ecCodes {'did not finish' if timed_out else 'crashed on'} it)")
            crashes += 1
    return results + ["comes after too many corrupt ones"] * (len(messages) - len(results))


def _answers(worker: _Worker, messages: Sequence[Message]) -> Iterator[DecodedMessage | str]:
    """Send the messages to a worker and yield its answers, stopping early if the worker dies."""
    worker.send(
        [
            (tuple(message.heading), message.data, SECONDS + SECONDS_PER_BYTE * len(message.data))
            for message in messages
        ]
    )
    templates: dict[MessageHeading, SubsetTemplate] = {}
    for message in messages:
        if (answer := worker.receive()) is None:
            return
        worker.is_new = False
        if len(answer) == 2:
            error, text = answer
            yield NEEDS_TABLES if error == "LookupError" else f"is corrupt ({text or error})"
            continue
        numbers, texts, description = answer
        if description:
            templates[message.heading] = SubsetTemplate(*description)
        values = np.frombuffer(numbers)
        yield DecodedMessage(templates[message.heading], np.where(values < _MISSING, np.nan, values), texts)
