"""The brightness-temperature operator, its screening, and its networks."""

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from backgrounds import globe, snapshot
from cycler_da.assimilation.adjoint_cases import observation_test_case
from cycler_da.config.networks import AnySource
from cycler_da.core.linear import adjoint_tests as checks
from cycler_da.core.state.space import Trajectory
from cycler_da.io.background import GriddedFile
from cycler_da.io.formats.source import open_source
from cycler_da.io.options import BackgroundOptions
from cycler_da.observations.formats.registry import read_observations
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.radiative_transfer.instruments import INSTRUMENTS
from cycler_da.observations.operators.remote.footprints import scan_angle, zenith_angle
from cycler_da.observations.operators.remote.radiances import BRIGHTNESS_TEMPERATURE
from cycler_da.observations.options import QualityOptions
from cycler_da.observations.screening.basic_checks import screen
from cycler_da.osse.networks.synthetic import observe, stream_name
from support import HOUR, TIME, WINDOW, background, table

NETWORKS = ("amsua", "amsub", "mhs", "ssmi", "water_vapour")
PACIFIC, AMAZON, TIBET, COAST, ARCTIC = (5, 200), (-5, 300), (33, 88), (0, 9.4), (88, 180)


def nature():
    model, forecast = background(10, 16)
    return model.space, forecast


def radiances(kind, channel, place=PACIFIC, **columns):
    usual = {"variable": "brightness_temperature", "value": 250.0, "sensor_zenith_angle": 20.0, "error": 1.0}
    return table(type=kind, channel=channel, latitude=place[0], longitude=place[1], **usual | columns)


def network(name, real=None, **options):
    options = TypeAdapter(AnySource).validate_python({"network": name} | options)
    space, forecast = nature()
    return observe(options, (0, stream_name(options), 1), WINDOW, real, space, lambda times: forecast)


def screened(observations, space=None, forecast=None, **options):
    """Each value's status and equivalent."""
    around = Observer(observations, space or nature()[0]).surroundings(forecast or nature()[1])
    return np.array(screen(observations, around, QualityOptions(**options)).names()), around.equivalents


def unscreened(observations, *state):
    return list(screened(observations, *state, enabled=False)[0])


@pytest.mark.parametrize("name", NETWORKS)
def test_derivatives(name, random):
    space, forecast = nature()
    observations = network(name, spacing_km=1400).replace(error=1)
    observer = Observer(observations, space, {"brightness_temperature": BRIGHTNESS_TEMPERATURE})
    subject = observation_test_case("", observer, space, forecast)
    errors = checks.taylor_errors(subject, random)
    assert checks.dot_product_error(subject, random) < checks.DOT_PRODUCT_TOLERANCE
    assert min(errors) < checks.TAYLOR_TOLERANCE and errors[4] < 0.02 * errors[2]


def test_mixed_rows_are_as_if_alone_and_no_nan_reaches_a_derivative():
    space, forecast = nature()
    kinds, channels = ["mhs", "iasi", "amsua", "amsua", "amsub", "amsub", "abi"], [3, 99, 5, np.nan, 18, 3, 9]
    observer = Observer(radiances(kinds, channels), space)
    together, jacobian = observer.equivalents(forecast), observer.jacobian(forecast).toarray()
    alone = [observer.of(np.array([row])).equivalents(forecast).item() for row in range(len(kinds))]
    assert together == pytest.approx(alone, nan_ok=True) and together[4] == pytest.approx(together[5])
    assert list(np.flatnonzero(np.isnan(together))) == [1, 3] == list(np.flatnonzero(~jacobian.any(axis=1)))
    assert np.isfinite(jacobian).all()


def test_which_channels_are_used_and_where():
    used, unused, surface, high = "used", "channel", "surface_type", "above_model_top"
    every = np.arange(1, 16)
    assert unscreened(radiances("amsua", every)) == [unused] * 2 + [used] * 8 + [high] * 4 + [unused]
    for place in (AMAZON, COAST, ARCTIC):
        assert unscreened(radiances("amsua", every[2:10], place)) == [surface] * 3 + [used] * 5
    assert unscreened(radiances("amsua", [9], TIBET, sensor_zenith_angle=0)) == [used]
    assert unscreened(radiances("mhs", [4], TIBET, sensor_zenith_angle=0)) == [surface]
    assert unscreened(radiances("mhs", every[:5])) == [unused] + [used] * 4
    assert unscreened(radiances("mhs", every[:5], AMAZON)) == [unused, surface, used, used, surface]
    assert unscreened(radiances("ssmi", [1, 7], AMAZON)) == [surface] * 2
    assert unscreened(radiances(["atms", "amsua", "seviri", "seviri"], [7, 16, 9, 5])) == [
        "unsupported"
    ] * 3 + [used]


def test_a_state_with_no_humidity_keeps_the_oxygen_channels():
    background = snapshot(globe(10)[["t", "gh"]])
    found = unscreened(radiances("amsua", [5, 6]), background.space, Trajectory((TIME,), (background.state,)))
    assert found[0] == "unsupported" != found[1]


def test_the_line_of_sight_comes_from_whichever_is_given():
    given = {
        "scan_position": [1, 30, np.nan, np.nan, 99],
        "sensor_zenith_angle": [np.nan, 50, -57.6, np.nan, 85],
    }
    observations = radiances("amsua", 7, **given)
    assert zenith_angle(observations) == pytest.approx([57.6, 50, 57.6, np.nan, np.nan], abs=0.1, nan_ok=True)
    assert scan_angle(observations) == pytest.approx([-1, 1, -1, 0, 1], abs=0.01)
    assert unscreened(observations) == ["used"] * 3 + ["unsupported"] * 2


