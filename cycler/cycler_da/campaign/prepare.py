"""Makes a campaign's truth and synthetic observations, in one pass of the nature run."""

import functools
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from cycler_da.config.config import Config
from cycler_da.core.compute.chunks import workers
from cycler_da.core.errors import InputError, TryLaterError
from cycler_da.cycling.inputs import Inputs
from cycler_da.cycling.run import arrivals_for
from cycler_da.osse.nature import nature_of
from cycler_da.osse.shared import CampaignCache


def prepare(configs: Sequence[Config], folder: Path) -> None:
    """Store in `folder` the truth and observations of configs that share a nature run, in order of time."""
    first = configs[0].model_copy(update={"output": folder})
    shared = CampaignCache(folder)
    if first.model.is_small:  # A small model makes them faster than they could be read.
        return
    with workers(1):
        nature = nature_of(first, lambda _: None, shared)
        assert nature
        truths: set[datetime] = set()
        steps: list[tuple[datetime, Callable[[], object]]] = [(datetime.min, nature.first_guess)]
        observed = set()
        for config in configs:
            inputs = Inputs(config, arrivals_for(config, folder), lambda _: None, shared, nature)
            sources = config.model_dump_json(include={"observations", "cycles"})
            for window in map(inputs.window, range(config.cycle_count())):
                truths |= {window.time, *(window.time + lead for lead in config.leads(window.time))}
                # An experiment that only denies a type shares the control's observations.
                key = (sources, config.seed, config.analysis.window.observations, window)
                if key not in observed:
                    observed.add(key)
                    steps.append(
                        (window.start, functools.partial(inputs.observations, window, synthetic_only=True))
                    )
        steps += [(time, functools.partial(nature.at, time)) for time in truths]
        for _, step in sorted(steps, key=lambda step: step[0]):
            with suppress(
                InputError, TryLaterError
            ):  # The experiment that needs the input reports the error.
                step()
