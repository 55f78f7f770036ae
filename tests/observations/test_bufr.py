"""Conventional reports in BUFR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cycler_da.core.constants import GRAVITY
from observations.bufr_messages import MISSING, NOON, WHEN_AND_WHERE, message, of, read, synop

SURFACE, STANDARD = 1 << 17, 1 << 16


def by_variable(observations):
    assert len(set(observations.variable)) == len(observations)
    return dict(zip(observations.variable, observations.value, strict=True))


@pytest.mark.parametrize("edition", [3, 4])
def test_a_synop_is_at_the_surface_with_its_pressure_at_the_barometer(tmp_path, caplog, edition):
    values = NOON | {
        "blockNumber": 1,
        "stationNumber": 1,
        "heightOfStationGroundAboveMeanSeaLevel": 9.0,
        "heightOfBarometerAboveMeanSeaLevel": 11.5,
        "nonCoordinatePressure": 100100.0,
        "pressureReducedToMeanSeaLevel": 100240.0,
        "pressure": 85000.0,
        "airTemperature": 372.2,
        "relativeHumidity": 80,
        "windDirection": 270,
        "windSpeed": 5.0,
        "maximumTemperatureAtHeightAndOverPeriodSpecified": 290.0,
        "horizontalVisibility": 9000.0,
    }
    table = read(tmp_path, message(0, [307080], values, edition=edition))
    assert by_variable(table) == pytest.approx(
        {
            "surface_air_pressure": 100100,
            "air_pressure_at_mean_sea_level": 100240,
            "air_temperature": 372.2,
            "relative_humidity": 0.8,
            "eastward_wind": 5,
            "northward_wind": 0,
        }
    )
    assert (set(table.type), set(table.station)) == ({"synop"}, {"01001"})
    assert (table.time == np.datetime64("2020-02-29T12:00")).all()
    assert_allclose(np.column_stack([table.latitude, table.longitude]), [[50, -10]] * 6)
    assert np.isnan(table.pressure).all() and np.isnan(table.height).all()
    assert_allclose(table.elevation, np.where(table.of_variable("surface_air_pressure"), 11.5, 9))
    assert "horizontalVisibility (1)" in caplog.text and "maximumTemperature" in caplog.text
    assert "windDirection" not in caplog.text and "airTemperature" not in caplog.text


@pytest.mark.parametrize(
    ("direction", "speed", "expected"),
    [
        (360, 4.0, {"eastward_wind": 0, "northward_wind": -4}),
        (0, 4.0, {"wind_speed": 4}),
        (MISSING, 4.0, {"wind_speed": 4}),
        (MISSING, 0.0, {"eastward_wind": 0, "northward_wind": 0}),
    ],
)
def test_north_variable_and_calm_winds_differ(tmp_path, direction, speed, expected):
    values = NOON | {"windDirection": float(direction), "windSpeed": speed}
    table = read(tmp_path, message(0, [*WHEN_AND_WHERE, 11001, 11002], values))
    assert by_variable(table) == pytest.approx(expected)


def test_extremes_and_grass_temperatures_are_not_the_air_temperature(tmp_path):
    values = NOON | {
        "firstOrderStatistics": [2, MISSING],
        "heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform": [0.05, 2],
        "airTemperature": [295, 270, 280],
    }
    descriptors = [*WHEN_AND_WHERE, 8023, 12101, 8023, 7032, 12101, 7032, 12101]
    assert list(read(tmp_path, message(0, descriptors, values)).value) == [280]


def test_a_metar_is_converted_and_its_trend_is_left_out(tmp_path):
    values = NOON | {
        "icaoLocationIndicator": "EGLL",
        "temperature": 10,
        "altimeterSettingQnh": 101300.0,
        "windDirection": [270, 90],
        "windSpeed": [MISSING, 9],
    }
    descriptors = [1063, *WHEN_AND_WHERE, 12023, 10052, 11001, 11084, 8016, 11001, 11084]
    table = read(
        tmp_path, message(0, descriptors, values), message(0, descriptors, values | {"windSpeed": [36, 9]})
    )
    assert (set(table.type), set(table.station)) == ({"metar"}, {"EGLL"})
    assert_allclose(of(table, "air_temperature").value, [283.15] * 2)
    assert_allclose(of(table, "altimeter_setting").value, [101300] * 2)
    assert_allclose(of(table, "eastward_wind").value, [18.52])


@pytest.mark.parametrize(
    ("category", "descriptors", "names", "kind", "station"),
    [
        (1, [1011], {"shipOrMobileLandStationIdentifier": "DBLK"}, "ship", "DBLK"),
        (0, [1011, 1012, 1013], {"shipOrMobileLandStationIdentifier": "DBLK"}, "ship", "DBLK"),
        (0, [1011], {"shipOrMobileLandStationIdentifier": "MOBIL"}, "synop", "MOBIL"),
        (1, [1087], {"marineObservingPlatformIdentifier": 6200001}, "buoy", "6200001"),
        (
            0,
            [1003, 1020, 1005],
            {"regionNumber": 4, "wmoRegionSubArea": 8, "buoyOrPlatformIdentifier": 8},
            "buoy",
            "48008",
        ),
        (
            0,
            [301150, 301001],
            {
                "wigosIdentifierSeries": 0,
                "wigosIssuerOfIdentifier": 705,
                "wigosIssueNumber": 0,
                "wigosLocalIdentifierCharacter": "0193",
            },
            "synop",
            "0-705-0-0193",
        ),
        (
            0,
            [301001, 1015],
            {"blockNumber": 0, "stationNumber": 0, "stationOrSiteName": "HILL"},
            "synop",
            "HILL",
        ),
    ],
)
def test_surface_stations_are_typed_and_named(tmp_path, category, descriptors, names, kind, station):
    values = NOON | names | {"airTemperature": 280.0}
    table = read(tmp_path, message(category, [*descriptors, *WHEN_AND_WHERE, 12101], values))
    assert (list(table.type), list(table.station)) == ([kind], [station])


def test_a_buoy_has_the_time_of_its_measurements_and_only_its_shallow_temperature(tmp_path):
    values = NOON | {
        "timeSignificance": [26, 25],
        "year": [2020] * 2,
        "month": [2] * 2,
        "day": [29] * 2,
        "hour": [9, 12],
        "depthBelowWaterSurface": [50, 1],
        "oceanographicWaterTemperature": [280, 290],
    }
    descriptors = [1087, 8021, *WHEN_AND_WHERE, 8021, 301011, 301012, 102000, 31001, 7062, 22043]
    table = read(tmp_path, message(1, descriptors, values, counts=[2]))
    assert by_variable(table) == pytest.approx({"sea_surface_temperature": 290})
    assert table.time[0] == np.datetime64("2020-02-29T12:00")


@pytest.mark.parametrize("sequence", [307073, 307056])
def test_climate_means_and_forecasts_are_counted_but_not_read(tmp_path, caplog, sequence):
    key = "airTemperature" if sequence == 307073 else "windSpeed"
    assert len(read(tmp_path, message(0, [sequence], NOON | {key: 200.0}))) == 0
    assert f"{key} (1)" in caplog.text


def test_a_time_that_is_on_no_calendar_is_counted(tmp_path, caplog):
    wrong = message(0, [*WHEN_AND_WHERE, 12101], NOON | {"day": 30, "airTemperature": 270.0})
    assert list(read(tmp_path, wrong, synop()).value) == [280]
    assert "without a valid time (1)" in caplog.text


def test_a_high_resolution_sounding_drifts(tmp_path):
    values = NOON | {
        "blockNumber": 3,
        "stationNumber": 5,
        "heightOfStationGroundAboveMeanSeaLevel": 82.0,
        "timePeriod": [0, 900, 1800, 2000],
        "extendedVerticalSoundingSignificance": [SURFACE, STANDARD, 0, 0],
        "pressure": [100000, 50000, MISSING, MISSING],
        "nonCoordinateGeopotentialHeight": [82, 5500, 9000, MISSING],
        "latitudeDisplacement": [0, 0.1, 0.25, 0.3],
        "longitudeDisplacement": [MISSING, -0.2, -0.5, -0.6],
        "airTemperature": [280, 250, 225, 220],
    }
    table = read(tmp_path, message(2, [309052], values, long_counts=[4], counts=[0]))
    air = of(table, "air_temperature")
    assert (set(table.type), set(table.station)) == ({"radiosonde"}, {"03005"})
    assert list((air.time - air.time[0]).astype(int)) == [0, 900, 1800, 2000]
    assert_allclose(air.latitude, [50, 50.1, 50.25, 50.3])
    assert_allclose(air.longitude, [-10, -10.2, -10.5, -10.6])
    assert_allclose(air.pressure, [100000, 50000, np.nan, np.nan])
    assert_allclose(air.height, [np.nan, np.nan, 9000, np.nan])
    assert_allclose(air.column("flagged"), [np.nan, np.nan, np.nan, 1])  # The last has no level.
    heights = of(table, "geopotential_height")
    assert_allclose([heights.value, heights.pressure, heights.latitude], [[82, 5500], [1e5, 5e4], [50, 50.1]])
    ground = of(table, "surface_air_pressure")
    assert_allclose([ground.value, ground.elevation, ground.pressure], [[100000], [82], [np.nan]])


def test_subsets_may_differ_in_their_number_of_levels(tmp_path):
    values = {key: [value] * 3 for key, value in NOON.items()} | {
        "shipOrMobileLandStationIdentifier": ["A", "B", "C"],
        "pressure": [85000, 70000, 50000, 30000, 20000],
        "nonCoordinateGeopotential": [14000, 29000, 54000, 90000, 115000],
    }
    descriptors = [1011, *WHEN_AND_WHERE, 103000, 31001, 7004, 10003, 12001]
    table = read(tmp_path, message(2, descriptors, values, subsets=3, counts=[2, 1, 2]))
    assert list(table.station) == ["A", "A", "B", "C", "C"]
    assert_allclose(table.pressure, values["pressure"])
    assert_allclose(table.value * GRAVITY, values["nonCoordinateGeopotential"])


def test_a_long_level_and_operators_do_not_shift_the_values(tmp_path):
    level = [7004, 101110, 20010, 12101]
    descriptors = [*WHEN_AND_WHERE, 205004, 201130, 20001, 201000, 104000, 31001, *level]
    values = NOON | {"pressure": [85000, 50000], "airTemperature": [270, 250]}
    table = read(tmp_path, message(2, descriptors, values, counts=[2]))
    assert_allclose([table.pressure, table.value], [[85000, 50000], [270, 250]])


@pytest.mark.parametrize(
    ("descriptors", "key", "kind"),
    [
        ([309051], "geopotentialHeight", "pilot"),
        ([309053], "nonCoordinateGeopotentialHeight", "dropsonde"),
        ([*WHEN_AND_WHERE, 2121, 103000, 31002, 7007, 11001, 11002], "height", "profiler"),
    ],
)
def test_winds_without_a_pressure_are_placed_by_height(tmp_path, descriptors, key, kind):
    values = NOON | {key: [1000, 3000], "windDirection": [180, 0], "windSpeed": [5, 20]}
    table = read(tmp_path, message(2, descriptors, values, long_counts=[2], counts=[0]))
    north = of(table, "northward_wind")
    assert set(table.type) == {kind} and len(table) == 4
    assert_allclose([north.value, north.height], [[5, -20], [1000, 3000]])


def test_a_profiler_s_levels_are_above_its_station(tmp_path):
    values = NOON | {
        "heightOfStation": 1500,
        "airTemperature": 280.0,
        "heightAboveStation": [500, 750],
        "u": [1, 2],
        "v": [3, 4],
        "qualityInformation": [0, 1],
    }
    descriptors = [*WHEN_AND_WHERE, 7001, 12101, 105002, 7006, 11003, 11004, 33002, 11006]
    table = read(tmp_path, message(2, descriptors, values))
    assert_allclose(table.value, [280, 1, 3, 2, 4])
    assert_allclose(table.height, [np.nan, 2000, 2000, 2250, 2250])
    assert list(table.column("flagged") == 1) == [False, False, False, True, True]


def test_confidences_flag_values_and_are_not_values(tmp_path):
    values = NOON | {"airTemperature": 280.0, "dewpointTemperature": 300.0, "relativeHumidity": 50}
    values |= {"airTemperature->percentConfidence": 70, "relativeHumidity->percentConfidence": 10}
    descriptors = [*WHEN_AND_WHERE, 12101, 12103, 13003, 222000, 101003, 31031, 101002, 33007]
    table = read(tmp_path, message(0, descriptors, values, bitmap=[0, 1, 0]))
    assert_allclose(table.value, [280, 300, 0.5])
    assert list(table.column("flagged") == 1) == [False, False, True]


def test_compressed_aircraft_keep_their_names_levels_and_marks(tmp_path):
    values = NOON | {
        "aircraftFlightNumber": ["SAME", "SAME"],
        "aircraftRegistrationNumberOrOtherIdentification": ["EU1", "EU2"],
        "flightLevel": [5574, 11784],
        "airTemperature": [250, 220],
        "windDirection": [90, 90],
        "windSpeed": [10, 30],
        "#1#airTemperature->associatedField->associatedFieldSignificance": 2,
        "#1#airTemperature->associatedField": [3, 1],
        "#1#windDirection->associatedField": [0, 2],
        "#1#windSpeed->associatedField": [0, 0],
    }
    descriptors = [1006, 1008, *WHEN_AND_WHERE, 7010, 204002, 31021, 12101, 11001, 11002, 204000]
    table = read(tmp_path, message(4, descriptors, values, subsets=2, compressed=True))
    assert list(table.station) == ["EU1"] * 3 + ["EU2"] * 3 and set(table.type) == {"aircraft"}
    assert_allclose(table.pressure, [50000] * 3 + [20000] * 3, rtol=1e-3)
    assert_allclose(of(table, "eastward_wind").value, [-10, -30])
    assert list(table.column("flagged") == 1) == [True, False, False, False, True, True]


def test_an_aircraft_profile_has_a_position_at_each_level(tmp_path):
    values = NOON | {
        "latitude": [50, 51, 52],
        "longitude": [0, 1, 2],
        "flightLevel": [0, 3012],
        "airTemperature": [288, 268],
    }
    table = read(tmp_path, message(4, [311009], values, counts=[2]))
    assert_allclose(
        [table.latitude, table.longitude, table.pressure], [[51, 52], [1, 2], [101325, 70000]], 1e-3
    )


def test_kinds_may_be_mixed_among_bulletin_headings_and_padding(tmp_path, caplog):
    aircraft = message(4, [311001], NOON | {"height": 1000, "airTemperature": 270.0})
    heading, ending = b"\x01\r\r\n777\r\r\nISMD01 EDZW 291200\r\r\n", b"\r\r\n\x03"
    pieces = [
        heading,
        synop(1, 281.0),
        ending,
        b"0000777700",
        heading,
        aircraft,
        bytes(7),
        synop(2, 282.0),
        ending,
    ]
    table = read(tmp_path, *pieces)
    assert list(table.type) == ["synop", "aircraft", "synop"]
    assert_allclose(table.value, [281, 270, 282])
    assert not caplog.text


def test_a_gauge_gives_each_total_with_its_period(tmp_path):
    descriptors = [301001, *WHEN_AND_WHERE, 12101, 13021, 4024, 13011, 4025, 13011, 4024, 13011]
    values = NOON | {
        "airTemperature": 280.0,
        "totalPrecipitationPast6Hours": 4.2,
        "timePeriod": [-12, -10, MISSING],
        "totalPrecipitationOrTotalWaterEquivalent": [6.0, -0.1, 9.0],  # A trace, and one with no period.
    }
    table = read(tmp_path, message(0, descriptors, values))
    assert table.value == pytest.approx([280, 4.2, 6, 0])
    np.testing.assert_array_equal(table.column("period"), [np.nan, 21600, 43200, 600])
