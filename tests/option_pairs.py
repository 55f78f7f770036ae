"""Cheap experiments, and options to combine on them. Any combination must run, or be refused up front."""

import json
import random
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from backgrounds import STANDARD, lat_lon, weather
from cycler_da.methods.method_options import METHODS
from support import HOUR, TIME, write_config

_USER_CODE = Path(__file__).with_name("user_code.py")
_IN_FILES = {"initial": {"file": "start.nc"}, "observations": [{"files": "obs.csv", "neighbours": False}]}
_LORENZ = {"nature": {"spin_up": "0d"}, "observations": [{"network": "grid", "error": {"x": 1}}]}

# Each model's config, and a type and a variable that it observes.
MODELS = {
    "lorenz96": ({"model": {"kind": "lorenz96", "size": 12}} | _LORENZ, "grid", "x"),
    "lorenz63": ({"model": {"kind": "lorenz63"}} | _LORENZ, "grid", "x"),
    "barotropic": (
        {
            "model": {"kind": "barotropic", "truncation": 6},
            "nature": {"spin_up": "5d"},
            "observations": [{"network": "grid", "stride": 4, "error": {"vorticity": 0.1}}],
        },
        "grid",
        "vorticity",
    ),
    "primitive": (
        {
            "model": {"truncation": 6, "levels": 4},
            "nature": {"model": {"truncation": 6, "levels": 4}, "spin_up": "3d", "lag": "2d"},
            "observations": [{"network": "aircraft", "count": 30}, {"network": "ship", "count": 8}],
        },
        "aircraft",
        "air_temperature",
    ),
    "persistence": ({"model": {"kind": "persistence"}} | _IN_FILES, "radiosonde", "air_temperature"),
    "python": (
        {"model": {"kind": "python", "object": f"{_USER_CODE}:Drift"}}
        | _IN_FILES
        | {"initial": {"file": "two_fields.nc"}},
        "radiosonde",
        "air_temperature",
    ),
    "files": (
        {"model": {"kind": "files", "files": "forecast.nc"}, "observations": _IN_FILES["observations"]},
        "radiosonde",
        "air_temperature",
    ),
}

