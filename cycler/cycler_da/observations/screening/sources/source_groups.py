"""Splitting a window's observations into the groups that can go wrong as a whole."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers, split_by_group
from cycler_da.core.variables import WIND_COMPONENTS
from cycler_da.observations.screening.sources.signatures import FEWEST_SITES, GroupSample
from cycler_da.observations.table import Observations, Origin

_SAMPLED_VALUES = 3000


@dataclass(frozen=True)
class Departures:
    """A window's observations beside the background. `sound` marks those that have passed the screening."""

    table: Observations
    background: Array  # The equivalents, with the bias correction.
    bias_correction: Array
    errors: Array
    pressure: Array
    sound: Mask

    def sample(self, variable: str, rows: Indices) -> GroupSample:
        """Of the sound rows among these. A fixed draw keeps the cost small, and a restart exact."""
        table, rows = self.table, rows[self.sound[rows]]
        if rows.size > _SAMPLED_VALUES:
            rows = rows[np.sort(np.random.default_rng(0).choice(rows.size, _SAMPLED_VALUES, replace=False))]
        northward = (
            table.variable.categories.get_indexer([WIND_COMPONENTS[1]])[0] if variable == "wind" else -1
        )
        return GroupSample(
            variable,
            table.value[rows],
            self.background[rows],
            self.errors[rows],
            table.latitude[rows],
            table.longitude[rows],
            np.nan_to_num(np.log(self.pressure[rows] / 1e5)) * ~table.at_surface[rows],
            table.variable.codes[rows] == northward,
            table.value[table.partner[rows]],
        )


@dataclass(frozen=True, eq=False)
class SourceGroup:
    """The values of one source, type, variable and channel. A wind's two components are one variable.

    A source of several files has a group for each file that is large enough to judge, and one for the rest.
    """

    departures: Departures
    rows: Indices
    origin: Origin
    type: str
    variable: str
    channel: str  # With its satellite, or empty.
    is_part: bool  # Whether other files of the source hold more of the same.

    @property
    def key(self) -> str:
        """Its name in the running statistics."""
        return "|".join([self.origin.source, self.type, self.variable, self.channel])

    @functools.cached_property
    def sample(self) -> GroupSample:
        return self.departures.sample(self.variable, self.rows)

    @functools.cached_property
    def can_be_judged(self) -> bool:
        return bool(self.departures.sound[self.rows].any()) and self.sample.sites >= FEWEST_SITES

    @property
    def is_bias_corrected(self) -> bool:
        return bool(self.departures.bias_correction[self.rows].any())


def source_groups(departures: Departures, selected: Mask) -> Iterator[SourceGroup]:
    table, channels = departures.table, departures.table.column("channel").round()
    variables = np.array(["wind" if name in WIND_COMPONENTS else name for name in table.variable.categories])
    variable_numbers = group_numbers(variables.astype(object))
    for _, kind, rows in by_source_and_type(table, selected):
        satellites = np.where(np.isnan(channels[rows]), -1, table.station.codes[rows])
        numbers = group_numbers(variable_numbers[table.variable.codes[rows]], channels[rows], satellites)
        for members in split_by_group(numbers):
            first, parts = rows[members[0]], list(by_file(table, rows[members]))
            variable, channel = str(variables[table.variable.codes[first]]), ""
            if np.isfinite(channels[first]):
                channel = f"channel {channels[first]:.0f} of {table.station[first]}".removesuffix(" of ")
            for origin, part in parts:
                yield SourceGroup(departures, part, origin, kind, variable, channel, len(parts) > 1)


def by_source_and_type(table: Observations, selected: Mask) -> Iterator[tuple[str, str, Indices]]:
    """Each source's name and each type in it, with the selected rows that have both."""
    rows, sources = np.flatnonzero(selected), np.array([origin.source for origin in table.origins], object)
    for members in split_by_group(
        group_numbers(group_numbers(sources)[table.origin[rows]], table.type.codes[rows])
    ):
        first = rows[members[0]]
        yield sources[table.origin[first]], table.type[first], rows[members]


def by_file(table: Observations, rows: Indices) -> Iterator[tuple[Origin, Indices]]:
    """The rows of one source, file by file. Files of few sites, such as one station, are pooled."""
    parts = [rows[members] for members in split_by_group(group_numbers(table.origin[rows]))]
    small = []
    for part in parts:
        if len(parts) == 1 or np.unique(table.site[part]).size >= FEWEST_SITES:
            yield table.origins[table.origin[part[0]]], part
        else:
            small.append(part)
    if small:
        origin = table.origins[table.origin[small[0][0]]]
        yield origin._replace(file="") if small[1:] else origin, np.concatenate(small)
