"""What `cycler analyse` and `cycler run` do, with xarray in and out. Bad input raises `CyclerError`."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from cycler_da.config.config import AnalyseConfig, Config, ensemble_setting
from cycler_da.config.config_file import ConfigSource, read_analyse_config, read_config
from cycler_da.core.errors import InputError
from cycler_da.core.options import read_time
from cycler_da.core.times import clock_at, format_time
from cycler_da.cycling.analyse import analyse as analyse_once
from cycler_da.cycling.run import ProgressListener, RunRequest
from cycler_da.cycling.run import run as run_cycles
from cycler_da.io.formats.source import InMemory
from cycler_da.observations.formats.compression import FileContent
from cycler_da.observations.formats.registry import parse_observations
from cycler_da.observations.table import Observations
from cycler_da.store.directory import RunDirectory

PathLike: TypeAlias = str | os.PathLike[str]
Grids: TypeAlias = PathLike | xr.Dataset
Table: TypeAlias = PathLike | xr.Dataset | pd.DataFrame


@dataclass(frozen=True)
class Result:
    """One analysis: the contents of background.nc, analysis.nc, feedback.nc and summary.json."""

    background: xr.Dataset
    analysis: xr.Dataset
    feedback: xr.Dataset
    summary: dict[str, Any]


class Run:
    """A stored run. `run[time]` is the `Result` of a cycle, chosen by its time or by its index in `times`."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._directory = Path(path), RunDirectory(Path(path))
        self._directory.state()  # Raises if the folder is not a run's.

    @property
    def times(self) -> list[datetime]:
        """The analysis times of the stored cycles, in UTC."""
        return self._directory.completed()

    @property
    def scores(self) -> pd.DataFrame:
        """The contents of scores.csv."""
        return pd.read_csv(self._directory.scores, parse_dates=["time"])

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, time: int | str | datetime) -> Result:
        moment = self.times[time] if isinstance(time, int) else _time(time)
        if not (folder := self._directory.cycle(moment)).is_dir():
            raise InputError(f"{self.path}: has no cycle of {format_time(moment)}; see its `times`")
        datasets = {
            name: xr.load_dataset(folder / f"{name}.nc") for name in ("background", "analysis", "feedback")
        }
        return Result(**datasets, summary=json.loads((folder / "summary.json").read_bytes()))


def analyse(
    background: PathLike | xr.Dataset,
    observations: Table | Sequence[Table],
    *,
    time: str | datetime | None = None,
    method: str | None = None,
    passive: Table | Sequence[Table] = (),
    ensemble: Grids | Sequence[Grids] = (),
    config: PathLike | Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
) -> Result:
    """Make one analysis. Files are written only if there is an `output`.

    A dataset or frame of observations has a CSV file's columns. `settings` has dotted keys, as `--set` does.
    `ensemble` gives the members of a filter or a hybrid: one to a file or dataset, or along a dimension.
    """
    assignments = _assignments(dict(settings or {}) | ({"analysis.method": method} if method else {}))
    options = read_analyse_config(_config(config), assignments, workers=workers)
    members = _as_list(ensemble)
    if members:
        files = [os.fspath(member) for member in members if not isinstance(member, xr.Dataset)]
        assignments.append(ensemble_setting(options, files, "ensemble"))
        options = read_analyse_config(_config(config), assignments, workers=workers)
    single = analyse_once(
        options,
        background if isinstance(background, xr.Dataset) else Path(background),
        _tables(observations, options),
        _tables(passive, options),
        None if time is None else _time(time),
        Path(output) if output else None,
        lambda _: None,
        members=[InMemory(member, "the ensemble") for member in members if isinstance(member, xr.Dataset)],
    )
    background_dataset, analysis_dataset = (
        single.background.dataset(state) for state in (single.cycle.prior.state, single.cycle.state)
    )
    if not isinstance(background, xr.Dataset):
        background_dataset, analysis_dataset = (
            _with_decoded_times(background_dataset),
            _with_decoded_times(analysis_dataset),
        )
    return Result(background_dataset, analysis_dataset, single.readable_feedback, single.summary)


def run(
    config: PathLike | Mapping[str, Any],
    *,
    output: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    until: str | datetime | None = None,
    workers: int | None = None,
    now: str | datetime | None = None,
    accept_changes: bool = False,
    rerun_from: str | datetime | None = None,
    cold_start: bool = False,
) -> Run:
    """Start a run, or resume it where it stopped, and return the stored run.

    The keywords are the flags of `cycler run`. `settings` has dotted keys, as `--set` does.
    """
    folder = Path(output) if output else None
    last, clock, first = (None if time is None else _time(time) for time in (until, now, rerun_from))
    with clock_at(clock):
        options = read_run_config(config, settings, output=folder, workers=workers)
    run_cycles(
        options, ProgressListener(), RunRequest(last, clock, accept_changes, first, cold_start=cold_start)
    )
    return Run(options.output)


def read_run_config(
    config: PathLike | Mapping[str, Any], settings: Mapping[str, Any] | None, **overrides: Any
) -> Config:
    """Read a run's config from a file or a mapping, with the dotted keys of `settings` applied."""
    return read_config(_config(config), _assignments(settings or {}), **overrides)


def _as_list(one_or_more: Any) -> list[Any]:
    is_sequence = isinstance(one_or_more, Sequence) and not isinstance(one_or_more, str)
    return list(one_or_more) if is_sequence else [one_or_more]


def _time(time: Any) -> datetime:
    try:
        return read_time(time)
    except ValueError as error:
        raise InputError(str(error)) from None


def _config(config: PathLike | Mapping[str, Any] | None) -> ConfigSource:
    return config if config is None or isinstance(config, Mapping) else Path(config)


def _assignments(settings: Mapping[str, Any]) -> list[str]:
    """Turn settings into the KEY=VALUE strings that `--set` takes."""
    return [f"{key}={json.dumps(value, default=str)}" for key, value in settings.items()]


def _tables(observations: Table | Sequence[Table], options: AnalyseConfig) -> list[Path | Observations]:
    """Return each file as a path, and each table in memory as `Observations`.

    A table in memory is serialised and then parsed, so that it passes the same checks as a file.
    """
    tables: list[Path | Observations] = []
    for item in _as_list(observations):
        if isinstance(item, pd.DataFrame):
            data = item.to_csv(index=any(item.index.names)).encode()
        elif isinstance(item, xr.Dataset):
            data = bytes(item.to_netcdf(engine="netcdf4"))
        else:
            tables.append(Path(item))
            continue
        name = Path("the observations")
        tables.append(parse_observations(FileContent(name, data), options.source_of(name)))
    return tables


def _with_decoded_times(dataset: xr.Dataset) -> xr.Dataset:
    """Decode the dataset's times as `xarray.open_dataset` would, or leave them if they cannot be decoded."""
    try:
        return xr.decode_cf(dataset, mask_and_scale=False, decode_timedelta=False)
    except ValueError:
        return dataset