# As for --set. Settings that belong together are joined by `;`. ENSEMBLE is the method's own section if
# it has members, and else `hybrid`.
OPTIONS = (
    "analysis.solver=dual",
    "analysis.minimiser=lbfgs",
    "analysis.precondition=false",
    "analysis.outer_loops=[{iterations: 1}]",
    "analysis.outer_loops=[{iterations: 3, truncation: 5}, {iterations: 2}]",
    "analysis.outer_loops=[{iterations: 3}, {iterations: 2, truncation: 5}]",
    "analysis.outer_loops=[{iterations: 3, truncation: 5, model_truncation: 30}]",
    "analysis.outer_loops=[{iterations: 3, truncation: 40}]",
    "analysis.outer_loops=[{iterations: 3, precision: single, physics: none, tolerance: 0}]",
    "analysis.incremental_update=true",
    "analysis.window={align: end, include: end}",
    "analysis.window={offset: 3h}",
    "analysis.window={length: 2h}",
    "analysis.window={slot: 6h}",
    "analysis.window={slot: 50min}",
    "analysis.window={slot: 1d}",
    "analysis.window={length: 12h}",
    "analysis.window={length: 12h, align: end, include: end, slot: 3h}",
    "analysis.window={length: 15h, align: end, observations: all, slot: 3h}",
    "analysis.constraints.digital_filter={}",
    "analysis.constraints.balance={}",
    "analysis.constraints.balance={kind: geostrophic}",
    "analysis.4dvar.model_error={every: 3h}",
    "analysis.4dvar.model_error={form: forcing}",
    "analysis.kf.model_error={};analysis.ekf={inflation: 1.2, model_error: {balance: strong}}",
    "analysis.METHOD.background_error={scale: 0.5}",
    "analysis.oi={values: 3}",
    "analysis.oi={radius_km: 300, box_km: 2000, variance: false}",
    "analysis.cressman={radii_km: 1, depth: 0};analysis.barnes={radii_km: 40000, background_weight: 0}",
    "analysis.polynomial={fit: exact, degree: 3}",
    "analysis.polynomial={degree: 0, sites: 1, background_weight: 0}",
    "ENSEMBLE.members=2",
    "ENSEMBLE.members=3;ENSEMBLE.localisation=off",
    "ENSEMBLE.members=3;ENSEMBLE.localisation={horizontal_points: 0.5, vertical: 0.1}",
    "ENSEMBLE.members=3;ENSEMBLE.inflation={additive: 0.3, relax_perturbations: 0.5};ENSEMBLE.rotate=true",
    "ENSEMBLE.members=3;ENSEMBLE.spacing=1.5",
    "ENSEMBLE.members=3;ENSEMBLE.initial=forecast",
    "ENSEMBLE.members=3;ENSEMBLE.initial=draws;ENSEMBLE.initial_scale=0.5;ENSEMBLE.write_members=true",
    "ENSEMBLE.files=FOLDER/member*.nc",
    "ENSEMBLE.initial_files=FOLDER/member*.nc",
    "HYBRID.members=3;HYBRID.update=enkf;HYBRID.recentre=false",
    "HYBRID.members=2;HYBRID.update=3dvar;HYBRID.outer_loops={iterations: 2, truncation: 5}",
    "HYBRID.members=2;HYBRID.update=4dvar;HYBRID.outer_loops={iterations: 2}",
    "HYBRID.members=3;HYBRID.ensemble_weight=0;HYBRID.variance_weight=1",
    "HYBRID.members=2;HYBRID.variance_weight=0.5",
    "HYBRID.members=3;HYBRID.ensemble_weight=1",
    "HYBRID.members=3;HYBRID.truncation=5",
    "background_error.scale=0.3",
    "background_error.balance=strong",
    "background_error.climate_share=0",
    "background_error.length_km=200",
    "background_error={temperature: 0, humidity: 0, surface_pressure: 0, divergent_fraction: 0}",
    "background_error.transforms={specific_humidity: log}",
    "background_error.transforms={specific_humidity: relative_humidity}",
    "background_error.transforms={VARIABLE: log}",
    "background_error.transforms={eastward_wind: log}",
    "bias_correction.types.TYPE={}",
    "bias_correction.types.TYPE={predictors: constant, variables: VARIABLE}",
    "bias_correction.types.TYPE={predictors: constant, by_station: true}",
    "bias_correction.types.TYPE={predictors: [scan, column_water], variables: VARIABLE}",
    "observation_correlations.TYPE={vertical_scale: 0.5}",
    "observation_correlations.TYPE={adjacent_channels: 0.5}",
    "observation_errors.TYPE.VARIABLE={1000: 2, 300: 1}",
    "observation_operators.theta={object: USER_CODE:potential_temperature, error: 1}",
    "deny=TYPE",
    "observations.0.use=passive",
    "observations=[]",
    "retrieval.types=TYPE",
    "retrieval={types: TYPE, method: physical_initialisation}",
    "cyclones={time: 2000-01-01T06:00Z, latitude: 45, longitude: 0, central_pressure_hpa: 970,"
    " radius_of_maximum_wind_km: 50, maximum_wind_kt: 80, gale_radius_km: 250}",
    "quality_control=off",
    "quality_control.variational={distribution: gaussian_flat}",
    "quality_control.buddy_check={suspect: 0}",
    "quality_control.background_check={threshold: 0.001}",
    "quality_control.blacklist={type: TYPE}",
    "thinning={time: 4d, types: {TYPE: {km: 3000, superob: true}}}",
    "thinning.types.TYPE={levels: [500]}",
    "thinning.types.TYPE={degrees: 10, metres: 1000}",
    "forecasts={length: 6h, step: 3h}",
    "cycles.store_every=2",
    "cycles.interval=90min",
    "retention.count=1",
    "verification={levels_hpa: 10, regions: {box: {south: 80, north: 81, west: 1, east: 2}}}",
    "verification.climatology=FOLDER/start.nc",
    "initial=idealised",
    "on_blow_up=recover",
    "cycles.interval=1d",
    "observations.0.noise=0",
    "quality_control.blacklist={start: 2000-01-01T09:00Z}",
    "observations.1={network: grid, stride: 100, type: lone}",
    "observations.1={network: grid, stride: 5, variables: [x_wind, large_scale_vorticity]}",
    "observations.1={network: stations, count: 9, variables: precipitation_flux, type: TYPE}",
    "observations.1={network: gnssro, count: 2, type: TYPE}",
    "model.levels=2",
    "model.dry=true",
    "model.physics=full",
    "model.initialisation=off",
    "observations.1={network: grid, stride: 5, every: 2h, gross: {}, correlation: {}}",
    "observations.1={network: amsua, spacing_km: 4000, channels: 6}",
)


