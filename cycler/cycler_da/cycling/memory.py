"""Refusing work that cannot fit in memory. No numerical library is imported here.

The estimates count only the largest arrays and err on the low side, so nothing that would fit is refused.
"""

import functools
import os
import resource
from contextlib import suppress
from pathlib import Path

from cycler_da.config.config import Config, SharedConfig
from cycler_da.core.errors import InputError
from cycler_da.core.limits import MOST_TRAJECTORY_BYTES
from cycler_da.models.primitive.options import PrimitiveOptions

_LIBRARY_BYTES, _BYTES_PER_OBSERVATION = 3e8, 600
_WORK_STATES = 2  # An increment and a gradient, besides the window's background and analysis.
_FIELDS_IN_A_STEP = 25  # The 3-D grid fields that one time step of the built-in model holds.
_ADVICE = "lower its resolution, members or iterations, or set memory_gb if there is more"


def needed_for_analysis(config: SharedConfig, unknowns: int, times: int, observations: int) -> float:
    """Estimate the bytes for one analysis, of a state of `unknowns` values that is held at `times` times."""
    ensemble = config.analysis.ensemble
    # Members from files are not counted, since their number is not yet known. Coarse members are small.
    members = (
        ensemble.members if ensemble and not (ensemble.files or getattr(ensemble, "truncation", None)) else 0
    )
    states = _WORK_STATES + times * (2 + members)
    return _LIBRARY_BYTES + 8 * unknowns * states + _BYTES_PER_OBSERVATION * observations


def needed_for_run(config: Config) -> float:
    """Estimate the bytes for a run from its config alone, which gives no size for a user's own grid."""
    times = config.window_length // config.analysis.window.slot + 1
    total = needed_for_analysis(config, config.model.unknowns or 0, times, 0)
    if isinstance(nature := config.nature and config.nature.model, PrimitiveOptions):
        total += 8 * (25 * nature.unknowns + 4 * times * _field_size(nature, nature.truncation))
    if not isinstance(model := config.model, PrimitiveOptions):
        return total
    loop_bytes = [0.0]
    for loop in config.analysis.outer_loops if config.analysis.method_options.is_variational else ():
        truncation = loop.truncation or model.truncation
        loop_bytes.append(4 * loop.iterations * model.unknowns * (truncation / model.truncation) ** 2)
        if config.analysis.method_options.needs_model:
            steps = config.window_length / model.longest_step(truncation)
            field_bytes = 8 * _field_size(model, truncation)
            trajectory_bytes = 6 * field_bytes * steps
            loop_bytes[-1] += (
                trajectory_bytes if trajectory_bytes <= MOST_TRAJECTORY_BYTES else trajectory_bytes / 7
            ) + 8 * field_bytes * times
    return total + 8 * _FIELDS_IN_A_STEP * _field_size(model, model.truncation) + max(loop_bytes)


def _field_size(model: PrimitiveOptions, truncation: int) -> float:
    """Return about how many values one 3-D field has on the Gaussian grid of this truncation."""
    return model.level_count * (3 * truncation + 1) ** 2 / 2


def require(config: SharedConfig, needed: float, what: str) -> None:
    """Raise an `InputError` that names `what`, if it needs more bytes than are allowed."""
    limit = 1e9 * config.memory_gb if config.memory_gb else available()
    if needed > limit:
        sizes = f"at least {needed / 1e9:.1f} GB of memory, and {limit / 1e9:.1f} GB are allowed"
        raise InputError(f"{what} needs {sizes}; {_ADVICE}")


@functools.cache
def available() -> float:
    """Return the usable bytes: the least of the machine's memory and the process's and cgroups' limits.

    A container or a batch job sets its limit through a cgroup.
    """
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    cgroups = [Path("/")]
    with suppress(OSError):
        cgroups += [
            Path(line.split(":", 2)[-1]) for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    for folder in {ancestor for cgroup in cgroups for ancestor in (cgroup, *cgroup.parents)}:
        for name in (
            f"/sys/fs/cgroup{folder}/memory.max",
            f"/sys/fs/cgroup/memory{folder}/memory.limit_in_bytes",
        ):
            with suppress(OSError, ValueError):  # A cgroup without a limit has the text `max`.
                limits.append(int(Path(name).read_text()))
    return min(limits)
