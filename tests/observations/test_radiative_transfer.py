"""Absorption, transfer and emissivity, against other people's programs and against their own slow forms."""

import dataclasses

import autograd
import numpy as np
import pytest

from cycler_da.core.constants import GRAVITY
from cycler_da.core.thermodynamics import saturation_humidity
from cycler_da.observations.operators.radiative_transfer import absorption, emissivity, transfer
from cycler_da.observations.operators.radiative_transfer.column import RadiativeColumn, weight_above
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS, Microwave
from cycler_da.observations.operators.radiative_transfer.spectra import spectrum_of
from cycler_da.observations.operators.radiative_transfer.tables import absorption_table
from standard_atmospheres import NAMES, atmosphere, column, passband, reference
from support import weather

AMSUA, MHS, VAPOUR = (INSTRUMENTS[name].channels for name in ("amsua", "mhs", "water_vapour"))
ZENITHS, GREY = np.array([0.0, 55.0]), 0.6
# One of each passband that is used, or that screening needs.
MICROWAVE = list(
    {
        (channel.centre, channel.offsets): channel
        for name in ("amsua", "amsub", "mhs", "ssmi")
        for channel in map(INSTRUMENTS[name].channels.get, INSTRUMENTS[name].default_channels)
    }.values()
)
# LOWTRAN 7's, from 100 km in flat passbands, at 0° and at 60° for each standard atmosphere in turn.
LOWTRAN = {
    ("water_vapour", 1): "244.0 239.6 242.6 238.1 238.3 234.3 240.7 237.1 234.0 229.8 237.1 232.8",
    ("seviri", 5): "242.4 237.8 241.0 236.5 236.7 232.5 239.3 235.7 232.2 228.0 235.5 231.1",
    ("abi", 8): "242.8 238.2 241.3 236.9 237.0 232.9 239.6 236.0 232.6 228.4 235.9 231.5",
    ("abi", 9): "250.6 245.9 249.4 244.4 244.2 240.0 246.4 242.2 239.9 235.7 243.8 238.9",
}


def seen(name, channel, sigma=None, zeniths=ZENITHS, grey=GREY):
    skin = np.full(2, atmosphere(name)[1][-1])
    return column(name, 2, sigma).brightness_temperature(channel, zeniths, skin, np.full(2, grey))


def model_sigma():
    return weather(10, 16)[0].space.geometry.levels["air_temperature"].b


def tolerance(channel):
    return 0.5 if 50 < channel.centre < 60 else 1.5


@pytest.fixture(params=["R98", "R17"])
def oxygen(request, monkeypatch):
    """The operator is pyrtlib's R98 as it stands. With Rosenkranz's own width exponent it is its R17."""
    if request.param == "R17":
        monkeypatch.setattr(absorption, "WIDTH_EXPONENT", 0.8)
    absorption_table.cache_clear()
    yield request.param
    absorption_table.cache_clear()


@pytest.mark.parametrize("name", ["tropical", "subarctic winter"])
def test_single_frequencies_agree_with_pyrtlib(name, oxygen):
    frequencies = np.array([23.8, 50.3, 54.4, 57.29, 186.3])
    for frequency, expected in zip(
        frequencies, reference(name, frequencies, ZENITHS, GREY, 2, oxygen).T, strict=True
    ):
        channel = Microwave(frequency, (), 0, 1, "V", 1)
        assert seen(name, channel) == pytest.approx(expected, abs=tolerance(channel))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_channel_agrees_with_pyrtlib(name):
    bands = [
        passband(channel, 1 if channel.points == 1 else 4 if channel.offsets else 6) for channel in MICROWAVE
    ]
    spectrum = reference(name, np.concatenate(bands), ZENITHS, GREY, 3, "R98")
    ends = np.cumsum([band.size for band in bands])[:-1]
    for channel, band in zip(MICROWAVE, np.split(spectrum, ends, axis=1), strict=True):
        worst = np.abs(seen(name, channel) - band.mean(axis=1)).max()
        print(f"\n{channel.centre} GHz {channel.offsets}: {worst:.2f} K", end="")
        assert worst < tolerance(channel), channel


