"""The six AFGL atmospheres, and their brightness temperatures by pyrtlib, which only tests may use."""

import functools
import itertools
import warnings

import numpy as np
from pyrtlib.absorption_model import O2AbsModel
from pyrtlib.climatology import AtmosphericProfiles
from pyrtlib.tb_spectrum import TbCloudRTE
from pyrtlib.utils import mr2rh

from cycler_da.core.constants import EPSILON, GRAVITY, LAPSE_EXPONENT, R_DRY
from cycler_da.core.thermodynamics import virtual_temperature
from cycler_da.observations.operators.radiative_transfer.column import RadiativeColumn

NAMES = ("tropical", "midlatitude summer", "midlatitude winter", "subarctic summer", "subarctic winter", "US")


@functools.cache
def atmosphere(name, parts=1):
    """Pressure, temperature and specific humidity from 70 km down, each layer split into `parts`."""
    height, hpa, _, temperature, ppmv = AtmosphericProfiles.gl_atm(NAMES.index(name))
    ratio, count = 1e-6 * EPSILON * ppmv[:, AtmosphericProfiles.H2O], np.sum(height <= 70)
    places = np.linspace(count - 1, 0, parts * (count - 1) + 1)
    fields = np.log(100 * hpa), temperature, np.log(ratio / (1 + ratio))
    log_pressure, temperature, log_humidity = (np.interp(places, np.arange(height.size), x) for x in fields)
    return np.exp(log_pressure), temperature, np.exp(log_humidity)


def column(name, count=1, sigma=None):
    """Copies of an atmosphere on its own levels, or sampled at a model's."""
    pressure, temperature, humidity = atmosphere(name)
    own = pressure / pressure[-1]
    levels = np.r_[own[:-1], 0.9999] if sigma is None else sigma
    sampled = [np.interp(np.log(levels), np.log(own), x) for x in (temperature, np.log(humidity))]
    ground = temperature[-1] if sigma is None else sampled[0][-1] * sigma[-1] ** -LAPSE_EXPONENT
    fields = np.tile(sampled[0][:, None], count), np.tile(np.exp(sampled[1])[:, None], count)
    return RadiativeColumn.from_model(
        levels, np.full(count, np.log(pressure[-1])), *fields, np.full(count, ground)
    )


def passband(channel, samples):
    """Evenly spread frequencies, which owe nothing to the operator's own quadrature."""
    sides = itertools.product(*((-offset, offset) for offset in channel.offsets))
    across = channel.width * ((np.arange(samples) + 0.5) / samples - 0.5)
    return np.concatenate([channel.centre + sum(offsets) + across for offsets in sides])


def reference(name, frequencies, zeniths, emissivity, parts, oxygen):
    """Brightness temperatures (zenith, frequency), with the named model of oxygen and R98's water vapour.

    pyrtlib reflects no sky when it looks down, so its views of a black surface and of the sky are combined.
    """
    pressure, temperature, humidity = (field[::-1] for field in atmosphere(name, parts))
    virtual = virtual_temperature(temperature, humidity)
    layers = R_DRY / GRAVITY * (virtual[1:] + virtual[:-1]) / 2 * -np.diff(np.log(pressure))
    relative = mr2rh(pressure / 100, temperature, 1e3 * humidity / (1 - humidity))[0] / 100
    profile = np.r_[0, np.cumsum(layers)] / 1e3, pressure / 100, temperature, relative
    views = []
    for from_space in (True, False):
        with warnings.catch_warnings(action="ignore"):
            model = TbCloudRTE(*profile, frequencies, 90 - np.array(zeniths, float), from_sat=from_space)
            model.init_absmdl("R98")
            O2AbsModel.model = oxygen
            views.append(model.execute())
    black, sky, depth = (
        own.to_numpy().reshape(len(zeniths), -1)
        for own in (views[0].tbtotal, views[1].tbtotal, views[0].taudry + views[0].tauwet)
    )
    quantum = 0.04799243 * frequencies
    black, sky, skin = (1 / np.expm1(quantum / own) for own in (black, sky, temperature[0]))
    return quantum / np.log1p(1 / (black - (1 - emissivity) * np.exp(-depth) * (skin - sky)))
