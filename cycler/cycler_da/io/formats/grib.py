"""A GRIB file as a dataset with cfgrib's names, and the same messages with new values."""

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
_MOST_KEPT = 200_000_000  # Bytes of decoded values.
_STACKED = {"isobaricInhPa": "hPa", "hybrid": "1"}  # These keep their dimension even with one level.
_REGULAR = ("regular_ll", "regular_gg")
_OF_PARAMETER = {
    "long_name": "name",
    "units": "units",
    "standard_name": "cfName",
    "GRIB_shortName": "shortName",
    "GRIB_paramId": "paramId",
}


class Message(NamedTuple):
    content: bytes
    name: str
    level_type: str
    level: float
    time: datetime
    member: int
    grid: str
    attributes: dict[str, Any]
    start: datetime  # Of its forecast.


class Messages:
    """Each value is decoded only when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path, self._codes = path, extras.eccodes(path, "GRIB")
        self._parameters: dict[tuple[int, int], tuple[str, dict[str, Any]]] = {}
        self._decoded: dict[int, Array] = {}
        messages = self._read()
        grids = [message.grid for message in messages]
        main = max(grids, key=grids.count)
        if others := len(grids) - grids.count(main):
            log.warning("%s: %d messages are on other grids, and are left out of the NetCDF", path, others)
        self._all, messages = messages, [message for message in messages if message.grid == main]
        self._times = sorted({message.time for message in messages})
        self.starts = sorted({(message.time, message.start) for message in messages})
        # By id: a message's variable, and where in it.
        self._places: dict[int, tuple[str, tuple[int, ...]]] = {}
        with self._handle(messages[0]) as handle:
            self._plane, coordinates = self._read_grid(handle)
        self.dataset = self._assemble(messages, coordinates)

    def write(self, path: Path, selection: Selection, changes: Changes) -> None:
        time = self._times[selection.get("time", slice(None))][0]
        with path.open("wb") as file:
            for message in self._all:
                name, at = self._places.get(id(message), ("", ()))
                if message.time == time:
                    if name in changes:
                        file.write(self._encode(message, changes[name].values[0, *at[1:]]))
                    else:
                        file.write(message.content)

    def decode(self, message: Message) -> Array:
        """The first to be read are kept, since a field is read to be analysed, changed and written."""
        if (values := self._decoded.get(id(message))) is None:
            with self._handle(message) as handle:
                self._codes.codes_set(handle, "missingValue", _MISSING)
                values = self._codes.codes_get_values(handle)
                values = self._as_rows(handle, np.where(values == _MISSING, np.nan, values)).astype(
                    np.float32
                )
            if len(self._decoded) * values.nbytes < _MOST_KEPT:
                self._decoded[id(message)] = values
        return values

    def _encode(self, message: Message, values: Array) -> bytes:
        codes = self._codes
        if np.array_equal(values, self.decode(message), equal_nan=True):
            return message.content
        with self._handle(message) as handle:
            flat = np.empty(values.size)
            flat[self._as_rows(handle, np.arange(values.size))] = values
            codes.codes_set(handle, "missingValue", _MISSING)
            # The background's few bits would round a small increment away.
            codes.codes_set(handle, "packingType", "grid_simple")
            codes.codes_set(handle, "decimalScaleFactor", 0)
            codes.codes_set(handle, "bitsPerValue", max(16, codes.codes_get(handle, "bitsPerValue")))
            codes.codes_set(handle, "bitmapPresent", int(np.isnan(flat).any()))
            codes.codes_set_values(handle, np.nan_to_num(flat, nan=_MISSING))
            return codes.codes_get_message(handle)

    @contextmanager
    def _handle(self, message: Message) -> Iterator[Any]:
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

    def _read(self) -> list[Message]:
        codes, messages = self._codes, []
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

    def _describe(self, handle: Any) -> Message:
        get = partial(self._get, handle)
        level_type, level = get("typeOfLevel"), get("level", 0, float)
        if level_type == "isobaricInPa":
            level_type, level = "isobaricInhPa", level / 100
        # ecCodes searches its tables afresh for each of a parameter's names.
        if (parameter := (get("edition"), get("paramId"))) not in self._parameters:
            self._parameters[parameter] = (
                get("cfVarName", "unknown"),
                {attribute: get(key) for attribute, key in _OF_PARAMETER.items()},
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
        return Message(content, name, level_type, level, time, get("number", 0, int), grid, attributes, start)

    def _as_rows(self, handle: Any, values: Array) -> Array:
        columns, rows = self._get(handle, "Ni"), self._get(handle, "Nj")
        if self._get(handle, "jPointsAreConsecutive"):
            return values.reshape(columns, rows).T
        values = values.reshape(rows, columns).copy()
        if self._get(handle, "alternativeRowScanning"):
            values[1::2] = values[1::2, ::-1]
        return values

    def _read_grid(self, handle: Any) -> tuple[dict[str, int], dict[str, Any]]:
        kind, columns, rows = (self._get(handle, key, 0) for key in ("gridType", "Ni", "Nj"))
        if columns * rows != self._get(handle, "numberOfDataPoints"):
            raise InputError(
                f"{self._path}: its grid, {kind}, has no rows and columns; ask for it on a regular grid, or "
                "convert it, as with `cdo setgridtype,regular`"
            )
        latitude, longitude = (
            self._as_rows(handle, self._codes.codes_get_array(handle, key))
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

    def _assemble(self, messages: list[Message], coordinates: dict[str, Any]) -> xr.Dataset:
        times = np.array(self._times, "datetime64[ns]")
        coordinates["time"] = xr.Variable("time", times, {"standard_name": "time"}, dict(TIME_ENCODING))
        shared_axes: dict[str, list[Any]] = {"time": self._times}
        members = sorted({message.member for message in messages})
        if len(members) > 1:
            shared_axes["number"] = members
            coordinates["number"] = ("number", members, {"standard_name": "realization", "units": "1"})
        variables = {}
        for name, own in _by_variable(messages).items():
            level_type = own[0].level_type
            levels = sorted({message.level for message in own})
            axes = dict(shared_axes)
            # ECMWF's orography and ln ps stand on model level 1 in name only.
            is_surface = level_type == "hybrid" and levels == [1] and own[0].name in ("z", "lnsp")
            if not is_surface and (
                level_type in _STACKED
                or len(levels) > 1
                or (level_type == "heightAboveGround" and levels[0] > 10)
            ):
                dim = _level_dimension(level_type, levels, coordinates)
                axes[dim] = list(coordinates[dim][1])
            table = np.full([len(values) for values in axes.values()], None, object)
            for message in own:
                keys = {"time": message.time, "number": message.member}
                at = tuple(values.index(keys.get(dim, message.level)) for dim, values in axes.items())
                table[at], self._places[id(message)] = message, (name, at)
            lazy = indexing.LazilyIndexedArray(_Values(self, table, tuple(self._plane.values())))
            variables[name] = xr.Variable(
                (*axes, *self._plane), lazy, own[0].attributes, {"zlib": True, "complevel": 1}
            )
        return xr.Dataset(variables, coordinates)


def _by_variable(messages: list[Message]) -> dict[str, list[Message]]:
    """A name that kinds of level share goes to pressure or model levels; the others add their kind."""
    groups: dict[tuple[Any, ...], list[Message]] = defaultdict(list)
    seen: dict[tuple[Any, ...], int] = defaultdict(int)
    for message in messages:
        kind = (message.name, message.level_type, message.attributes.get("GRIB_stepType"))
        # Fields that ecCodes has no name for are told apart by their order alone.
        seen[place := (*kind, message.level, message.time, message.member)] += 1
        groups[*kind, seen[place]].append(message)
    named: dict[str, list[Message]] = {}
    for (name, level_type, *_), own in sorted(groups.items(), key=lambda item: item[0][1] not in _STACKED):
        choices = [
            name,
            f"{name}_{level_type}",
            *(f"{name}_{level_type}_{n}" for n in range(2, len(groups) + 2)),
        ]
        named[next(choice for choice in choices if choice not in named)] = own
    return named


def _level_dimension(level_type: str, levels: list[float], coordinates: dict[str, Any]) -> str:
    """The first dimension of this kind that holds these levels, which is made if there is none."""
    for name in (level_type, *(f"{level_type}{number}" for number in range(1, len(coordinates) + 1))):
        if name not in coordinates:
            units = _STACKED.get(level_type, "m" if level_type.startswith("height") else "1")
            coordinates[name] = (name, levels, {"long_name": level_type, "units": units})
        if set(levels) <= set(coordinates[name][1]):
            break
    return name


class _Values(xr.backends.BackendArray):
    """One variable's values, from a table of its messages. NaN where the table has none."""

    def __init__(self, messages: Messages, table: Array, plane: tuple[int, ...]) -> None:
        self._messages, self._table = messages, table
        self.shape, self.dtype = (*table.shape, *plane), np.dtype(np.float32)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        chosen = self._table[*key[:-2], ...]
        values = np.full((*chosen.shape, *self.shape[-2:]), np.nan, self.dtype)
        for at, message in np.ndenumerate(chosen):
            if message is not None:
                values[at] = self._messages.decode(message)
        return values[..., *key[-2:]]