class Case(NamedTuple):
    model: str
    method: str
    options: tuple[str, ...]

    def __str__(self):
        return " ".join((self.model, self.method, *self.options))

    def settings(self, folder):
        _, kind, variable = MODELS[self.model]
        own = f"analysis.{self.method}"
        words = {
            "ENSEMBLE": own if self.method in ("enkf", "letkf", "4denvar") else "analysis.hybrid",
            "HYBRID": own if self.method == "4denvar" else "analysis.hybrid",
            "METHOD": self.method,
            "TYPE": kind,
            "VARIABLE": variable,
            "USER_CODE": str(_USER_CODE),
            "FOLDER": str(folder),
        }
        text = ";".join((f"analysis.method={self.method}", *self.options))
        for word, meaning in words.items():
            text = text.replace(word, meaning)
        return text.split(";")


def sample(count, seed):
    """The variational methods and the filters have the most options, so they are drawn more often."""
    draw = random.Random(seed)
    methods = [*METHODS, "3dvar", "fgat", "4dvar", "4dvar", "4denvar", "letkf"]
    cases = []
    while len(cases) < count:
        case = Case(draw.choice(list(MODELS)), draw.choice(methods), tuple(draw.sample(OPTIONS, 2)))
        # A Kalman filter runs the global model's tangent once for each of a thousand unknowns.
        if not (case.model == "primitive" and case.method in ("kf", "ekf")):
            cases.append(case)
    return cases


def write_inputs(folder):
    """A config for each model, and the files that they and the options name."""
    start = lat_lon(np.arange(40.0, 51, 2), np.arange(-6.0, 7, 2)).sel(level=[850, 500])
    start.assign_coords(time=[TIME - 6 * HOUR]).to_netcdf(folder / "start.nc")
    # Half a wind that blows both ways, and no humidity.
    few = start[["t"]].assign(u=start.u.copy(data=start.u.values - start.u.values.mean()))
    few.assign_coords(time=[TIME - 6 * HOUR]).to_netcdf(folder / "two_fields.nc")
    hours = range(-12, 19, 3)
    xr.concat([start.assign_coords(time=[TIME + hour * HOUR]) for hour in hours], "time").to_netcdf(
        folder / "forecast.nc"
    )
    noise = np.random.default_rng(0)
    with xr.open_dataset(folder / "forecast.nc") as forecast:
        for number in range(3):
            member = forecast.load().copy(deep=True)
            for name in ("t", "u"):
                member[name].values += noise.standard_normal(member[name].shape)
            member.to_netcdf(folder / f"member{number}.nc")
    rows = [
        (f"{TIME + hour * HOUR:%Y-%m-%dT%H:%M}Z", "radiosonde", f"S{north}", north, north - 45, 100 * hpa)
        for hour in (-1, 0, 5, 6)
        for north in (42, 45, 47)
        for hpa in (850, 500)
    ]
    table = pd.DataFrame(rows, columns=["time", "type", "station", "latitude", "longitude", "pressure"])
    truth = weather(table.latitude.values, table.longitude.values, table.pressure.values / 100)
    values = [table.assign(variable=STANDARD[name], value=1.002 * truth[name]) for name in "tuvr"]
    pd.concat(values).to_csv(folder / "obs.csv", index=False)
    shared = {
        "output": "run",
        "workers": 1,
        "cycles": {"start": f"{TIME:%Y-%m-%dT%H:%M}Z", "count": 2},
        "analysis": {
            "outer_loops": [{"iterations": 3}, {"iterations": 2}],
            **{name: {"members": 4} for name in ("enkf", "letkf", "4denvar")},
        },
    }
    for name, (config, _, _) in MODELS.items():
        write_config(folder, shared | config, f"{name}.yaml")


def outcome(cycler, folder, case, trial=False):
    """`works`, `refused`, or else what went wrong. With `trial`, `check` also estimates the run's cost."""
    shutil.rmtree(folder / "run", ignore_errors=True)
    arguments = [folder / f"{case.model}.yaml", *(f"--set={own}" for own in case.settings(folder))]
    checked = cycler("check", *arguments, "--estimate" if trial else "--no-estimate")
    ran = cycler("run", *arguments, "--quiet")
    if (checked.status, ran.status, trial) == (0, 2, False):  # Some faults show only in a cycle.
        return outcome(cycler, folder, case, trial=True)
    if checked.status == ran.status == 2:
        return "refused"
    if checked.status or ran.status:
        return f"check gave {checked.status} and run {ran.status}: {(ran if ran.status else checked).err}"
    last = max((folder / "run/cycles").iterdir())
    with xr.open_dataset(last / "analysis.nc") as analysis:
        fields = [field for field in analysis.data_vars.values() if field.dtype.kind == "f"]
        is_finite = fields and all(np.isfinite(field).all() for field in fields)
    if json.loads((last / "summary.json").read_text())["method"] != case.method:
        return "another method ran"
    return "works" if is_finite else "the analysis is not finite"