@pytest.mark.slow
def test_sixteen_levels_cost_little_but_at_the_tropopause():
    sigma = model_sigma()
    for channel in MICROWAVE:
        worst = max(np.abs(seen(name, channel, sigma) - seen(name, channel)).max() for name in NAMES)
        print(f"\n16 levels {channel.centre} GHz {channel.offsets}: {worst:.2f} K", end="")
        assert worst < {AMSUA[8]: 0.6, AMSUA[9]: 0.85, AMSUA[10]: 1.6}.get(channel, 0.4), channel


def test_passbands_have_enough_points():
    for channel in (AMSUA[5], AMSUA[7], AMSUA[9], MHS[3], MHS[4]):
        dense = dataclasses.replace(channel, points=10)
        assert seen("US", channel) == pytest.approx(seen("US", dense), abs=0.05)


@pytest.mark.parametrize("name", ["tropical", "subarctic winter"])
@pytest.mark.parametrize("surface_hpa", [600, 1040])
def test_tables_follow_the_line_by_line_model(name, surface_hpa):
    air = column(name, 2, model_sigma())._replace(log_surface_pressure=np.log([100.0 * surface_hpa] * 2))
    pressure, steps = 100 * surface_hpa * np.array(air.sigma)[:, None], np.diff(np.log(air.sigma))
    for channel in MICROWAVE:
        spectrum, skin, grey = spectrum_of(channel), air.temperature[-1], np.full(2, GREY)
        dry, wet = spectrum.absorption(pressure, air.temperature, air.humidity)
        opacity = (dry + air.humidity * wet).swapaxes(0, 1) * pressure[:, None] / GRAVITY
        slant = opacity / np.cos(np.radians(ZENITHS))
        exact = spectrum.weights @ transfer.radiance(
            slant, air.temperature, skin, grey, steps, spectrum.space
        )
        assert air.brightness_temperature(channel, ZENITHS, skin, grey) == pytest.approx(exact, abs=0.1), (
            channel
        )


def test_an_isothermal_slab_over_a_mirror_has_its_closed_form():
    opacity, steps = np.full((6, 1, 1), 0.2), np.full(5, 0.5)
    found = transfer.radiance(opacity, np.full((6, 1), 250.0), np.array([300.0]), np.array([0.4]), steps, 3.0)
    t = np.exp(-0.5)
    assert found.item() == pytest.approx(250 * (1 - t) + t * (0.4 * 300 + 0.6 * (250 * (1 - t) + 3 * t)))


@pytest.mark.parametrize("argument", range(4))
def test_the_transfer_s_slopes_are_its_differences(argument, random):
    given = [random.uniform(0.05, 1, shape) for shape in ((7, 2, 3), (7, 3), 3, 3)]
    steps, weights = random.uniform(0.1, 0.5, 6), random.standard_normal((2, 3))
    direction = random.standard_normal(given[argument].shape)

    def total(step):
        moved = [
            array + step * direction if place == argument else array for place, array in enumerate(given)
        ]
        return (weights * transfer.radiance(*moved, steps, 0.1)).sum()

    assert autograd.grad(total)(0.0) == pytest.approx((total(1e-6) - total(-1e-6)) / 2e-6, rel=1e-7)


def test_negative_and_absurd_humidity_stay_within_the_air_s_temperatures():
    sigma = model_sigma()
    temperature = np.tile(np.maximum(290 * sigma[:, None] ** 0.19, 215), 3)
    humidity = np.array([-1e-3, 0, 0.05]) + 0 * temperature
    air = RadiativeColumn.from_model(sigma, np.log([1e5] * 3), temperature, humidity, temperature[-1])
    for channel in (AMSUA[5], MHS[3], VAPOUR[1]):
        found = air.brightness_temperature(channel, np.zeros(3), temperature[-1], np.ones(3))
        assert ((found > 210) & (found < 290)).all()


