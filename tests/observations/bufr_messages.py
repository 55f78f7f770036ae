"""BUFR messages for tests, made from ecCodes' samples."""

import numpy as np
import pytest

from cycler_da.observations.formats.registry import read_observations

eccodes = pytest.importorskip("eccodes")

MISSING = eccodes.CODES_MISSING_DOUBLE
WHEN_AND_WHERE = [301011, 301012, 301021]
NOON = {"year": 2020, "month": 2, "day": 29, "hour": 12, "minute": 0, "latitude": 50.0, "longitude": -10.0}
_INPUTS = {
    "counts": "inputDelayedDescriptorReplicationFactor",
    "long_counts": "inputExtendedDelayedDescriptorReplicationFactor",
    "options": "inputShortDelayedDescriptorReplicationFactor",
    "bitmap": "inputDataPresentIndicator",
}


def message(category, descriptors, values, subsets=1, compressed=False, edition=4, header=None, **inputs):
    """A key without a rank stands for its first occurrence, or with a list for all of them."""
    handle = eccodes.codes_bufr_new_from_samples(f"BUFR{edition}")
    settings = {
        "masterTablesVersionNumber": 33,
        "localTablesVersionNumber": 0,
        "dataCategory": category,
        "numberOfSubsets": subsets,
        "compressedData": int(compressed),
    }
    for key, value in (settings | (header or {})).items():
        eccodes.codes_set(handle, key, value)
    for name, numbers in inputs.items():
        eccodes.codes_set_array(handle, _INPUTS[name], numbers)
    eccodes.codes_set_array(handle, "unexpandedDescriptors", descriptors)
    for key, value in values.items():
        if not isinstance(value, list):
            eccodes.codes_set(handle, key if key.startswith("#") else f"#1#{key}", value)
        else:
            eccodes.codes_set_array(
                handle, key, value if isinstance(value[0], str) else np.array(value, float)
            )
    eccodes.codes_set(handle, "pack", 1)
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return data


def synop(station=1, temperature=280.0, **options):
    values = NOON | {"blockNumber": 1, "stationNumber": station, "airTemperature": temperature}
    return message(0, [301001, *WHEN_AND_WHERE, 12101], values, **options)


def by_hand(descriptors, data=bytes(50), subsets=1, compressed=False):
    """For what ecCodes would not encode."""

    def section(body):
        return (3 + len(body)).to_bytes(3) + body

    codes = b"".join((c // 100_000 << 14 | c // 1000 % 100 << 8 | c % 1000).to_bytes(2) for c in descriptors)
    body = (
        section(bytes([0, 0, 98, 0, 0, 0, 0, 0, 0, 0, 33, 0, 7, 228, 1, 1, 0, 0, 0]))
        + section(b"\0" + subsets.to_bytes(2) + bytes([0xC0 if compressed else 0x80]) + codes)
        + section(b"\0" + data)
    )
    return b"BUFR" + (len(body) + 12).to_bytes(3) + b"\4" + body + b"7777"


def read(folder, *pieces):
    (folder / "obs.dat").write_bytes(b"".join(pieces))
    return read_observations(folder / "obs.dat")


def of(observations, variable):
    return observations[observations.of_variable(variable)]
