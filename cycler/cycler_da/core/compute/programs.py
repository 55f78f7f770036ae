"""External programs: reading a command from a config, and running it so that no process outlives this one."""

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

Placeholders = Mapping[str, str | Path | datetime]  # The values of a command's placeholders, by name.

_PLACEHOLDER = re.compile(r"\{(\w+)(?::([^{}]*))?\}")
_MOST_LOGGED = 1_000_000  # Bytes, from the end of a program's output.
# The guard leads the program's process group, and kills the group when its standard input closes. The input
# closes whenever this process ends, even by kill -9.
_GUARD = "import os; os.read(0, 1); os.killpg(0, 9)"


def available_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def read_command(command: Any, placeholders: Sequence[str]) -> Any:
    """Validate a config's command, a list of arguments that may hold `placeholders` in braces."""
    if isinstance(command, str) and " " in command.strip():
        example = ", ".join(f"'{{{name}}}'" for name in placeholders[:2])
        raise ValueError(f"is run with no shell, so give it as a list, as in [./program, {example}]")
    command = [command] if isinstance(command, str) else command or ()
    return (
        [_read_argument(argument, placeholders) for argument in command]
        if isinstance(command, list | tuple)
        else command
    )


def _read_argument(argument: Any, placeholders: Sequence[str]) -> str:
    """Validate one argument of a command.

    An argument that names a file beside the config becomes an absolute path, because the program runs
    elsewhere.
    """
    if not isinstance(argument, str):
        raise ValueError("should be text; put one that starts with a brace in quotes")
    for name, _ in _PLACEHOLDER.findall(argument):
        if name not in placeholders and suggest(name, placeholders).startswith("did"):
            raise ValueError(f"{{{name}}} is not known; {suggest(name, placeholders)}")
    is_path = (
        re.fullmatch(r"[^{}\n\0]+", argument)
        and len(os.fsencode(argument)) < 250
        and re.search(r"[./]", argument)
    )
    if is_path and (argument.startswith(("./", "../")) or os.path.isfile(absolute_path(argument))):  # noqa: PTH113
        return absolute_path(argument)
    return str(argument)


def call(
    command: Sequence[str], values: Placeholders, folder: Path, timeout: timedelta, output: IO[bytes]
) -> None:
    """Run a command in `folder` with its placeholders filled from `values`, and raise if it fails.

    Each value is also in the environment, as CYCLER_NAME. Exit status 75 raises `TryLaterError`.
    """
    texts = {
        name: format_time(value) if isinstance(value, datetime) else str(value)
        for name, value in values.items()
    }

    def fill(match: re.Match[str]) -> str:
        if match[2] and isinstance(time := values.get(match[1]), datetime):
            return time.strftime(match[2])
        return texts.get(match[1], match[0])

    arguments = [_PLACEHOLDER.sub(fill, argument) for argument in command]
    output.write(f"running {subprocess.list2cmdline(arguments)}\n".encode(errors="replace"))
    output.flush()
    environment = {f"CYCLER_{name.upper()}": text for name, text in texts.items()}
    if status := execute(arguments, folder, environment, output, timeout):
        lines = printed(output)[1:]
        error_type = TryLaterError if status == TryLaterError.exit_status else CycleError
        raise error_type(f"it {ending(status)}" + (f" ('{lines[-1][:200]}')" if lines else ""))


def execute(
    arguments: Sequence[str | Path],
    folder: Path,
    environment: Mapping[str, str],
    output: IO[bytes],
    timeout: timedelta | None = None,
) -> int:
    """Run a program and return its exit status. Every process that it has started ends with it."""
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
            with suppress(OSError):  # The group has already ended.
                os.killpg(leader.pid, signal.SIGKILL)
            process.kill()
            process.wait()


def ending(status: int) -> str:
    """Describe an exit status, for a message."""
    return f"exited with status {status}" if status >= 0 else f"was killed by signal {-status}"


def printed(output: IO[bytes]) -> list[str]:
    """Return the non-blank lines from the end of a program's output."""
    output.seek(max(0, output.seek(0, os.SEEK_END) - _MOST_LOGGED))
    return [line for line in output.read().decode(errors="replace").splitlines() if line.strip()]
