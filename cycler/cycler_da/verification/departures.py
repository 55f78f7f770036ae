"""Statistics of departures (observation minus model), from tables with the columns of feedback.nc."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.spatial
import scipy.special
import xarray as xr

from cycler_da.core.arrays import Array
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.state.fields import STANDARD_LEVELS
from cycler_da.core.variables import PRESSURES, WIND_COMPONENTS

# The statuses of values that passed the checks before the analysis, that failed a check against the
# model, and that entered the minimisation.
PASSED_CHECKS = ("used", "passive", "redundant", "thinned", "superobbed", "variational_qc")
FAILED_CHECKS = ("background_check", "buddy_check")
MINIMISED = ("used", "variational_qc")
_LAYERS = np.sort([*STANDARD_LEVELS, 2000])
_TEXT = ("type", "station", "variable", "status")
# A station is judged only after a few reports. The limits on bias and spread are in units of the typical
# departure of the station's type, and _SURE is in standard errors.
_FEWEST_REPORTS, _MOST_GROSS, _MOST_BIAS, _MOST_SPREAD, _SURE = 3, 0.25, 1.5, 2.5, 4
_FALSE_ALARMS = 1e-3  # The chance of accusing any station of a sound network, were its errors Gaussian.
_NEIGHBOURS, _OVER_NEIGHBOURS = 8, 2


def layers(pressure: Array) -> Array:
    """Return the standard level (Pa) that is nearest in ln p to each pressure, or NaN where there is no
    pressure.
    """
    with np.errstate(all="ignore"):
        nearest = np.searchsorted(np.log(_LAYERS[1:] * _LAYERS[:-1]) / 2, np.log(pressure))
    return np.where(pressure > 0, _LAYERS[nearest], np.nan)


def departure_rows(feedback: xr.Dataset) -> pd.DataFrame:
    """Convert a feedback dataset to a table, with the columns that `with_departures` adds."""
    columns = {
        str(name): variable.values
        for name, variable in feedback.variables.items()
        if variable.dims == ("obs",)
    }
    for name in _TEXT:
        codes, names = pd.factorize(columns[name], sort=True)
        decoded = [text.decode(errors="replace") if isinstance(text, bytes) else text for text in names]
        columns[name] = np.array(decoded, object)[codes]
    return with_departures(pd.DataFrame(columns))


def with_departures(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the columns `omb` (O − B), `oma` (O − A) and `level` (the nearest standard level).

    The departures of a superobservation are those of the averaged value, which is what was analysed.
    """
    value = rows["value"] + rows["superob_offset"]
    level = np.where(rows["variable"].isin(PRESSURES), np.nan, layers(rows["pressure"].to_numpy()))
    return rows.assign(omb=value - rows["background"], oma=value - rows["analysis"], level=level)


def error_variances(omb: Array, oma: Array, errors: Array, background_errors: Array) -> dict[str, Array]:
    """Return the terms whose means are the assumed and the estimated error variances.

    Desroziers's estimates are σo² = ⟨oma omb⟩ and σb² = ⟨(omb − oma) omb⟩.
    """
    return {
        "assumed_error": errors**2,
        "estimated_error": oma * omb,
        "assumed_background_error": background_errors**2,
        "estimated_background_error": (omb - oma) * omb,
    }