_MEMBER_FILES = "ENSEMBLE.files=FOLDER/member*.nc"
_LONG = "analysis.window={length: 12h, align: end}"
_EDA = "HYBRID={members: 2, update: 3dvar, outer_loops: {iterations: 2}}"

# The last setting of each has no effect, and its key should get a note.
IDLE = tuple(
    Case(model, method, tuple(options))
    for model, method, *options in (
        ("lorenz96", "oi", "analysis.hybrid={members: 3}"),
        ("lorenz96", "4denvar", "analysis.hybrid={members: 3}"),
        ("persistence", "letkf", "analysis.constraints.balance={}"),
        ("persistence", "letkf", "analysis.constraints.digital_filter={}"),
        ("lorenz96", "enkf", "analysis.solver=dual"),
        ("lorenz96", "ekf", "analysis.minimiser=lbfgs"),
        ("lorenz96", "oi", "analysis.precondition=false"),
        ("lorenz96", "3dvar", "analysis.solver=dual", "analysis.minimiser=lbfgs"),
        ("persistence", "oi", "background_error.transforms={air_temperature: log}"),
        ("lorenz96", "kf", "analysis.incremental_update=true"),
        ("persistence", "barnes", "observation_correlations={TYPE: {vertical_scale: 1}}"),
        ("lorenz96", "fgat", _LONG, "analysis.window.observations=all"),
        ("lorenz96", "fgat", "analysis.window.align=end", "analysis.window.length=12h"),
        ("lorenz96", "4dvar", "analysis.window.observations=all"),
        ("lorenz96", "4dvar", "analysis.4dvar.model_error={}", "analysis.4dvar.model_error.memory=0"),
        ("lorenz96", "polynomial", "analysis.polynomial.fit=exact", "analysis.polynomial.sites=2"),
        ("barotropic", "3dvar", "background_error.length_km=100"),
        ("lorenz63", "ekf", "analysis.ekf.model_error={}", "analysis.ekf.model_error.height=5"),
        ("lorenz96", "oi", "analysis.oi.background_error={}", "analysis.oi.background_error.balance=strong"),
        ("primitive", "3dvar", "background_error.climate_share=0"),
        ("lorenz96", "cressman", "analysis.cressman.depth=1"),
        ("barotropic", "letkf", "ENSEMBLE.localisation.vertical=0.01"),
        ("lorenz96", "4denvar", "ENSEMBLE.localisation.vertical=0.01"),
        ("lorenz96", "3dvar", "observations.0.levels_hpa=300"),
        ("lorenz96", "3dvar", "verification.levels_hpa=300"),
        ("barotropic", "3dvar", next(option for option in OPTIONS if option.startswith("cyclones"))),
        ("lorenz96", "3dvar", "quality_control.station_height=1"),
        ("lorenz96", "3dvar", "nature.lag=1d"),
        ("primitive", "3dvar", "nature.seed=1"),
        ("files", "3dvar", "initial.file=FOLDER/start.nc"),
        ("primitive", "3dvar", "background_error.ozone=1"),
        ("primitive", "fgat", "model.physics.regularise=false"),
        ("primitive", "3dvar", "background_error.balance=strong", "background_error.temperature=2"),
        ("persistence", "3dvar", "background_error.balance=strong", "background_error.surface_pressure=200"),
        ("files", "letkf", "ENSEMBLE.members=20", _MEMBER_FILES, "ENSEMBLE.members=7"),
        ("files", "letkf", "ENSEMBLE.members=20", _MEMBER_FILES, "ENSEMBLE.rotate=true"),
        ("files", "fgat", _MEMBER_FILES, "ENSEMBLE.update=enkf"),
        ("persistence", "4denvar", "ENSEMBLE.members=20;ENSEMBLE.initial_files=FOLDER/member*.nc",
         "ENSEMBLE.initial_scale=3"),
        ("lorenz96", "3dvar", _EDA, "HYBRID.spacing=1"),
        ("lorenz96", "3dvar", _EDA, "HYBRID.ensemble_weight=0", "HYBRID.localisation.horizontal_points=1"),
        ("lorenz96", "4denvar", "HYBRID.ensemble_weight=1", "HYBRID.variance_weight=1"),
        ("lorenz96", "3dvar", "quality_control.variational.half_width=1"),
        ("lorenz96", "3dvar", "quality_control.variational.distribution=gaussian_flat",
         "quality_control.variational.transition=0.1"),
        ("primitive", "3dvar", "retrieval.iterations=1"),
        ("primitive", "3dvar", "retrieval.types=TYPE", "retrieval.radius_km=50"),
    )
)  # fmt: skip
