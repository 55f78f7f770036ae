"""The model of the observations' bias: b = P β, with coefficients β for each group of values.

β is carried from cycle to cycle, and has the error covariance Bβ, which is diagonal (Dee 2005).
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cycler_da.core.arrays import Array, Indices, Mask
from cycler_da.core.compute.groups import group_numbers, split_by_group
from cycler_da.core.errors import InputError
from cycler_da.core.state.space import Trajectory
from cycler_da.core.variables import WINDS
from cycler_da.observations.bias.options import PREDICTORS, BiasOptions, BiasRule
from cycler_da.observations.bias.predictors import predictors
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations, rows_by_name

_FEWEST = 100  # A cycle's observations count as at least so many, lest a few should move the coefficients.
_OUTDATED = 5  # The factor by which carried coefficients may fit worse than new ones.
_GROUPS, _COEFFICIENTS = KEPT = ("bias_groups", "bias_coefficients")  # Their names in a restart.


class Group(NamedTuple):
    type: str
    station: str
    variable: str
    channel: int | None


Coefficients = dict[Group, Array]


class BiasModel:
    """For one table. `known` are the coefficients that earlier cycles found."""

    def __init__(
        self, options: BiasOptions, known: Coefficients, observer: Observer, background: Trajectory
    ) -> None:
        self._options, self._known, table = options, known, observer.observations
        self.groups: dict[Group, Indices] = {}
        wanted = []
        for rule, rows in _ruled(options, table):
            by_station = (
                ~np.isnan(table.column("channel")[rows]) if rule.by_station is None else rule.by_station
            )
            self.groups |= _grouped(table, rows, np.broadcast_to(by_station, rows.shape))
            wanted.append((rows, np.isin(PREDICTORS, rule.predictors)))
        self._predictors = np.zeros((len(table), len(PREDICTORS)))
        columns = observer.columns(background) if wanted else np.empty(0)
        for rows, chosen in wanted:
            self._predictors[rows] = chosen * predictors(observer.air(columns, rows))

    def first_guess(self, innovations: Array, errors: Array, sound: Mask) -> Coefficients:
        """A new group starts from its median innovation, or the background check might refuse all of it."""
        guess = dict(self._known)
        for group, rows in self.groups.items():
            if group not in guess and (own := innovations[rows[sound[rows]]]).size:
                trust = own.size / (own.size + _FEWEST / 10)
                constant = trust * (median := np.median(own))
                if _is_wide(group, own.size):  # Then what is left over must pass the background check.
                    constant = np.clip(
                        constant, *(median + 2 * np.median(errors[rows[sound[rows]]]) * np.array([-1, 1]))
                    )
                guess[group] = constant * np.eye(len(PREDICTORS))[0]
        return guess

    def outdated(self, departures: Array, errors: Array, sound: Mask) -> list[Group]:
        """The groups whose carried coefficients fit the uncorrected `departures` far worse than none do.

        Such coefficients would never recover, since the background check rejects the values that they spoil.
        """
        found = []
        for group in (group for group in self.groups if group in self._known):
            if (rows := self.groups[group][sound[self.groups[group]]]).size:
                raw = departures[rows] / errors[rows]
                corrected = np.median(
                    np.abs(raw - self._predictors[rows] @ self._known[group] / errors[rows])
                )
                afresh = np.median(np.abs(raw - np.median(raw) * _is_wide(group, rows.size)))
                found += [group] * bool(corrected > _OUTDATED * max(afresh, 1))
        return found

    def of(self, coefficients: Coefficients) -> Array:
        bias = np.zeros(len(self._predictors))
        for group in self.groups.keys() & coefficients.keys():
            bias[self.groups[group]] = self._predictors[self.groups[group]] @ coefficients[group]
        return bias

    def square_root(self, errors: Array) -> scipy.sparse.csr_array | None:
        """P Bβ^½, if all the table's values are used."""
        if not self.groups:
            return None
        blocks = [
            self._predictors[rows] * self._error(group, errors[rows]) for group, rows in self.groups.items()
        ]
        whole = scipy.sparse.block_diag([block[:, block.any(axis=0)] for block in blocks], format="coo")
        rows = np.concatenate(list(self.groups.values()))[whole.row]
        return scipy.sparse.csr_array((whole.data, (rows, whole.col)), (errors.size, whole.shape[1]))

    def analysed(self, guess: Coefficients, residuals: Array, errors: Array, weights: Array) -> Coefficients:
        """The β that minimises the cost at the analysed state. `residuals` are less the guess's bias."""
        found = dict(guess)
        for group, rows in self.groups.items():
            if (rows := rows[(weights[rows] > 0) & np.isfinite(residuals[rows])]).size and group in guess:
                weighted = self._predictors[rows].T * weights[rows] / errors[rows] ** 2
                prior = np.eye(len(PREDICTORS)) / self._error(group, errors[rows]) ** 2
                change = np.linalg.solve(
                    prior + weighted @ self._predictors[rows], weighted @ residuals[rows]
                )
                found[group] = guess[group] + change
        return found

    def _error(self, group: Group, errors: Array) -> float:
        if group not in self._known:
            return self._options.first_error * float(np.median(errors))
        return float(np.median(errors) / np.sqrt(self._options.inertia * max(errors.size, _FEWEST)))