def test_weighting_functions_rise_with_the_channel():
    shares = [weight_above(AMSUA[number], model_sigma()[0]) for number in range(7, 15)]
    assert shares == sorted(shares) and shares[3] < 0.1 < shares[4]


@pytest.mark.parametrize(("instrument", "number"), LOWTRAN)
def test_the_band_model_follows_lowtran(instrument, number):
    channel = INSTRUMENTS[instrument].channels[number]
    found = np.concatenate([seen(name, channel, zeniths=np.array([0, 60.0]), grey=1.0) for name in NAMES])
    assert found == pytest.approx(np.array(LOWTRAN[instrument, number].split(), float), abs=0.6)


@pytest.mark.parametrize("name", NAMES[:3])
def test_the_band_model_answers_humidity_and_slant_as_soden_and_bretherton_found(name):
    """Theirs is ln(UTH / cos θ) = a − 0.115 T. Only the slope is tested, since a depends on the passband."""
    relative, zenith = (axis.ravel() for axis in np.meshgrid([0.1, 0.2, 0.4, 0.6], [0, 50.0]))
    air = column(name, relative.size)
    pressure = np.array(air.sigma)[:, None] * np.exp(air.log_surface_pressure)
    stable = (np.diff(air.temperature[:, 0]) < 0.5) & (pressure[:-1, 0] < 4e4)
    tropopause = pressure[np.flatnonzero(stable).max() + 1]
    wet = relative * saturation_humidity(air.temperature, pressure)
    air = air._replace(humidity=np.where(pressure >= tropopause, wet, air.humidity))
    found = air.brightness_temperature(VAPOUR[1], zenith, air.temperature[-1], np.ones(relative.size))
    slope = np.polyfit(found, np.log(relative / np.cos(np.radians(zenith))), 1)[0]
    assert slope == pytest.approx(-0.115, rel=0.2)


def test_a_calm_sea_is_a_fresnel_mirror_and_wind_warms_the_horizontal():
    temperature, zenith = np.full(2, 290.0), np.full(2, 53.1)
    vertical, horizontal = emissivity.sea_emissivity(19.35, temperature, np.array([0, 15.0]), zenith)
    flat = emissivity.fresnel(emissivity.permittivity(19.35, 290.0), np.cos(np.radians(53.1)))
    assert (vertical[0], horizontal[0]) == pytest.approx(flat, abs=0.002)
    assert 0.5 < 290 * np.diff(horizontal).item() / 15 < 1.5 and abs(np.diff(vertical).item()) < 0.02
    assert emissivity.permittivity(1e-3, 293.15, salinity=0) == pytest.approx(80.2, abs=0.1)


@pytest.mark.parametrize("frequency", [19.35, 50.3, 183.3])
def test_the_sea_s_fit_follows_its_facets(frequency, random):
    temperature, wind, zenith = (random.uniform(*bounds, 200) for bounds in ((271, 305), (0, 3), (0, 60)))
    exact = emissivity.rough_sea(frequency, temperature, wind, zenith)  # There is no foam in light winds.
    assert emissivity.sea_emissivity(frequency, temperature, wind, zenith) == pytest.approx(exact, abs=0.003)


def test_polarisation_turns_with_the_scan_of_a_sounder_only():
    zenith, skin, wind, none = (np.array([value]) for value in (53.1, 290.0, 5.0, 0.0))
    vertical, horizontal = emissivity.sea_emissivity(23.8, skin, wind, zenith)
    sounder, imager = (
        emissivity.surface_emissivity(INSTRUMENTS[name], AMSUA[1], zenith, skin, wind, none, none)
        for name in ("amsua", "ssmi")
    )
    # This zenith angle is 45° off nadir.
    assert imager == vertical and sounder == pytest.approx((vertical + horizontal) / 2, abs=0.002)
