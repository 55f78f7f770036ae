"""Variational bias correction (VarBC; Dee 2005).

The bias is b = P β, where P holds the predictors and each group of observations has its coefficients β. β is
carried from cycle to cycle, and its background-error covariance Bβ is diagonal.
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
from cycler_da.observations.bias.options import PREDICTORS, BiasOptions, BiasRule
from cycler_da.observations.bias.predictors import predictors
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations, rows_by_name

# A group counts as at least this many observations, so that a few cannot move its coefficients far.
_MIN_SAMPLE = 100
_OUTDATED = 5  # Carried coefficients are dropped if they fit worse than new ones by this factor.
_GROUPS, _COEFFICIENTS = KEPT = ("bias_groups", "bias_coefficients")  # Their names in a restart.


class BiasGroup(NamedTuple):
    """The observations that share bias coefficients. `station` is empty if all stations share them."""

    type: str
    station: str
    variable: str
    channel: int | None


Coefficients = dict[BiasGroup, Array]


class BiasModel:
    """The bias model of one table of observations. `carried` are the coefficients from earlier cycles."""

    def __init__(
        self, options: BiasOptions, carried: Coefficients, observer: Observer, background: Trajectory
    ) -> None:
        self._options, self._carried = options, carried
        table = observer.observations
        rules = _rows_by_rule(options, table)
        columns = observer.columns(background) if rules else np.empty(0)
        self.groups: dict[BiasGroup, Indices] = {}
        self._predictors = np.zeros((len(table), len(PREDICTORS)))
        for rule, rows in rules:
            self.groups |= _rows_by_group(table, rows, rule)
            is_chosen = np.isin(PREDICTORS, rule.predictors)
            self._predictors[rows] = is_chosen * predictors(observer.air(columns, rows))

    def first_guess(self, innovations: Array, errors: Array, accepted: Mask) -> Coefficients:
        """Return the background coefficients: the carried ones, and a constant for each new group.

        A new group starts from its median innovation, or the background check might reject all of it.
        """
        guess = dict(self._carried)
        for group, rows in self.groups.items():
            rows = rows[accepted[rows]]
            if group not in guess and rows.size:
                median = np.median(innovations[rows])
                constant = rows.size / (rows.size + _MIN_SAMPLE / 10) * median
                if _is_well_sampled(group, rows.size):
                    # The bias that is left must be small enough to pass the background check.
                    margin = 2 * np.median(errors[rows])
                    constant = np.clip(constant, median - margin, median + margin)
                guess[group] = constant * np.eye(len(PREDICTORS))[0]
        return guess

    def outdated(self, departures: Array, errors: Array, accepted: Mask) -> list[BiasGroup]:
        """List the groups whose carried coefficients fit the raw `departures` far worse than new ones.

        Such coefficients would never recover, since the background check rejects the values that they spoil.
        """
        outdated = []
        for group, rows in self.groups.items():
            rows = rows[accepted[rows]]
            if group in self._carried and rows.size:
                raw = departures[rows] / errors[rows]
                bias = self._predictors[rows] @ self._carried[group] / errors[rows]
                misfit_afresh = np.median(np.abs(raw - np.median(raw) * _is_well_sampled(group, rows.size)))
                if np.median(np.abs(raw - bias)) > _OUTDATED * max(misfit_afresh, 1):
                    outdated.append(group)
        return outdated

    def of(self, coefficients: Coefficients) -> Array:
        """Return the bias P β of each observation, which is zero where its group has no coefficients."""
        bias = np.zeros(len(self._predictors))
        for group in self.groups.keys() & coefficients.keys():
            bias[self.groups[group]] = self._predictors[self.groups[group]] @ coefficients[group]
        return bias

    def square_root(self, errors: Array) -> scipy.sparse.csr_array | None:
        """Return P Bβ^½ of the table, as (observation, coefficient), or None if nothing is corrected."""
        if not self.groups:
            return None
        blocks = [
            self._predictors[rows] * self._prior_error(group, errors[rows])
            for group, rows in self.groups.items()
        ]
        whole = scipy.sparse.block_diag([block[:, block.any(axis=0)] for block in blocks], format="coo")
        rows = np.concatenate(list(self.groups.values()))[whole.row]
        return scipy.sparse.csr_array((whole.data, (rows, whole.col)), (errors.size, whole.shape[1]))

    def analysed(self, guess: Coefficients, residuals: Array, errors: Array, weights: Array) -> Coefficients:
        """Return the β that minimises the cost function, with the state held at the analysis.

        `residuals` are y − H(xa) less the bias of `guess`, and `weights` are the observations' VarQC weights.
        """
        analysis = dict(guess)
        for group, rows in self.groups.items():
            rows = rows[(weights[rows] > 0) & np.isfinite(residuals[rows])]
            if rows.size and group in guess:
                weighted = self._predictors[rows].T * weights[rows] / errors[rows] ** 2
                precision = np.eye(len(PREDICTORS)) / self._prior_error(group, errors[rows]) ** 2
                increment = np.linalg.solve(
                    precision + weighted @ self._predictors[rows], weighted @ residuals[rows]
                )
                analysis[group] = guess[group] + increment
        return analysis

    def _prior_error(self, group: BiasGroup, errors: Array) -> float:
        """Return the background-error standard deviation of a group's coefficients, from the group's σo."""
        if group not in self._carried:
            return self._options.first_error * float(np.median(errors))
        return float(np.median(errors) / np.sqrt(self._options.inertia * max(errors.size, _MIN_SAMPLE)))


def _is_well_sampled(group: BiasGroup, count: int) -> bool:
    """Tell whether a group's median innovation is a bias. At one station, it may be background error."""
    return count >= (_MIN_SAMPLE if group.channel is None else _MIN_SAMPLE / 10)


