"""Models and observation operators as a user would write them."""

import numpy as np


class Drift:
    """Temperature moves along the last axis at one point an hour, and drives the wind. A tracer decays."""

    def __init__(self, rate=0.01):
        self.rate = rate

    def forecast(self, fields, seconds):
        hours = round(seconds / 3600)
        result = {
            "t": np.roll(fields["t"], hours, -1),
            "u": fields["u"] + self.rate * hours * np.sin(fields["t"]),
        }
        return result | ({"dust": fields["dust"] * 0.5 ** (hours / 6)} if "dust" in fields else {})

    def tangent(self, fields, changes, seconds):
        hours = round(seconds / 3600)
        driven = self.rate * hours * np.cos(fields["t"]) * changes["t"]
        return {"t": np.roll(changes["t"], hours, -1), "u": changes["u"] + driven}

    def adjoint(self, fields, gradients, seconds):
        hours = round(seconds / 3600)
        driven = self.rate * hours * np.cos(fields["t"]) * gradients["u"]
        return {"t": np.roll(gradients["t"], -hours, -1) + driven, "u": gradients["u"]}


class WrongAdjoint(Drift):
    def adjoint(self, fields, gradients, seconds):
        return {"t": gradients["t"], "u": gradients["u"]}


class Clock:
    """Warms by the hour of the day at which each step starts."""

    def setup(self, dataset):
        self.latitude = dataset.lat.values[:, None]

    def forecast(self, fields, seconds, start):
        return {"t": fields["t"] + 0.01 * start.hour * (self.latitude > 50)}


def explodes(fields, seconds):
    return {"t": fields["t"] * np.inf}


def crashes(fields, seconds):
    return {"t": fields["temperature"]}


def misshapen(fields, seconds):
    return {"t": fields["t"][0]}


class Thickness:
    """The mean temperature of the levels, squared over a constant."""

    inputs = ("air_temperature_profile",)

    def forward(self, inputs):
        return inputs["air_temperature_profile"].mean(axis=0) ** 2 / 250

    def adjoint(self, inputs, gradient):
        profile = inputs["air_temperature_profile"]
        return {
            "air_temperature_profile": np.ones_like(profile)
            * gradient
            * profile.mean(axis=0)
            / 125
            / len(profile)
        }


def potential_temperature(inputs):
    return inputs["air_temperature"] * (1e5 / inputs["pressure"]) ** (2 / 7)


potential_temperature.inputs = ("air_temperature", "pressure")
