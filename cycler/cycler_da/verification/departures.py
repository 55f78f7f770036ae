"""Statistics of departures, which are observations minus the model, from rows like those of feedback.nc."""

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

# The statuses of values that quality control had nothing against before the analysis, and of those it had.
SOUND = ("used", "passive", "redundant", "thinned", "superobbed", "variational_qc")
GROSS = ("background_check", "buddy_check")
MINIMISED = ("used", "variational_qc")
_LAYERS = np.sort([*STANDARD_LEVELS, 2000])
_TEXT = ("type", "station", "variable", "status")
# A station is suspect after this many reports. The other limits are in units of its type's usual departure.
_FEWEST_REPORTS, _MOST_GROSS, _MOST_BIAS, _MOST_SPREAD, _SURE = 3, 0.25, 1.5, 2.5, 4
_FALSE_ALARMS = 1e-3  # The chance of accusing any station of a sound network, were its errors Gaussian.
_NEIGHBOURS, _OVER_NEIGHBOURS = 8, 2


def layers(pressure: Array) -> Array:
    """The nearest standard level in ln p, or NaN for none."""
    with np.errstate(all="ignore"):
        nearest = np.searchsorted(np.log(_LAYERS[1:] * _LAYERS[:-1]) / 2, np.log(pressure))
    return np.where(pressure > 0, _LAYERS[nearest], np.nan)


def departure_rows(feedback: xr.Dataset) -> pd.DataFrame:
    """With `omb` and `oma`, and each value's `level`. A superobservation has the value that was analysed."""
    columns = {str(name): own.values for name, own in feedback.variables.items() if own.dims == ("obs",)}
    for name in _TEXT:
        codes, names = pd.factorize(columns[name], sort=True)
        words = [own.decode(errors="replace") if isinstance(own, bytes) else own for own in names]
        columns[name] = np.array(words, object)[codes]
    rows = pd.DataFrame(columns)
    value = rows["value"] + rows["superob_offset"]
    level = np.where(rows["variable"].isin(PRESSURES), np.nan, layers(columns["pressure"]))
    return rows.assign(omb=value - rows["background"], oma=value - rows["analysis"], level=level)


def error_variances(omb: Array, oma: Array, errors: Array, background_errors: Array) -> dict[str, Array]:
    """To be averaged. Desroziers's estimates are σo² = ⟨oma omb⟩ and σb² = ⟨(omb − oma) omb⟩."""
    return {
        "assumed_error": errors**2,
        "estimated_error": oma * omb,
        "assumed_background_error": background_errors**2,
        "estimated_background_error": (omb - oma) * omb,
    }


def statistics(rows: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Of used and passive values."""
    rows = rows[rows["status"].isin([*MINIMISED, "passive"])]
    omb, oma, is_used = rows["omb"], rows["oma"], rows["status"] != "passive"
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
    """Each named station's departures by variable, with rejected ones, and why it is `suspect` if it is.

    They are measured in those that are usual for its type, so that a poor background condemns no one.
    """
    rows = rows[rows["status"].isin([*SOUND, *GROSS]) & (rows["station"] != "")]
    size = rows["omb"] / np.hypot(rows["error"], rows["background_error"])
    usual = (1.4826 * size.abs().groupby([rows["type"], rows["variable"]]).transform("median")).clip(lower=1)
    terms = {"omb_mean": rows["omb"], "omb_rms": rows["omb"] ** 2, "gross": rows["status"].isin(GROSS)}
    # One wild value is for the background check, and should not pass for a bias.
    terms |= {"bias": (own := (size / usual).clip(-5, 5)), "spread": own**2, "latitude": rows["latitude"]}
    groups = (
        pd.DataFrame(terms)
        .assign(time=rows["time"], longitude=rows["longitude"])
        .groupby(keys := [rows["type"], rows["station"], rows["variable"]])
    )
    table = groups[list(terms)].mean().assign(longitude=groups["longitude"].last())
    table[["omb_rms", "spread"]] **= 0.5
    table.insert(0, "reports", groups["time"].nunique())
    table.insert(0, "count", groups.size())
    # A profile's errors go together, so a report counts once.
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
        table["spread"] > _OVER_NEIGHBOURS * _of_neighbours(table)
    )
    table["suspect"] = np.select([is_judged & found for found in reasons.values()], list(reasons), "")
    return table.reset_index()


def _of_neighbours(table: pd.DataFrame) -> Array:
    """The median spread of each station's nearest few, since what they share is the model's error."""
    spreads, places = (
        table["spread"].to_numpy(),
        unit_vectors(table["latitude"].to_numpy(), table["longitude"].to_numpy()),
    )
    found = np.zeros(len(table))
    for rows in table.groupby(["type", "variable"]).indices.values():
        if rows.size > 3:
            nearest = scipy.spatial.KDTree(places[rows]).query(places[rows], min(rows.size, _NEIGHBOURS + 1))[
                1
            ]
            found[rows] = np.median(spreads[rows][nearest[:, 1:]], axis=1)
    return found


def family(variable: str) -> str:
    """Its name in a blacklist or a table of errors, where a wind's components go together."""
    return "wind" if variable in WIND_COMPONENTS else variable