def _is_wide(group: Group, count: int) -> bool:
    """Whether its median innovation is a bias. At a single station, it may be the background's error."""
    return count >= (_FEWEST if group.channel is None else _FEWEST / 10)


def _ruled(options: BiasOptions, table: Observations) -> list[tuple[BiasRule, Indices]]:
    found, is_radiance = [], table.of_variable("brightness_temperature")
    for kind, rows in rows_by_name(
        table.type, options.enabled & (is_radiance | table.of_type(*options.types))
    ):
        rule = options.types.get(kind, BiasRule())
        names = [own for name in rule.variables for own in (WINDS if name == "wind" else [name])]
        rows = rows[table.of_variable(*names)[rows]] if names else rows
        if (
            rule.enabled
            and (rows := rows[~np.isin(table.column("channel")[rows], rule.anchor_channels)]).size
        ):
            found.append((rule, rows))
    return found


def _grouped(table: Observations, rows: Indices, by_station: Mask) -> dict[Group, Indices]:
    channel = np.where(np.isfinite(own := table.column("channel")[rows]), own.round(), np.nan)
    numbers = group_numbers(
        np.where(by_station, table.station.codes[rows], -1), table.variable.codes[rows], channel
    )
    groups = {}
    for within in split_by_group(numbers):
        first, row = within[0], rows[within[0]]
        station, number = table.station[row] if by_station[first] else "", channel[first]
        groups[
            Group(table.type[row], station, table.variable[row], None if np.isnan(number) else int(number))
        ] = rows[within]
    return groups


def as_memory(coefficients: Coefficients) -> dict[str, Array]:
    if not coefficients:
        return {}
    names = np.array([json.dumps(group) for group in coefficients], object)
    return {_GROUPS: names, _COEFFICIENTS: np.array(list(coefficients.values()))}


def as_records(coefficients: Coefficients) -> list[dict[str, Any]]:
    return [
        group._asdict() | {"coefficients": dict(zip(PREDICTORS, own.tolist(), strict=True))}
        for group, own in coefficients.items()
    ]


def known_coefficients(options: BiasOptions, memory: Mapping[str, Array]) -> Coefficients:
    carried = zip(memory.get(_GROUPS, ()), memory.get(_COEFFICIENTS, ()), strict=True)
    known = {Group(*json.loads(name)): np.pad(own, (0, len(PREDICTORS) - own.size)) for name, own in carried}
    return known or (read_coefficients(options.initial) if options.initial else {})


def read_coefficients(path: Path) -> Coefficients:
    try:
        found = {
            Group(*(own[key] for key in Group._fields)): np.array(
                [float(own["coefficients"].get(name, 0)) for name in PREDICTORS]
            )
            for own in json.loads(path.read_bytes())["bias_correction"]
        }
        if all(np.isfinite(own).all() for own in found.values()):
            return found
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); correct bias_correction.initial"
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        f"{path}: has no sound bias coefficients; give the summary.json of an analysis with them"
    )
