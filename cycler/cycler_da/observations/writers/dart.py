"""DART's ASCII obs_seq, in time order. With feedback it has the copies of an obs_seq.final."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers
from cycler_da.observations.formats.dart import names
from cycler_da.observations.table import MARINE_TYPES, Observations, among, rows_by_name
from cycler_da.observations.writers.default_errors import in_standard_atmosphere
from cycler_da.observations.writers.output_table import Losses, OutputTable

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 100_000
_NOT_SELECTED, _REJECTED_BEFORE = 5, 6
_QUALITY_CONTROL = {
    0: ("used",),
    1: ("passive",),
    4: ("outside_domain", "above_model_top", "below_ground", "station_height", "super_refraction"),
    _NOT_SELECTED: (
        *("unsupported", "land_wind", "redundant", "thinned", "superobbed"),
        *("channel", "surface_type", "frozen", "retrieved"),
    ),
    _REJECTED_BEFORE: ("missing", "bounds", "blacklist", "duplicate", "flagged", "cloudy"),
    7: ("background_check", "buddy_check", "variational_qc"),
}
# RTTOV's numbers, by which DART knows a radiance's satellite and instrument.
_SATELLITE = re.compile(r"(NOAA|DMSP|EOS|METOP)_(\d{1,2})")
_PLATFORMS = {"NOAA": 1, "DMSP": 2, "EOS": 9, "METOP": 10}
_SENSORS = {"amsua": 3, "amsub": 4, "ssmi": 6, "mhs": 15}


def write(output_table: OutputTable, path: Path) -> Losses:
    """Write an ASCII obs_seq file, and return what the format could not hold."""
    losses = _losses(output_table.observations)
    rows = np.flatnonzero(losses.written)
    output_table = output_table[rows[np.argsort(output_table.observations.time[rows], kind="stable")]]
    table = output_table.observations
    types, kinds = _types(table)
    scale = np.ones(len(table))
    for variable, within in rows_by_name(table.variable):
        scale[within] = names.UNITS.get(variable, 1.0)
    errors = _errors(table)
    copies = {label: column / scale for label, column in _copies(output_table, errors).items()}
    qc_fields = _qc_fields(output_table)
    header = [
        *(" obs_sequence", "obs_type_definitions", f"{len(types):12d}"),
        *(f"{number:12d} {name}" for number, name in enumerate(types, 1)),
        f"  num_copies: {len(copies):12d}  num_qc: {len(qc_fields):12d}",
        f"  num_obs: {len(table):12d}  max_num_obs: {len(table):12d}",
        *copies,
        *qc_fields,
        f"  first: {1 if len(table) else -1:12d}  last: {len(table) or -1:12d}",
    ]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("\n".join(header) + "\n")
        file.writelines(
            _records(table, [*copies.values(), *qc_fields.values()], kinds, (errors / scale) ** 2)
        )
    return losses


def _losses(table: Observations) -> Losses:
    """Decide which rows obs_seq can hold, and count the values and details that it cannot."""
    losses = Losses(table)
    losses.drop_rows(~among(table.variable, names.SUPPORTED_VARIABLES))
    losses.drop_rows(~np.isfinite(table.value) | (table.value == names.MISSING), "that is missing")
    losses.drop_rows(~((np.abs(table.latitude) <= 90) & np.isfinite(table.longitude)), "with no position")
    losses.drop_rows(table.time < np.datetime64("1601-01-01"), "from before 1601")
    radiance, occultation = table.of_variable("brightness_temperature"), table.of_variable("refractivity")
    losses.drop_detail(~among(table.station, [""]) & ~(radiance & _is_satellite(table)), "station")
    _, code = _vertical(table)
    losses.drop_detail(~np.isnan(table.elevation) & (code != names.SURFACE), "elevation")
    losses.drop_detail(~np.isnan(table.height) & (code != names.HEIGHT), "height")
    losses.drop_detail(~np.isnan(table.pressure) & (code != names.PRESSURE), "pressure")
    has_place_for = dict.fromkeys(names.RADIANCE_COLUMNS, radiance) | {"radius_of_curvature": occultation}
    for name in sorted(table.metadata.keys() - {"flagged"}):
        losses.drop_detail(~np.isnan(table.metadata[name]) & ~has_place_for.get(name, np.False_), name)
    for kind, rows in rows_by_name(table.type, losses.written):
        for variable, within in rows_by_name(table.variable[rows]):
            dart_type = names.parse_type_name(names.type_name(kind, variable))
            if not dart_type or dart_type.type != kind:
                losses.details[f"the exact name of type '{kind}'"] += within.size
    return losses


def _satellite(station: str) -> str:
    """Return DART's name for a satellite, or an empty string if the station is not a known satellite."""
    return station if _SATELLITE.fullmatch(station) else names.SATELLITES.get(station, "")


def _is_satellite(table: Observations) -> Mask:
    return among(table.station, filter(_satellite, table.station.categories))


def _types(table: Observations) -> tuple[list[str], Indices]:
    """Return the DART type names for the header, and each row's type number, counted from 1."""
    by_satellite = table.of_variable("brightness_temperature") & _is_satellite(table)
    group = group_numbers(
        table.type.codes, table.variable.codes, np.where(by_satellite, table.station.codes, -1)
    )
    named = [
        names.type_name(
            table.type[row], table.variable[row], _satellite(table.station[row]) if by_satellite[row] else ""
        )
        for row in np.unique(group, return_index=True)[1]
    ]
    types, numbers = np.unique(np.array(named, str), return_inverse=True)
    return types.tolist(), numbers[group] + 1


