"""A method, a B, a linear model, a model and an operator, as a researcher would write them outside the
package.
"""

from dataclasses import dataclass

import autograd.numpy
import numpy as np

import cycler_da


class DirectSolve(cycler_da.Method):
    """The best linear unbiased estimate, by dense algebra."""

    def analyse(self, problem):
        observe = problem.observation_operator @ problem.covariance_root
        rows = np.array([observe.adjoint(unit) for unit in np.eye(problem.values.size)])
        weights = np.linalg.solve(rows @ rows.T + np.diag(problem.errors**2), problem.innovations)
        return problem.background + problem.covariance_root.apply(weights @ rows)


class Transform(cycler_da.Method):
    """The ensemble transform Kalman filter, with no localisation."""

    def analyse(self, problem):
        members, count = problem.members, len(problem.members)
        mean = problem.member_equivalents.mean(axis=0)
        spread = (problem.member_equivalents - mean) / problem.errors
        values, vectors = np.linalg.eigh((count - 1) * np.eye(count) + spread @ spread.T)
        weights = vectors / values @ vectors.T @ spread @ ((problem.values - mean) / problem.errors)
        transform = weights + vectors * np.sqrt((count - 1) / values) @ vectors.T
        return members.mean(axis=0) + transform @ (members - members.mean(axis=0))


class Misshapen(cycler_da.Method):
    def analyse(self, problem):
        return problem.background[1:]


@dataclass
class Gaussian(cycler_da.Covariance):
    deviation: float = 1.0
    length_km: float = 500.0

    def square_root(self, layout, background):
        places = zip(layout.latitude, layout.longitude, strict=True)
        distances = np.array([layout.distances(layout.latitude, layout.longitude, place) for place in places])
        values, vectors = np.linalg.eigh(np.exp(-0.5 * (distances / 1e3 / self.length_km) ** 2))
        levels = np.eye(layout.size // layout.latitude.size)
        return self.deviation * np.kron(levels, vectors * np.sqrt(values.clip(0)))


class Drift(cycler_da.Model):
    """Every field moves east by a point an hour. It has no adjoint."""

    def forecast(self, fields, seconds):
        return {"t": np.roll(fields["t"], round(seconds / 3600), -1)}


@dataclass
class Shift(cycler_da.LinearModel):
    """The tangent of `Drift`, on a grid with so many `columns`."""

    columns: int
    sign: int = -1  # Of the adjoint's shift.

    def linearise(self, layout, state, start, end):
        points = round((end - start).total_seconds() / 3600)

        def roll(count):
            return lambda vector: np.roll(vector.reshape(-1, self.columns), count, -1).ravel()

        return cycler_da.LinearOperator((layout.size, layout.size), roll(points), roll(self.sign * points))


class Radiance(cycler_da.ObservationOperator):
    inputs = ("air_temperature",)

    def forward(self, inputs):
        return 5.67e-8 * autograd.numpy.power(inputs["air_temperature"], 4)
