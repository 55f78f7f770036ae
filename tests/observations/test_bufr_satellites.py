"""Satellites' reports in BUFR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from observations.bufr_messages import MISSING, NOON, message, of, read


@pytest.mark.parametrize(("sequence", "counts"), [(310014, {}), (310077, {"counts": [1] * 8})])
def test_a_motion_vector_is_the_first_wind_at_the_first_pressure(tmp_path, sequence, counts):
    values = NOON | {
        "satelliteIdentifier": 57,
        "#1#pressure": [30000, 85000],
        "#2#pressure": 40000,
        "#1#windDirection": [270, 90],
        "#1#windSpeed": [40, 8],
        "#1#airTemperature": 230.0,
    }
    values |= {"#2#windSpeed": 3.0} if sequence == 310014 else {"#1#u": [40, -8], "#2#u": 3.0}
    table = read(tmp_path, message(5, [sequence], values, subsets=2, compressed=True, **counts))
    east = of(table, "eastward_wind")
    assert len(table) == 4 and (set(table.type), set(table.station)) == ({"amv"}, {"57"})
    assert_allclose([east.value, east.pressure], [[40, -8], [30000, 85000]])


def test_a_scatterometer_gives_its_selected_wind(tmp_path):
    values = NOON | {
        "indexOfSelectedWindVector": [2, 1, MISSING],
        "windVectorCellQuality": [0, 1 << (24 - 9), 0],  # Ice.
        "modelWindSpeedAt10M": 20.0,
        "#1#windSpeedAt10M": [5, 6, 7],
        "#1#windDirectionAt10M": [90, 90, 90],
        "#2#windSpeedAt10M": [8, 9, 10],
        "#2#windDirectionAt10M": [270, 270, 270],
    }
    table = read(tmp_path, message(12, [312061], values, subsets=3, compressed=True, counts=[2]))
    east = of(table, "eastward_wind")
    assert len(table) == 4 and set(table.type) == {"scatterometer"} and table.at_surface.all()
    assert_allclose([east.value, east.column("flagged")], [[8, -6], [np.nan, 1]])


def test_an_occultation_gives_corrected_angles_and_refractivity(tmp_path):
    values = NOON | {
        "satelliteIdentifier": 3,
        "radioOccultationDataQualityFlags": 1 << (16 - 6),  # Refractivity is not nominal.
        "earthLocalRadiusOfCurvature": 6370000.0,
        "geoidUndulation": 50.0,
        "latitude": [50, 50.5, MISSING],
        "meanFrequency": [1.5e9, 0, 1.5e9, 0],
        "impactParameter": [6375000, 6375050, 6380000, 6380050],
        "bendingAngle": [0.02, 1e-5, 0.011, 1e-5, 0.01, 1e-5, 0.006, 1e-5],
        "firstOrderStatistics": [13, MISSING] * 6,
        "height": 4000,
        "atmosphericRefractivity": [180, 2],
    }
    table = read(tmp_path, message(3, [310026], values, long_counts=[2, 1, 0], counts=[2, 2]))
    rays, refractivity = of(table, "bending_angle"), of(table, "refractivity")
    assert set(table.type) == {"gnssro"} and len(table) == 3
    assert_allclose([rays.value, rays.height, rays.latitude], [[0.011, 0.006], [5000, 10000], [50.5, 50]])
    assert_allclose(rays.column("impact_parameter"), [6375050, 6380050])
    assert_allclose(
        [rays.column("radius_of_curvature")[0], rays.column("geoid_undulation")[0]], [6370000, 50]
    )
    assert_allclose([refractivity.value, refractivity.height], [[180], [4000]])
    assert_allclose(table.column("flagged"), [np.nan, np.nan, 1])


def atovs(sensor, satellite, channels, **more):
    values = NOON | {
        "satelliteSensorIndicator": float(sensor),
        "satelliteIdentifier": satellite,
        "fieldOfViewNumber": 7,
        "satelliteZenithAngle": 30.5,
        "bearingOrAzimuth": 100.0,
        "#3#tovsOrAtovsOrAvhrrInstrumentationChannelNumber": 0,
        "#3#brightnessTemperature": 0.0,
    }
    for rank, channel in enumerate(channels, 1):
        values[f"#{rank}#tovsOrAtovsOrAvhrrInstrumentationChannelNumber"] = channel
        values[f"#{rank}#brightnessTemperature"] = 240.0 + rank
    return message(3, [310008], values | more)


@pytest.mark.parametrize(
    ("sensor", "satellite", "channels", "kind", "instrument_channels"),
    [
        (3, 4, (28, 42), "amsua", [1, 15]),
        (4, 207, (43, 47), "amsub", [1, 5]),
        (11, 4, (43, 47), "mhs", [1, 5]),
        (11, 4, (1, 5), "mhs", [1, 5]),
        (MISSING, 207, (43, 44), "amsub", [1, 2]),
        (MISSING, 223, (43, 44), "mhs", [1, 2]),
    ],
)
def test_sounders_count_their_own_channels(
    tmp_path, caplog, sensor, satellite, channels, kind, instrument_channels
):
    table = read(tmp_path, atovs(sensor, satellite, channels, fieldOfViewQualityFlagsForAtovs=1 << (24 - 3)))
    assert (set(table.type), set(table.station)) == ({kind}, {str(satellite)})
    assert_allclose([table.value, table.column("channel")], [[241, 242], instrument_channels])
    geometry = [
        table.column(name)[0] for name in ("scan_position", "sensor_zenith_angle", "sensor_azimuth_angle")
    ]
    assert_allclose(geometry, [7, 30.5, 100])
    assert_allclose(table.column("flagged"), [np.nan, 1])
    assert not caplog.text


def test_another_instrument_is_counted_but_not_read(tmp_path, caplog):
    assert len(read(tmp_path, atovs(0, 4, (1, 2)))) == 0
    assert "brightnessTemperature (2)" in caplog.text
