"""One cycle: forecast, assimilate, initialise. `run`, `analyse`, `check` and the diagnostics all use it."""

import xarray as xr

from cycler_da.config.config import Config
from cycler_da.core.stages import Stages
from cycler_da.core.times import format_time
from cycler_da.cycling import memory
from cycler_da.cycling.health.alarms import find_alarms
from cycler_da.cycling.initial_conditions import CycleStart
from cycler_da.cycling.initialisation import background_forecast, next_cycle_state
from cycler_da.cycling.members import EnsembleCycle
from cycler_da.cycling.restart import restart_dataset
from cycler_da.cycling.results import Cycle, Prior
from cycler_da.observations.table import Observations
from cycler_da.observations.window import Window


def make_cycle(
    config: Config,
    start: CycleStart,
    ensemble: EnsembleCycle,
    window: Window,
    observations: Observations,
    stages: Stages,
) -> tuple[Cycle, xr.Dataset]:
    """Make one cycle, and return it with the restart dataset for the next. The caller stores both."""
    with stages("forecast"):
        prior = forecast(config, start, ensemble, window)
    cycle = assimilate(prior, observations, stages)
    with stages("initialisation"):
        return cycle, initialise(config, cycle, ensemble)


def forecast(config: Config, start: CycleStart, ensemble: EnsembleCycle, window: Window) -> Prior:
    """Run the model, and any ensemble, from the last analysis through the window."""
    control = background_forecast(config, start.initial_condition, start.cycle_state, window)
    forecasts = ensemble.forecast(start, control, window)
    lead = window.time - start.initial_condition.time
    statistics = start.statistics
    if (
        not config.model.needs_start
    ):  # The background is read from files, so earlier analyses did not shape it.
        statistics = statistics.model_copy(update={"is_own_forecast": False})
    return Prior(config, window, forecasts, lead, start.hyperparameters, start.cycle_state, statistics)


def assimilate(prior: Prior, observations: Observations, stages: Stages) -> Cycle:
    """Screen the observations against the background, make the analysis, and check it for alarms."""
    config, time, control = prior.config, prior.window.time, prior.forecasts.control
    needed = memory.needed_for_analysis(
        config, control.space.size, len(control.trajectory.times), len(observations)
    )
    memory.require(config, needed, f"the analysis of {format_time(time)}")
    assimilation = prior.assimilation()
    result = assimilation.run(observations, prior.hyperparameters, stages, prior.statistics)
    alarms, statistics = find_alarms(config, time, result)
    return Cycle(prior, assimilation, result, alarms, statistics)


def initialise(config: Config, cycle: Cycle, ensemble: EnsembleCycle) -> xr.Dataset:
    """Apply digital-filter initialisation (DFI) or IAU to the analysis, and return the restart dataset."""
    prior, result, control = cycle.prior, cycle.result, cycle.prior.forecasts.control
    cycle_state = next_cycle_state(config, prior.window, control, result.analysis)
    cycle_state = ensemble.add_members(cycle_state, prior.forecasts, result.members, prior.window)
    return restart_dataset(control.initialise(cycle.state), cycle_state, result.scales, cycle.statistics)
