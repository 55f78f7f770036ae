"""Reading a GRIB file as a lazy dataset with cfgrib's names, and writing it back with new values."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

from cycler_da.core.arrays import Array
from cycler_da.core.errors import InputError
from cycler_da.io.cf.coordinates import LATITUDE_ATTRIBUTES, LONGITUDE_ATTRIBUTES
from cycler_da.io.formats.grib_framing import check_framing, damaged
from cycler_da.io.netcdf import TIME_ENCODING, Changes, Selection
from cycler_da.io.system import extras

log = logging.getLogger(__name__)

_MISSING = 9.999e20
_CACHE_BYTES = 200_000_000  # The limit on the decoded values that are kept.
_UPPER_AIR_UNITS = {"isobaricInhPa": "hPa", "hybrid": "1"}  # Level types that always get a dimension.
_REGULAR = ("regular_ll", "regular_gg")
_PARAMETER_KEYS = {
    "long_name": "name",
    "units": "units",
    "standard_name": "cfName",
    "GRIB_shortName": "shortName",
    "GRIB_paramId": "paramId",
}


class GribMessage(NamedTuple):
    """One GRIB field: its encoded bytes, and the keys that place it in a dataset."""

    content: bytes
    name: str
    level_type: str
    level: float
    time: datetime
    member: int
    grid: str
    attributes: dict[str, Any]
    start: datetime  # The forecast's reference time. `time` is the valid time.


class GribMessages:
    """The messages of a GRIB file, with a `dataset` that decodes each only when it is read.

    The dataset holds the messages on the file's commonest grid. `starts` lists every pair of a valid time and
    a forecast reference time.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._codes = extras.eccodes(path, "GRIB")
        self._parameters: dict[tuple[int, int], tuple[str, dict[str, Any]]] = {}
        self._decoded: dict[int, Array] = {}
        self._messages = self._read()
        grids = [message.grid for message in self._messages]
        main_grid = max(grids, key=grids.count)
        if left_out := len(grids) - grids.count(main_grid):
            log.warning("%s: %d messages are on other grids, and are left out of the NetCDF", path, left_out)
        messages = [message for message in self._messages if message.grid == main_grid]
        self._times = sorted({message.time for message in messages})
        self.starts = sorted({(message.time, message.start) for message in messages})
        # For the id of each message, the name of its variable and its index in that variable.
        self._positions: dict[int, tuple[str, tuple[int, ...]]] = {}
        with self._handle(messages[0]) as handle:
            self._plane, coordinates = self._read_grid(handle)
        self.dataset = self._assemble(messages, coordinates)

    def write(self, path: Path, selection: Selection, changes: Changes) -> None:
        """Write the messages of the selected time as GRIB. Unchanged messages are copied byte for byte."""
        time = self._times[selection.get("time", slice(None))][0]
        with path.open("wb") as file:
            for message in self._messages:
                name, index = self._positions.get(id(message), ("", ()))
                if message.time == time:
                    if name in changes:
                        file.write(self._encode(message, changes[name].values[0, *index[1:]]))
                    else:
                        file.write(message.content)

    def decode(self, message: GribMessage) -> Array:
        """Return a message's values as float32 (y, x), with NaN where they are missing.

        The first messages to be decoded are cached, because a field is read three times: to analyse it, to
        add the increment, and to write it.
        """
        if (values := self._decoded.get(id(message))) is None:
            with self._handle(message) as handle:
                self._codes.codes_set(handle, "missingValue", _MISSING)
                values = self._codes.codes_get_values(handle)
                values = np.where(values == _MISSING, np.nan, values)
                values = self._as_2d(handle, values).astype(np.float32)
            if len(self._decoded) * values.nbytes < _CACHE_BYTES:
                self._decoded[id(message)] = values
        return values

    def _encode(self, message: GribMessage, values: Array) -> bytes:
        """Return a copy of a message that holds `values` (y, x), simply packed in at least 16 bits."""
        codes = self._codes
        if np.array_equal(values, self.decode(message), equal_nan=True):
            return message.content
        with self._handle(message) as handle:
            flat = np.empty(values.size)
            flat[self._as_2d(handle, np.arange(values.size))] = values
            codes.codes_set(handle, "missingValue", _MISSING)
            # The background's few bits would round a small increment away.
            codes.codes_set(handle, "packingType", "grid_simple")
            codes.codes_set(handle, "decimalScaleFactor", 0)
            codes.codes_set(handle, "bitsPerValue", max(16, codes.codes_get(handle, "bitsPerValue")))
            codes.codes_set(handle, "bitmapPresent", int(np.isnan(flat).any()))
            codes.codes_set_values(handle, np.nan_to_num(flat, nan=_MISSING))
            return codes.codes_get_message(handle)

    @contextmanager
    def _handle(self, message: GribMessage) -> Iterator[Any]:
        """Open an ecCodes handle on a message. An error in the block names the file and the field."""
        handle = self._codes.codes_new_from_message(message.content)
        try:
            yield handle
        except (self._codes.CodesInternalError, ValueError) as error:
            raise InputError(
                f"{self._path}: its '{message.name}' cannot be decoded ({error}); copy it again"
            ) from None
        finally:
            self._codes.codes_release(handle)

    def _get(self, handle: Any, key: str, default: Any = None, kind: type | None = None) -> Any:
        defined = self._codes.codes_is_defined(handle, key)
        return self._codes.codes_get(handle, key, kind) if defined else default

    def _read(self) -> list[GribMessage]:
        """Read every field in the file, without decoding its values."""
        codes = self._codes
        messages = []
        check_framing(self._path)
        codes.codes_grib_multi_support_on()  # NCEP puts u and v in one message.
        try:
            with self._path.open("rb") as file:
                try:
                    while (handle := codes.codes_grib_new_from_file(file)) is not None:
                        messages.append(self._describe(handle))
                        codes.codes_release(handle)
                finally:
                    codes.codes_grib_multi_support_reset_file(file)
        except (codes.CodesInternalError, ValueError, TypeError) as error:
            raise damaged(self._path, len(messages), error) from None
        finally:
            codes.codes_grib_multi_support_off()
        if not messages:
            raise InputError(f"{self._path}: holds no whole GRIB message; copy it again")
        return messages

    def _describe(self, handle: Any) -> GribMessage:
        """Read the keys of the message that `handle` is open on."""
        get = partial(self._get, handle)
        level_type = get("typeOfLevel")
        level = get("level", 0, float)
        if level_type == "isobaricInPa":
            level_type, level = "isobaricInhPa", level / 100
        # A parameter's names are cached, because ecCodes searches its tables afresh for each of them.
        parameter = get("edition"), get("paramId")
        if parameter not in self._parameters:
            self._parameters[parameter] = (
                get("cfVarName", "unknown"),
                {attribute: get(key) for attribute, key in _PARAMETER_KEYS.items()},
            )
        name, attributes = self._parameters[parameter]
        attributes = attributes | {f"GRIB_{key}": get(key) for key in ("stepType", "uvRelativeToGrid")}
        attributes["GRIB_typeOfLevel"] = level_type
        attributes = {key: value for key, value in attributes.items() if value not in (None, "unknown")}
        if level_type == "hybrid" and get("NV"):
            attributes["GRIB_pv"] = self._codes.codes_get_array(handle, "pv")
        time, start = (
            datetime.strptime(f"{get(f'{key}Date'):08d}{get(f'{key}Time'):04d}", "%Y%m%d%H%M")
            for key in ("validity", "data")
        )
        grid = " ".join(
            str(get(key)) for key in ("gridType", "numberOfDataPoints", "latitudeOfFirstGridPointInDegrees")
        )
        content = self._codes.codes_get_message(handle)
        return GribMessage(
            content, name, level_type, level, time, get("number", 0, int), grid, attributes, start
        )

    def _as_2d(self, handle: Any, values: Array) -> Array:
        """Reshape a message's flat values to (y, x), according to its scanning mode."""
        columns, rows = self._get(handle, "Ni"), self._get(handle, "Nj")
        if self._get(handle, "jPointsAreConsecutive"):
            return values.reshape(columns, rows).T
        values = values.reshape(rows, columns).copy()
        if self._get(handle, "alternativeRowScanning"):
            values[1::2] = values[1::2, ::-1]
        return values

    def _read_grid(self, handle: Any) -> tuple[dict[str, int], dict[str, Any]]:
        """Return the sizes of the two horizontal dimensions, and the latitude and longitude coordinates."""
        kind, columns, rows = (self._get(handle, key, 0) for key in ("gridType", "Ni", "Nj"))
        if columns * rows != self._get(handle, "numberOfDataPoints"):
            raise InputError(
                f"{self._path}: its grid, {kind}, has no rows and columns; ask for it on a regular grid, or "
                "convert it, as with `cdo setgridtype,regular`"
            )
        latitude, longitude = (
            self._as_2d(handle, self._codes.codes_get_array(handle, key))
            for key in ("latitudes", "longitudes")
        )
        if kind in _REGULAR:
            return {"latitude": rows, "longitude": columns}, {
                "latitude": ("latitude", latitude[:, 0], LATITUDE_ATTRIBUTES),
                "longitude": ("longitude", longitude[0], LONGITUDE_ATTRIBUTES),
            }
        return {"y": rows, "x": columns}, {
            "latitude": (("y", "x"), latitude, LATITUDE_ATTRIBUTES),
            "longitude": (("y", "x"), longitude, LONGITUDE_ATTRIBUTES),
        }

    def _assemble(self, messages: list[GribMessage], coordinates: dict[str, Any]) -> xr.Dataset:
        """Stack the messages into lazy variables of (time, [number,] [level,] y, x)."""
        times = np.array(self._times, "datetime64[ns]")
        coordinates["time"] = xr.Variable("time", times, {"standard_name": "time"}, dict(TIME_ENCODING))
        shared_axes: dict[str, list[Any]] = {"time": self._times}
        members = sorted({message.member for message in messages})
        if len(members) > 1:
            shared_axes["number"] = members
            coordinates["number"] = ("number", members, {"standard_name": "realization", "units": "1"})
        variables = {}
        for name, group in _by_variable(messages).items():
            level_type = group[0].level_type
            levels = sorted({message.level for message in group})
            axes = dict(shared_axes)
            # ECMWF's orography and ln ps stand on model level 1 in name only.
            is_surface = level_type == "hybrid" and levels == [1] and group[0].name in ("z", "lnsp")
            if not is_surface and (
                level_type in _UPPER_AIR_UNITS
                or len(levels) > 1
                or (level_type == "heightAboveGround" and levels[0] > 10)
            ):
                dim = _level_dimension(level_type, levels, coordinates)
                axes[dim] = list(coordinates[dim][1])
            table = np.full([len(values) for values in axes.values()], None, object)
            for message in group:
                keys = {"time": message.time, "number": message.member}
                index = tuple(values.index(keys.get(dim, message.level)) for dim, values in axes.items())
                table[index], self._positions[id(message)] = message, (name, index)
            lazy = indexing.LazilyIndexedArray(_LazyValues(self, table, tuple(self._plane.values())))
            variables[name] = xr.Variable(
                (*axes, *self._plane), lazy, group[0].attributes, {"zlib": True, "complevel": 1}
            )
        return xr.Dataset(variables, coordinates)