@pytest.mark.parametrize(
    ("name", "channels", "cloud", "rejected"),
    [
        ("amsua", (), {1: 20, 2: 30, 3: 12, 15: 40}, {3, 4, 5}),
        ("amsua", (), {15: -40}, {3, 4, 5, 6}),
        ("amsua", (3, 5, 6, 7), {3: 15}, {3, 5}),
        ("amsua", (6, 7), {6: -3}, {6}),
        ("mhs", (), {1: -5, 2: -30}, {2, 3, 4, 5}),
        ("amsub", (3,), {3: -20}, {3}),
        ("ssmi", (), {4: 15, 5: 50}, set(range(1, 8))),
        ("ssmi", (1,), {1: 20}, {1}),
        ("water_vapour", (), {1: -20}, {1}),
    ],
)
def test_cloud_in_a_band_of_the_tropics_is_found(name, channels, cloud, rejected):
    clear = network(name, channels=channels, spacing_km=700)
    channel, under = clear.column("channel"), np.abs(clear.latitude) < 10
    signal = np.array([cloud.get(number, 0) for number in channel])
    before, after = screened(clear)[0], screened(clear.replace(value=clear.value + under * signal))[0]
    at_sea = np.isin(
        clear.site, clear.site[(channel == channel[channel >= min(rejected)].min()) & (before == "used")]
    )
    for number in np.unique(channel[before == "used"]):
        share = np.mean(after[under & at_sea & (channel == number) & (before == "used")] == "cloudy")
        assert share > 0.9 if number in rejected else share < 0.1, number
    assert np.mean(after[~under] == "cloudy") < 0.03


def test_a_few_values_are_held_to_the_published_limits():
    clear = radiances("water_vapour", 1, ([0, 1, 2], 200), station="G")
    assert list(screened(clear.replace(value=screened(clear)[1] + [-3, -8, 8]))[0]) == [
        "used",
        "cloudy",
        "used",
    ]


@pytest.mark.parametrize("name", NETWORKS)
def test_clear_skies_pass_despite_biases_and_a_poor_background(name):
    model, forecast = background(10, 16)
    bias = {number: (-1) ** number for number in INSTRUMENTS[name].default_channels}
    observations = network(name, spacing_km=600, channel_bias=bias)
    stale = model.forecast(forecast.states[0], TIME, [TIME + 72 * HOUR])
    for guess, most in ((forecast, 0.02), (stale, 0.08)):
        status = screened(observations, model.space, guess)[0]
        assert np.sum(status == "cloudy") < most * np.isin(status, ["used", "cloudy"]).sum()


@pytest.mark.parametrize("name", NETWORKS)
def test_a_network_s_noise_is_its_errors_and_its_bias_what_was_asked(name):
    number = INSTRUMENTS[name].default_channels[-1]
    plain, biased = (
        network(name, spacing_km=600, **more)
        for more in ({}, {"channel_bias": {number: 0.8}, "scan_bias": 0.5})
    )
    channel, angle = plain.column("channel"), scan_angle(plain)
    errors = np.array([INSTRUMENTS[name].channels[number].error for number in channel])
    assert np.std((plain.value - screened(plain)[1]) / errors) == pytest.approx(1, abs=0.1)
    assert biased.value - plain.value == pytest.approx(0.8 * (channel == number) + 0.5 * angle)
    assert set(channel) == set(INSTRUMENTS[name].default_channels) and angle.max() > 0.6


def test_a_sounder_s_positions_and_angles_agree_and_two_satellites_differ():
    first = network("amsua", channels=7, swath_km=3000)
    second = network("amsua", channels=7, satellite="NOAA-15", crossing_hour=7.5)
    from_position = zenith_angle(first.replace(sensor_zenith_angle=np.nan))
    assert from_position == pytest.approx(first.column("sensor_zenith_angle"), abs=2.5)
    assert (set(first.station), set(second.station)) == ({"polar-1330"}, {"NOAA-15"})
    for orbit, hour in ((first, 13.5), (second, 7.5)):
        nadir = orbit[(np.abs(orbit.latitude) < 3) & (np.abs(scan_angle(orbit)) < 0.3)]
        local = (nadir.time.astype(float) / 3600 + nadir.longitude / 15) % 12
        assert len(nadir) and local == pytest.approx(hour % 12, abs=0.2)


@pytest.mark.parametrize(
    "wrong", [{"channels": [16]}, {"channel_bias": {12: 1}}, {"type": "x"}, {"scan_bias": float("nan")}]
)
def test_options_that_could_do_nothing_are_refused(wrong):
    with pytest.raises(ValidationError):
        TypeAdapter(AnySource).validate_python({"network": "amsua"} | wrong)


def test_a_real_orbit_serves_an_osse(data):
    path = data / "formats/ioda_amsua_2021.nc4"
    real = read_observations(path)[::11].replace(time=TIME)
    made = network("files", real, files=str(path), noise=0, channel_bias={7: 1})
    assert len(made) == np.sum(real.column("flagged") != 1)
    assert made.value - screened(made)[1] == pytest.approx(1.0 * (made.column("channel") == 7))


@pytest.mark.slow
def test_a_real_orbit_agrees_with_another_year_s_tropics(data):
    file = GriddedFile(open_source(data / "grids/gfs_2011_global.grib2"), BackgroundOptions())
    state, real = (
        file.snapshot(file.starting_time(None)),
        read_observations(data / "formats/ioda_amsua_2021.nc4"),
    )
    real = real[np.abs(real.latitude) < 30]
    status, equivalents = screened(
        real, state.space, Trajectory((TIME,), (state.state,)), provider_flags=False
    )
    for number in range(4, 11):
        departures = (real.value - equivalents)[(status == "used") & (real.column("channel") == number)]
        assert departures.size > 1000 and abs(departures.mean()) < 3.5 and departures.std() < 2.5
