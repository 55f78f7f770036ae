"""Refusing work that cannot fit in memory. No numerical library is imported here.

The estimates count the largest arrays, and err on the low side, so that nothing which would fit is refused.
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

_LIBRARIES, _PER_OBSERVATION = 3e8, 600  # In bytes.
_STATES = 2  # Besides the window's background and analysis: an increment, and a gradient.
_FIELDS_IN_A_STEP = 25  # Of the built-in model, on each level.
_MEND = "lower its resolution, members or iterations, or set memory_gb if there is more"


def needed_for_analysis(config: SharedConfig, unknowns: int, times: int, observations: int) -> float:
    ensemble = config.analysis.ensemble
    # Members from files are as many as the files, and coarse ones are small.
    members = (
        ensemble.members if ensemble and not (ensemble.files or getattr(ensemble, "truncation", None)) else 0
    )
    states = _STATES + times * (2 + members)
    return _LIBRARIES + 8 * unknowns * states + _PER_OBSERVATION * observations


def needed_for_run(config: Config) -> float:
    """From the config alone, which gives no size for a model on a user's grid."""
    times = config.window_length // config.analysis.window.slot + 1
    total = needed_for_analysis(config, config.model.unknowns or 0, times, 0)
    if isinstance(nature := config.nature and config.nature.model, PrimitiveOptions):
        total += 8 * (25 * nature.unknowns + 4 * times * _on_levels(nature, nature.truncation))
    if not isinstance(model := config.model, PrimitiveOptions):
        return total
    loops = [0.0]
    for loop in config.analysis.outer_loops if config.analysis.method_options.is_variational else ():
        truncation = loop.truncation or model.truncation
        loops.append(4 * loop.iterations * model.unknowns * (truncation / model.truncation) ** 2)
        if config.analysis.method_options.needs_model:
            steps, field = (
                config.window_length / model.longest_step(truncation),
                8 * _on_levels(model, truncation),
            )
            trajectory = 6 * field * steps
            loops[-1] += (
                trajectory if trajectory <= MOST_TRAJECTORY_BYTES else trajectory / 7
            ) + 8 * field * times
    return total + 8 * _FIELDS_IN_A_STEP * _on_levels(model, model.truncation) + max(loops)


def _on_levels(model: PrimitiveOptions, truncation: int) -> float:
    """The values of one field on the grid."""
    return model.level_count * (3 * truncation + 1) ** 2 / 2


def require(config: SharedConfig, needed: float, what: str) -> None:
    if needed > (limit := 1e9 * config.memory_gb if config.memory_gb else available()):
        sizes = f"at least {needed / 1e9:.1f} GB of memory, and {limit / 1e9:.1f} GB are allowed"
        raise InputError(f"{what} needs {sizes}; {_MEND}")


@functools.cache
def available() -> float:
    """The least of the machine's memory, the process's limit, and its container's or batch job's."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    if (own := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(own)
    groups = [Path("/")]
    with suppress(OSError):
        groups += [
            Path(line.split(":", 2)[-1]) for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    for folder in {own for group in groups for own in (group, *group.parents)}:
        for name in (
            f"/sys/fs/cgroup{folder}/memory.max",
            f"/sys/fs/cgroup/memory{folder}/memory.limit_in_bytes",
        ):
            with suppress(OSError, ValueError):  # No limit is written as `max`.
                limits.append(int(Path(name).read_text()))
    return min(limits)
