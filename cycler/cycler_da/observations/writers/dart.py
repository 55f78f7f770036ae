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
from cycler_da.observations.writers.outgoing import Losses, OutputTable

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


def write(outgoing: OutputTable, path: Path) -> Losses:
    losses = _losses(outgoing.observations)
    rows = np.flatnonzero(losses.held)
    outgoing = outgoing[rows[np.argsort(outgoing.observations.time[rows], kind="stable")]]
    table = outgoing.observations
    types, kinds = _types(table)
    scale = np.ones(len(table))
    for variable, within in rows_by_name(table.variable):
        scale[within] = names.UNITS.get(variable, 1.0)
    errors = _errors(table)
    copies = {label: column / scale for label, column in _copies(outgoing, errors).items()}
    marks = _marks(outgoing)
    header = [
        *(" obs_sequence", "obs_type_definitions", f"{len(types):12d}"),
        *(f"{number:12d} {name}" for number, name in enumerate(types, 1)),
        f"  num_copies: {len(copies):12d}  num_qc: {len(marks):12d}",
        f"  num_obs: {len(table):12d}  max_num_obs: {len(table):12d}",
        *copies,
        *marks,
        f"  first: {1 if len(table) else -1:12d}  last: {len(table) or -1:12d}",
    ]
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("\n".join(header) + "\n")
        file.writelines(_records(table, [*copies.values(), *marks.values()], kinds, (errors / scale) ** 2))
    return losses


def _losses(table: Observations) -> Losses:
    losses = Losses(table)
    losses.leave_out(~among(table.variable, names.HELD_VARIABLES))
    losses.leave_out(~np.isfinite(table.value) | (table.value == names.MISSING), "that is missing")
    losses.leave_out(~((np.abs(table.latitude) <= 90) & np.isfinite(table.longitude)), "with no position")
    losses.leave_out(table.time < np.datetime64("1601-01-01"), "from before 1601")
    radiance, occultation = table.of_variable("brightness_temperature"), table.of_variable("refractivity")
    losses.strip(~among(table.station, [""]) & ~(radiance & _is_satellite(table)), "station")
    _, code = _vertical(table)
    losses.strip(~np.isnan(table.elevation) & (code != names.SURFACE), "elevation")
    losses.strip(~np.isnan(table.height) & (code != names.HEIGHT), "height")
    losses.strip(~np.isnan(table.pressure) & (code != names.PRESSURE), "pressure")
    held = dict.fromkeys(names.RADIANCE_COLUMNS, radiance) | {"radius_of_curvature": occultation}
    for name in sorted(table.metadata.keys() - {"flagged"}):
        losses.strip(~np.isnan(table.metadata[name]) & ~held.get(name, np.False_), name)
    for kind, rows in rows_by_name(table.type, losses.held):
        for variable, within in rows_by_name(table.variable[rows]):
            meaning = names.meaning(names.type_name(kind, variable))
            if not meaning or meaning.type != kind:
                losses.details[f"the exact name of type '{kind}'"] += within.size
    return losses


def _satellite(station: str) -> str:
    """DART's name for it, or nothing."""
    return station if _SATELLITE.fullmatch(station) else names.SATELLITES.get(station, "")


def _is_satellite(table: Observations) -> Mask:
    return among(table.station, filter(_satellite, table.station.categories))


def _types(table: Observations) -> tuple[list[str], Indices]:
    """The header's names, and each row's number among them."""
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
    errors = table.error.copy()
    absent = ~((errors > 0) & (errors < 1e8))
    if absent.any():
        errors[absent] = in_standard_atmosphere(table[absent])
        log.info("%d values have no error, which DART needs, and get the default", absent.sum())
    return errors


def _copies(outgoing: OutputTable, errors: Array) -> dict[str, Array]:
    copies = {"observations": outgoing.observations.value}
    if not outgoing.has_feedback:
        return copies
    background, analysis = outgoing.numbers("background"), outgoing.numbers("analysis")
    before = np.nan_to_num(outgoing.numbers("background_error"))
    # A variational analysis gives no spread. This is what would be left if each value had been used alone.
    used = (outgoing.feedback["status"] == "used").to_numpy()
    after = np.where(used, before * errors / np.hypot(before, errors), before)
    return copies | {
        "prior ensemble mean": background,
        "posterior ensemble mean": analysis,
        "prior ensemble spread": np.where(np.isnan(background), np.nan, before),
        "posterior ensemble spread": np.where(np.isnan(analysis), np.nan, after),
    }


def _marks(outgoing: OutputTable) -> dict[str, Array]:
    marks = {"Data QC": outgoing.provider_marks}
    if outgoing.has_feedback:
        codes = outgoing.status_codes(_QUALITY_CONTROL, _REJECTED_BEFORE, _NOT_SELECTED)
        # Statistics trust the copies of these two codes, so a missing one must show in the code.
        codes[(codes <= 1) & np.isnan(outgoing.numbers("background"))] = 4
        codes[(codes <= 1) & np.isnan(outgoing.numbers("analysis"))] += 2
        marks[names.OUTPUT_QC] = codes
    return marks


def _vertical(table: Observations) -> tuple[Array, Array]:
    ground = np.where(np.isnan(table.elevation) & table.of_type(*MARINE_TYPES), 0, table.elevation)
    cases = [table.of_variable("brightness_temperature"), table.at_surface, ~np.isnan(table.pressure)]
    return (
        np.select(cases, [np.nan, ground, table.pressure], table.height),
        np.select(cases, [names.UNDEFINED, names.SURFACE, names.PRESSURE], names.HEIGHT),
    )


def _records(table: Observations, copies: list[Array], kinds: Indices, variance: Array) -> Iterator[str]:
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
    """DART cannot read an occultation or a radiance without the lines that its operator takes."""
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
    unknown = int(names.MISSING)
    found = _SATELLITE.fullmatch(_satellite(station))
    satellite = f"{_PLATFORMS[found[1]]} {found[2]}" if found else f"{unknown} {unknown}"
    return f"{satellite} {_SENSORS.get(kind, unknown)}"
