"""Recovery from a blow-up: the remedies to try, from the least loss of information to the greatest.

A damaged cycle is reported and never bypassed, since a disk that spoils files needs a person's attention.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from cycler_da.config.config import Config
from cycler_da.core.errors import BlowUpError, InputError, TryLaterError
from cycler_da.core.times import format_time
from cycler_da.cycling.health.fallbacks import fallback_times
from cycler_da.cycling.initial_conditions import CycleStart, InitialConditions
from cycler_da.io import netcdf
from cycler_da.osse.nature import Nature
from cycler_da.store.directory import RunDirectory

_LONGEST_FORECAST = timedelta(days=10)  # One from further back is no better than a cold start.


class Attempt(NamedTuple):
    """One way to make a cycle. `remedy` completes the sentence "The cycle was made …"."""

    remedy: str
    config: Config
    start: Callable[[InitialConditions], CycleStart]
    assimilates: bool = True


def remedies(
    failed: Attempt, directory: RunDirectory, index: int, nature: Nature | None
) -> Iterator[Attempt]:
    """Yield the attempts to make after the `failed` one. Each remedy applies to this cycle alone."""
    config, time = failed.config, failed.config.cycle_time(index)
    shortest_step = config
    for divisor, fraction in ((2, "half"), (4, "a quarter")):
        if model := config.model.with_shorter_step(divisor):
            shortest_step = config.model_copy(update={"model": model})
            yield Attempt(f"with {fraction} of the time step", shortest_step, failed.start)
    cold = partial(InitialConditions.cold, directory=directory, index=index, nature=nature)
    if config.model.needs_start and index:
        for earlier in fallback_times(directory, config):
            if config.cycles.interval < time - earlier <= max(_LONGEST_FORECAST, 4 * config.cycles.interval):
                yield Attempt(
                    f"from the restart of {format_time(earlier)}, without the analyses that followed it",
                    shortest_step,
                    partial(
                        InitialConditions.from_earlier_cycle, directory=directory, time=earlier, index=index
                    ),
                )
        yield Attempt("from a cold start", shortest_step, cold)
    # If every background fails, this window's observations must be what makes the analysis unstable.
    yield Attempt("without its observations", shortest_step, failed.start, assimilates=False)
    if config.model.needs_start and index:
        yield Attempt("from a cold start, without its observations", shortest_step, cold, assimilates=False)


@contextmanager
def explaining_damage(directory: RunDirectory, config: Config, index: int | None) -> Iterator[None]:
    """If the cycle at `index` fails because the previous cycle is damaged, say how to repair the run."""
    try:
        yield
    except Exception as error:
        if not index or isinstance(error, TryLaterError | BlowUpError):
            raise
        time = config.cycle_time(index - 1) if config.model.needs_start else directory.latest()
        is_cold = directory.recorded("cold_start") == format_time(config.cycle_time(index))
        if is_cold or not time or not (damage := _damage(directory, config, time)):
            raise
        earlier = [
            candidate
            for candidate in directory.restart_times()
            if candidate < time and not _damage(directory, config, candidate)
        ]
        first = earlier[-1] + config.cycles.interval if earlier else config.cycles.start
        flags = [f"--rerun-from {format_time(first)}", "--cold-start"]
        # Making a long suite again from its start is seldom what is wanted, or even possible.
        best, other = flags if earlier or index == 1 or not config.follows_clock else flags[::-1]
        raise InputError(
            f"{directory.cycle(time)}: {damage}; restore it, or call `cycler run` on this config once with "
            f"{best} (or else with {other})"
        ) from error


def _damage(directory: RunDirectory, config: Config, time: datetime) -> str | None:
    """Describe what is wrong with the restart files of the cycle at `time`, or return None if nothing is."""
    if not (folder := directory.restart_folder(time)).exists():
        return "is missing"
    grids = [folder / "analysis.nc", *folder.glob("members/*/analysis.nc")]
    for path in [
        folder / "restart.nc",
        *grids * (config.model.restarts_from_grids and config.model.needs_start),
    ]:
        try:
            with netcdf.opened(path) as dataset:
                is_whole = "kind" in dataset.load().attrs or path.name != "restart.nc"
        except (InputError, ValueError):
            is_whole = False
        if not is_whole:
            cause = "cannot be read" if path.exists() else "is missing"
            return f"is damaged: its {path.relative_to(folder)} {cause}"
    return None
