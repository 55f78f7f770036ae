"""A wrong sign in v is told from a background whose waves are out of phase."""

import numpy as np
import pytest

from cycler_da.observations.screening.sources.signatures import GroupSample, wrong_direction


def jet_with_waves(latitude, longitude, shift):
    """Return u and v, end to end, for a wave of zonal wavenumber 5 moved by `shift` wavelengths."""
    phase, across = np.radians(5 * longitude) + 2 * np.pi * shift, np.radians(4 * (latitude - 45))
    u = 25 * np.cos(across) + 8 * np.sin(across) * np.cos(phase)
    return np.concatenate([u, 10 * np.cos(across) * np.sin(phase)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("shift", "sign", "cause"),
    [(0.03, 1, None), (0.5, 1, None), (0.03, -1, "have the wrong sign in v")],
)
def test_v_is_blamed_only_where_the_background_has_the_eddies_right(seed, shift, sign, cause):
    random, count = np.random.default_rng(seed), 400
    latitude, longitude = random.uniform(25, 65, count), random.uniform(0, 360, count)
    is_northward = np.arange(2 * count) >= count
    values = jet_with_waves(latitude, longitude, 0) + random.normal(0, 2, 2 * count)
    values[is_northward] *= sign
    sample = GroupSample(
        "wind",
        values,
        jet_with_waves(latitude, longitude, shift),
        np.full(2 * count, 2.0),
        np.tile(latitude, 2),
        np.tile(longitude, 2),
        np.zeros(2 * count),
        is_northward,
        np.roll(values, count),
    )
    assert wrong_direction(sample) == cause