def _rows_by_rule(options: BiasOptions, table: Observations) -> list[tuple[BiasRule, Indices]]:
    """Pair the rule of each corrected observation type with the rows that it corrects."""
    is_corrected = table.of_variable("brightness_temperature") | table.of_type(*options.types)
    rules = []
    for kind, rows in rows_by_name(table.type, options.enabled & is_corrected):
        rule = options.types.get(kind, BiasRule())
        is_anchor = np.isin(table.column("channel")[rows], rule.anchor_channels)
        rows = rows[table.of_configured_variables(rule.variables)[rows] & ~is_anchor]
        if rule.enabled and rows.size:
            rules.append((rule, rows))
    return rules


def _rows_by_group(table: Observations, rows: Indices, rule: BiasRule) -> dict[BiasGroup, Indices]:
    """Split one type's rows by variable and channel, and by station where the rule asks for that."""
    channel = table.column("channel")[rows]
    by_station = ~np.isnan(channel) if rule.by_station is None else np.full(rows.size, rule.by_station)
    channel = np.where(np.isfinite(channel), channel.round(), np.nan)
    stations = np.where(by_station, table.station.codes[rows], -1)
    groups = {}
    for members in split_by_group(group_numbers(stations, table.variable.codes[rows], channel)):
        first, row = members[0], rows[members[0]]
        station = table.station[row] if by_station[first] else ""
        number = None if np.isnan(channel[first]) else int(channel[first])
        groups[BiasGroup(table.type[row], station, table.variable[row], number)] = rows[members]
    return groups


def as_restart(coefficients: Coefficients) -> dict[str, Array]:
    """Convert coefficients to the arrays that a restart stores."""
    if not coefficients:
        return {}
    names = np.array([json.dumps(group) for group in coefficients], object)
    return {_GROUPS: names, _COEFFICIENTS: np.array(list(coefficients.values()))}


def as_records(coefficients: Coefficients) -> list[dict[str, Any]]:
    """Convert coefficients to the records that summary.json stores."""
    return [
        group._asdict() | {"coefficients": dict(zip(PREDICTORS, beta.tolist(), strict=True))}
        for group, beta in coefficients.items()
    ]


def carried_coefficients(options: BiasOptions, memory: Mapping[str, Array]) -> Coefficients:
    """Return the coefficients in a restart's `memory`, or else those of `bias_correction.initial`, if any."""
    stored = zip(memory.get(_GROUPS, ()), memory.get(_COEFFICIENTS, ()), strict=True)
    carried = {
        BiasGroup(*json.loads(name)): np.pad(beta, (0, len(PREDICTORS) - beta.size)) for name, beta in stored
    }
    return carried or (read_coefficients(options.initial) if options.initial else {})


def read_coefficients(path: Path) -> Coefficients:
    """Read the coefficients in a summary.json, or raise `InputError`."""
    try:
        coefficients = {
            BiasGroup(*(record[key] for key in BiasGroup._fields)): np.array(
                [float(record["coefficients"].get(name, 0)) for name in PREDICTORS]
            )
            for record in json.loads(path.read_bytes())["bias_correction"]
        }
        if all(np.isfinite(beta).all() for beta in coefficients.values()):
            return coefficients
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); correct bias_correction.initial"
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        f"{path}: has no sound bias coefficients; give the summary.json of an analysis with them"
    )
