"""Other programs: how a config names one, and running it so that nothing of it outlives this process."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any

from cycler_da.core.errors import CycleError, TryLaterError, suggest
from cycler_da.core.options import absolute_path
from cycler_da.core.times import format_duration, format_time

Words = Mapping[str, str | Path | datetime]

_PLACEHOLDER = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_MOST_LOGGED = 1_000_000  # Bytes, from the end of what it prints.
# It leads the program's process group, and kills that when its input closes, as it does even on kill -9.
_GUARD = "import os; os.read(0, 1); os.killpg(0, 9)"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def read_command(given: Any, placeholders: Sequence[str]) -> Any:
    if isinstance(given, str) and " " in given.strip():
        example = ", ".join(f"'{{{name}}}'" for name in placeholders[:2])
        raise ValueError(f"is run with no shell, so give it as a list, as in [./program, {example}]")
    given = [given] if isinstance(given, str) else given or ()
    return [_read_argument(own, placeholders) for own in given] if isinstance(given, list | tuple) else given


def _read_argument(given: Any, placeholders: Sequence[str]) -> str:
    """One that names a file beside the config gets its whole path, since the program runs elsewhere."""
    if not isinstance(given, str):
        raise ValueError("should be text; put one that starts with a brace in quotes")
    for name, _ in _PLACEHOLDER.findall(given):
        if name not in placeholders and suggest(name, placeholders).startswith("did"):
            raise ValueError(f"{{{name}}} is not known; {suggest(name, placeholders)}")
    is_path = (
        re.fullmatch(r"[^{}\n\0]+", given) and len(os.fsencode(given)) < 250 and re.search(r"[./]", given)
    )
    if is_path and (given.startswith(("./", "../")) or os.path.isfile(absolute_path(given))):  # noqa: PTH113
        return absolute_path(given)
    return str(given)


def call(command: Sequence[str], words: Words, folder: Path, timeout: timedelta, output: IO[bytes]) -> None:
    """Run it with its placeholders filled, which are also in its environment. Raise if it fails."""
    texts = {name: format_time(own) if isinstance(own, datetime) else str(own) for name, own in words.items()}

    def fill(match: re.Match[str]) -> str:
        if match[2] and isinstance(time := words.get(match[1]), datetime):
            return time.strftime(match[2])
        return texts.get(match[1], match[0])

    arguments = [_PLACEHOLDER.sub(fill, argument) for argument in command]
    output.write(f"running {subprocess.list2cmdline(arguments)}\n".encode(errors="replace"))
    output.flush()
    environment = {f"CYCLER_{name.upper()}": text for name, text in texts.items()}
    if status := execute(arguments, folder, environment, output, timeout):
        lines = printed(output)[1:]
        kind = TryLaterError if status == TryLaterError.exit_status else CycleError
        raise kind(f"it {ending(status)}" + (f" ('{lines[-1][:200]}')" if lines else ""))


def execute(
    arguments: Sequence[str | Path],
    folder: Path,
    environment: Mapping[str, str],
    output: IO[bytes],
    timeout: timedelta | None = None,
) -> int:
    """Its exit status. Whatever it has started ends with it."""
    guard = [sys.executable, "-I", "-S", "-c", _GUARD]
    with subprocess.Popen(
        guard, stdin=subprocess.PIPE, stdout=output, stderr=output, process_group=0
    ) as leader:
        try:
            process = subprocess.Popen(
                arguments, cwd=folder, env=os.environ | dict(environment), stdin=subprocess.DEVNULL,
                stdout=output, stderr=output, process_group=leader.pid,
            )  # fmt: skip
        except (OSError, ValueError) as error:
            raise CycleError(f"it cannot be started ({getattr(error, 'strerror', error)})") from None
        try:
            return process.wait(timeout.total_seconds() if timeout else None)
        except subprocess.TimeoutExpired:
            assert timeout
            raise CycleError(
                f"it was killed after {format_duration(timeout)}, which is its timeout"
            ) from None
        finally:
            with suppress(OSError):  # It has gone already.
                os.killpg(leader.pid, signal.SIGKILL)
            process.kill()
            process.wait()


def ending(status: int) -> str:
    return f"exited with status {status}" if status >= 0 else f"was killed by signal {-status}"


def printed(output: IO[bytes]) -> list[str]:
    output.seek(max(0, output.seek(0, os.SEEK_END) - _MOST_LOGGED))
    return [line for line in output.read().decode(errors="replace").splitlines() if line.strip()]
