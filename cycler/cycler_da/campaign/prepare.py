"""One pass of a nature run, which makes the truth and the observations of every experiment that has it."""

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
    first, shared = configs[0].model_copy(update={"output": folder}), CampaignCache(folder)
    if first.model.is_small:  # Then making them is quicker than reading them.
        return
    with workers(1):
        nature, truths = nature_of(first, lambda _: None, shared), set[datetime]()
        assert nature
        steps: list[tuple[datetime, Callable[[], object]]] = [(datetime.min, nature.first_guess)]
        observed = set()
        for config in configs:
            inputs = Inputs(config, arrivals_for(config, folder), lambda _: None, shared, nature)
            sources = config.model_dump_json(include={"observations", "cycles"})
            for window in map(inputs.window, range(config.cycle_count())):
                truths |= {window.time, *(window.time + lead for lead in config.leads(window.time))}
                # Experiments that only deny a type have the control's, which need not be read back here.
                if (
                    key := (sources, config.seed, config.analysis.window.observations, window)
                ) not in observed:
                    observed.add(key)
                    steps.append(
                        (window.start, functools.partial(inputs.observations, window, synthetic_only=True))
                    )
        steps += [(time, functools.partial(nature.at, time)) for time in truths]
        for _, step in sorted(steps, key=lambda step: step[0]):
            with suppress(InputError, TryLaterError):  # The experiment whose input it is will say so.
                step()