def _by_variable(messages: list[GribMessage]) -> dict[str, list[GribMessage]]:
    """Group messages into variables, by parameter, level type and step type.

    If several level types share a name, pressure or model levels keep it and the others append their type, as
    in `t_surface`.
    """
    groups: dict[tuple[Any, ...], list[GribMessage]] = defaultdict(list)
    occurrences: dict[tuple[Any, ...], int] = defaultdict(int)
    for message in messages:
        kind = (message.name, message.level_type, message.attributes.get("GRIB_stepType"))
        # Fields that ecCodes has no name for are told apart by their order alone.
        place = (*kind, message.level, message.time, message.member)
        occurrences[place] += 1
        groups[*kind, occurrences[place]].append(message)
    variables: dict[str, list[GribMessage]] = {}
    for (name, level_type, *_), group in sorted(
        groups.items(), key=lambda item: item[0][1] not in _UPPER_AIR_UNITS
    ):
        choices = [
            name,
            f"{name}_{level_type}",
            *(f"{name}_{level_type}_{n}" for n in range(2, len(groups) + 2)),
        ]
        variables[next(choice for choice in choices if choice not in variables)] = group
    return variables


def _level_dimension(level_type: str, levels: list[float], coordinates: dict[str, Any]) -> str:
    """Return the first dimension of a level type that holds `levels`, adding it to `coordinates` if new."""
    for name in (level_type, *(f"{level_type}{number}" for number in range(1, len(coordinates) + 1))):
        if name not in coordinates:
            units = _UPPER_AIR_UNITS.get(level_type, "m" if level_type.startswith("height") else "1")
            coordinates[name] = (name, levels, {"long_name": level_type, "units": units})
        if set(levels) <= set(coordinates[name][1]):
            break
    return name


class _LazyValues(xr.backends.BackendArray):
    """One variable's values, decoded on demand from a table of its messages. A gap reads as NaN."""

    def __init__(self, messages: GribMessages, table: Array, plane: tuple[int, ...]) -> None:
        self._messages, self._table = messages, table
        self.shape = (*table.shape, *plane)
        self.dtype = np.dtype(np.float32)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        selected = self._table[*key[:-2], ...]
        values = np.full((*selected.shape, *self.shape[-2:]), np.nan, self.dtype)
        for index, message in np.ndenumerate(selected):
            if message is not None:
                values[index] = self._messages.decode(message)
        return values[..., *key[-2:]]