def statistics(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the count, mean and RMS departures and the errors of used and passive values, in groups.

    The groups are by the columns `by` and by `use`. An estimated error is NaN where its variance is negative.
    """
    rows = rows[rows["status"].isin([*MINIMISED, "passive"])]
    omb, oma = rows["omb"], rows["oma"]
    is_used = rows["status"] != "passive"
    terms = {
        "omb_mean": omb,
        "omb_rms": omb**2,
        "oma_mean": oma,
        "oma_rms": oma**2,
    } | error_variances(omb, oma.where(is_used), rows["error"], rows["background_error"])
    keys = [*(rows[name] for name in by), is_used.map({True: "used", False: "passive"}).rename("use")]
    groups = pd.DataFrame(terms).groupby(keys, dropna=False)
    table = groups.mean()
    roots = [name for name in terms if not name.endswith("mean")]
    table[roots] = table[roots].where(table[roots] >= 0) ** 0.5
    table.insert(0, "count", groups.size())
    return table.reset_index()


def stations(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each named station's departure statistics by variable, with the reason if it is `suspect`.

    Rejected values are included. Departures are scaled by the typical departure of the station's type, so
    that a poor background condemns no station.
    """
    rows = rows[rows["status"].isin([*PASSED_CHECKS, *FAILED_CHECKS]) & (rows["station"] != "")]
    normalised = rows["omb"] / np.hypot(rows["error"], rows["background_error"])
    typical = (1.4826 * normalised.abs().groupby([rows["type"], rows["variable"]]).transform("median")).clip(
        lower=1
    )
    terms = {
        "omb_mean": rows["omb"],
        "omb_rms": rows["omb"] ** 2,
        "gross": rows["status"].isin(FAILED_CHECKS),
    }
    # Clipped, because one wild value is a matter for the background check and should not pass for a bias.
    scaled = (normalised / typical).clip(-5, 5)
    terms |= {"bias": scaled, "spread": scaled**2, "latitude": rows["latitude"]}
    keys = [rows["type"], rows["station"], rows["variable"]]
    groups = pd.DataFrame(terms).assign(time=rows["time"], longitude=rows["longitude"]).groupby(keys)
    table = groups[list(terms)].mean().assign(longitude=groups["longitude"].last())
    table[["omb_rms", "spread"]] **= 0.5
    table.insert(0, "reports", groups["time"].nunique())
    table.insert(0, "count", groups.size())
    # The errors within a profile are correlated, so a whole report counts as one sample.
    # Among thousands of stations some look bad by chance, so the limits rise with the number that is tested.
    chance = max(_SURE, -scipy.special.ndtri(_FALSE_ALARMS / max(len(table), 1))) / np.sqrt(table["reports"])
    rejected_reports = rows["time"].where(terms["gross"]).groupby(keys).nunique()
    # One storm may spoil a report or two, but a faulty station is wrong again and again.
    noisy_reports = (
        (terms["spread"].groupby([*keys, rows["time"]]).mean() > _MOST_SPREAD**2)
        .groupby(level=[0, 1, 2])
        .sum()
    )
    is_noisy = table["spread"] > np.maximum(_MOST_SPREAD, 1 + chance / np.sqrt(2))
    reasons = {
        "often rejected": (table["gross"] >= _MOST_GROSS) & (rejected_reports >= _FEWEST_REPORTS),
        "biased": table["bias"].abs() > np.maximum(_MOST_BIAS, chance),
        "noisy": is_noisy & (noisy_reports >= _FEWEST_REPORTS),
    }
    is_judged = (table["reports"] >= _FEWEST_REPORTS) & (
        table["spread"] > _OVER_NEIGHBOURS * _spread_of_neighbours(table)
    )
    table["suspect"] = np.select([is_judged & applies for applies in reasons.values()], list(reasons), "")
    return table.reset_index()


def _spread_of_neighbours(table: pd.DataFrame) -> Array:
    """Return the median spread of each station's neighbours, which measures the model's local error."""
    spreads = table["spread"].to_numpy()
    places = unit_vectors(table["latitude"].to_numpy(), table["longitude"].to_numpy())
    medians = np.zeros(len(table))
    for rows in table.groupby(["type", "variable"]).indices.values():
        if rows.size > 3:
            _, nearest = scipy.spatial.KDTree(places[rows]).query(
                places[rows], min(rows.size, _NEIGHBOURS + 1)
            )
            medians[rows] = np.median(spreads[rows][nearest[:, 1:]], axis=1)
    return medians


def family(variable: str) -> str:
    """Return a variable's name in a blacklist or a table of errors, where both wind components are `wind`."""
    return "wind" if variable in WIND_COMPONENTS else variable
