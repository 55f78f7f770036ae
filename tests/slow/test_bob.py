"""Hurricane Bob: a regional analysis with no config, and the shipped cycle."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cycler_da
import score_bob

pytestmark = pytest.mark.slow

# From docs/results.md: height, temperature, u, v and their mean.
RATIOS = {
    "forecast_latlon.nc": (0.665, 0.844, 0.745, 0.892, 0.786),
    "forecast_polar.nc": (0.668, 0.881, 0.807, 0.892, 0.812),
}


@pytest.mark.parametrize("forecast", RATIOS)
def test_withheld_radiosondes_are_nearer_the_analysis(data, forecast):
    ratios = score_bob.score(data / "bob-1991", forecast)
    print(forecast, {name: round(ratio, 3) for name, ratio in ratios.items()})
    np.testing.assert_array_less(list(ratios.values()), 1.03 * np.array(RATIOS[forecast]))


def test_the_stored_fields_say_the_same_by_xarrays_own_interpolation(data):
    sondes = pd.read_csv(data / "bob-1991/sondes.csv").query("time == '1991-08-20T00:00Z'")
    withheld = sondes.station.rank(method="dense") % 4 == 0
    result = cycler_da.analyse(data / "bob-1991/forecast_latlon.nc", sondes[~withheld])
    rows = sondes[withheld & sondes["pressure [hPa]"].isin([850, 700, 500, 400, 300, 250, 200])]
    at = {"lat": rows.latitude, "lon": rows.longitude, "level": rows["pressure [hPa]"]}
    at = {name: xr.DataArray(values.to_numpy(), dims="row") for name, values in at.items()}
    speed, direction = rows["wind_speed [m/s]"], np.radians(rows["wind_from_direction [degree]"])
    observed = {"gh": rows["geopotential_height [m]"], "t": rows["air_temperature [degC]"] + 273.15}
    observed |= {"u": -speed * np.sin(direction), "v": -speed * np.cos(direction)}
    after, before = (
        np.array(
            [
                np.nanmean((fields[name][0].interp(at).values - values) ** 2)
                for name, values in observed.items()
            ]
        )
        for fields in (result.analysis, result.background)
    )
    print("one turn, from the stored fields:", np.sqrt(after / before).round(3))
    assert np.sqrt(after / before).mean() <= 0.815  # Measured: 0.788.


def test_the_shipped_cycle_rejects_the_wild_sea_level_pressures(data, tmp_path):
    run = cycler_da.run(Path(__file__).parents[2] / "configs/bob-1991.yaml", output=tmp_path)
    rows = pd.concat([run[time].feedback.to_dataframe() for time in run.times])
    rows = rows[rows.variable == "air_pressure_at_mean_sea_level"]
    wild, sound = (
        rows[abs(rows.value - rows.background) > 2000],
        rows[abs(rows.value - rows.background) < 300],
    )
    print(f"sea-level pressures over 20 hPa wrong: {wild.status.value_counts().to_dict()}")
    assert len(run) == 5
    assert len(wild)
    assert "used" not in set(wild.status)
    assert sound.status.isin(["background_check", "buddy_check", "variational_qc"]).mean() < 0.01