def _errors(table: Observations) -> Array:
    """Return each value's error, using the default where it has none, because DART needs one."""
    errors = table.error.copy()
    absent = ~((errors > 0) & (errors < 1e8))
    if absent.any():
        errors[absent] = in_standard_atmosphere(table[absent])
        log.info("%d values have no error, which DART needs, and get the default", absent.sum())
    return errors


def _copies(output_table: OutputTable, errors: Array) -> dict[str, Array]:
    """Return DART's copies by label: the observations and, with feedback, the prior and posterior."""
    copies = {"observations": output_table.observations.value}
    if not output_table.has_feedback:
        return copies
    background, analysis = output_table.numbers("background"), output_table.numbers("analysis")
    prior_spread = np.nan_to_num(output_table.numbers("background_error"))
    # A variational analysis gives no spread. σa = σb σo / √(σb² + σo²) would hold if each value were used
    # alone.
    used = (output_table.feedback["status"] == "used").to_numpy()
    posterior_spread = np.where(used, prior_spread * errors / np.hypot(prior_spread, errors), prior_spread)
    return copies | {
        "prior ensemble mean": background,
        "posterior ensemble mean": analysis,
        "prior ensemble spread": np.where(np.isnan(background), np.nan, prior_spread),
        "posterior ensemble spread": np.where(np.isnan(analysis), np.nan, posterior_spread),
    }


def _qc_fields(output_table: OutputTable) -> dict[str, Array]:
    """Return the QC fields by label: the provider's mark and, with feedback, DART's outcome code."""
    qc_fields = {"Data QC": output_table.provider_marks}
    if output_table.has_feedback:
        codes = output_table.status_codes(_QUALITY_CONTROL, _REJECTED_BEFORE, _NOT_SELECTED)
        # Diagnostics trust the copies of codes 0 and 1, so a missing prior or posterior must change the code.
        codes[(codes <= 1) & np.isnan(output_table.numbers("background"))] = 4
        codes[(codes <= 1) & np.isnan(output_table.numbers("analysis"))] += 2
        qc_fields[names.OUTPUT_QC] = codes
    return qc_fields


def _vertical(table: Observations) -> tuple[Array, Array]:
    """Return each row's vertical location, and DART's code for its vertical coordinate."""
    ground = np.where(np.isnan(table.elevation) & table.of_type(*MARINE_TYPES), 0, table.elevation)
    cases = [table.of_variable("brightness_temperature"), table.at_surface, ~np.isnan(table.pressure)]
    return (
        np.select(cases, [np.nan, ground, table.pressure], table.height),
        np.select(cases, [names.UNDEFINED, names.SURFACE, names.PRESSURE], names.HEIGHT),
    )


def _records(table: Observations, copies: list[Array], kinds: Indices, variance: Array) -> Iterator[str]:
    """Yield the text of the observations in chunks, each observation linked to its neighbours in time."""
    keys = np.arange(1, len(table) + 1)
    days, seconds = np.divmod(table.time.astype(np.int64), 86400)
    vertical, code = _vertical(table)
    columns = [
        keys,
        *map(_filled, copies),
        *(np.where(keys > 1, keys - 1, -1), np.where(keys < len(table), keys + 1, -1)),
        *(np.radians(table.longitude % 360), np.radians(table.latitude), _filled(vertical), code),
        *(kinds, _extra_lines(table), seconds, days + names.DAY_OF_1970, variance),
    ]
    layout = (
        " OBS %12d\n"
        + " %r\n" * len(copies)
        + " %d %d -1\nobdef\nloc3d\n %r %r %r %d\nkind\n %d\n%s %d %d\n %r\n"
    )
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows = zip(*(column[start : start + _ROWS_AT_ONCE].tolist() for column in columns), strict=True)
        yield "".join([layout % row for row in rows])


def _filled(values: Array) -> Array:
    return np.where(np.isfinite(values), values, names.MISSING)


def _extra_lines(table: Observations) -> Array:
    """Return each row's metadata lines, without which DART cannot read an occultation or a radiance."""
    lines = np.full(len(table), "", object)
    radius = np.nan_to_num(table.column("radius_of_curvature"))
    for key, row in enumerate(np.flatnonzero(table.of_variable("refractivity")), 1):
        lines[row] = f"gpsroref{key:8d}\n {radius[row]} 0.0 0.0 0.0 0.0 0.0 GPSREF\n"
    rows = np.flatnonzero(table.of_variable("brightness_temperature"))
    views = zip(*(_filled(table.column(name)[rows]).tolist() for name in names.RADIANCE_COLUMNS), strict=True)
    instruments = map(_instrument, table.station[rows], table.type[rows])
    # The magnetic field and the emissivity, which the table does not hold.
    unknown = f" {names.MISSING} {names.MISSING}\n" + f" {names.MISSING}" * 5
    for key, (row, view, instrument) in enumerate(zip(rows, views, instruments, strict=True), 1):
        lines[row] = f" mw\n {view[0]} {view[1]}\n {instrument} {view[2]:.0f}\n{unknown}\n {key}\n"
    return lines


def _instrument(station: str, kind: str) -> str:
    """Return RTTOV's platform, satellite and sensor numbers as text."""
    unknown = int(names.MISSING)
    match = _SATELLITE.fullmatch(_satellite(station))
    satellite = f"{_PLATFORMS[match[1]]} {match[2]}" if match else f"{unknown} {unknown}"
    return f"{satellite} {_SENSORS.get(kind, unknown)}"
