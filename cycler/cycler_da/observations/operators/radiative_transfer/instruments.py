"""The radiometers that have an operator. Options read this table, so it imports no numerical library."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from cycler_da.core.constants import EARTH_RADIUS

Use = Literal["nowhere", "sea", "anywhere"]


@dataclass(frozen=True)
class Microwave:
    """A microwave channel: flat passbands of one `width` at `centre` ± each of `offsets` in turn, in GHz.

    Each passband is integrated with `points` Gauss points. A cross-track scanner's `polarisation` is the one
    at nadir. `error` is σo in K, and `use` names the surfaces over which the channel is assimilated.
    """

    centre: float
    offsets: tuple[float, ...]
    width: float
    points: int
    polarisation: Literal["V", "H"]
    error: float
    use: Use = "nowhere"

    @property
    def sees_vapour(self) -> bool:
        """Whether water vapour affects the channel. It does not where oxygen hides the lower troposphere."""
        return not 54 < self.centre < 66


@dataclass(frozen=True)
class Infrared:
    """An infrared channel in water vapour's 6.3 µm band, at a `wavenumber` in 1/cm.

    `path` is the pressure-scaled vapour path, in kg/m², that transmits 1/e. It is fitted to LOWTRAN 7's
    radiances of the six standard atmospheres, in a flat passband.
    """

    wavenumber: float
    path: float
    error: float
    use: Use = "anywhere"
    sees_vapour = True


Channel = Microwave | Infrared


@dataclass(frozen=True)
class Instrument:
    """A radiometer's channels and scan geometry.

    A scan has a number of `positions`, and the outermost look `edge` degrees off nadir. A conical scanner has
    one `zenith` angle instead. `screening` lists the channels that only the cloud tests need.
    """

    channels: Mapping[int, Channel]
    positions: int = 0
    edge: float | None = None
    zenith: float | None = None
    altitude: float = 830e3
    screening: tuple[int, ...] = ()
    aliases: Mapping[int, int] = field(default_factory=dict)  # Other numbers that files give to channels.

    @property
    def orbit_ratio(self) -> float:
        """The ratio sin(zenith angle at the ground) / sin(angle off nadir at the satellite)."""
        return 1 + self.altitude / EARTH_RADIUS

    @property
    def default_channels(self) -> tuple[int, ...]:
        """The channels that are assimilated somewhere, or that cloud screening needs."""
        return tuple(
            n for n, channel in self.channels.items() if channel.use != "nowhere" or n in self.screening
        )


def _geostationary(channels: Mapping[int, Channel]) -> Instrument:
    """Describe a geostationary imager, whose scan ends at the Earth's limb."""
    return Instrument(channels, edge=8.69, altitude=35786e3)


_OSCILLATOR, _VAPOUR_LINE = 57.290344, 183.311
# ATOVS files number these channels on from AMSU-A's 15.
_ATOVS_NUMBERS = {15 + number: number for number in range(1, 6)}

# AMSU-A's errors are those of NCEP's GSI for clear skies.
_AMSUA = {
    1: Microwave(23.8, (), 0.27, 1, "V", 2.5),
    2: Microwave(31.4, (), 0.18, 1, "V", 2.2),
    3: Microwave(50.3, (), 0.18, 1, "V", 2.0, "sea"),
    4: Microwave(52.8, (), 0.4, 2, "V", 0.55, "sea"),
    5: Microwave(53.596, (0.115,), 0.17, 2, "H", 0.3, "sea"),
    6: Microwave(54.4, (), 0.4, 3, "H", 0.23, "anywhere"),
    7: Microwave(54.94, (), 0.4, 4, "V", 0.23, "anywhere"),
    8: Microwave(55.5, (), 0.33, 3, "H", 0.25, "anywhere"),
    9: Microwave(_OSCILLATOR, (), 0.33, 3, "H", 0.25, "anywhere"),
    10: Microwave(_OSCILLATOR, (0.217,), 0.078, 2, "H", 0.35, "anywhere"),
    11: Microwave(_OSCILLATOR, (0.3222, 0.048), 0.036, 2, "H", 0.4),
    12: Microwave(_OSCILLATOR, (0.3222, 0.022), 0.016, 2, "H", 0.55),
    13: Microwave(_OSCILLATOR, (0.3222, 0.010), 0.008, 2, "H", 0.8),
    14: Microwave(_OSCILLATOR, (0.3222, 0.0045), 0.003, 2, "H", 4.0),
    15: Microwave(89.0, (), 2.0, 1, "V", 3.5),
}
_AMSUB = {
    1: Microwave(89.0, (0.9,), 1.0, 1, "V", 3.5),
    2: Microwave(150.0, (0.9,), 1.0, 1, "V", 3.5, "sea"),
    3: Microwave(_VAPOUR_LINE, (1.0,), 0.5, 1, "V", 3.0, "anywhere"),
    4: Microwave(_VAPOUR_LINE, (3.0,), 1.0, 2, "V", 2.5, "anywhere"),
    5: Microwave(_VAPOUR_LINE, (7.0,), 2.0, 2, "V", 2.5, "sea"),
}
_MHS = {
    1: Microwave(89.0, (), 2.8, 1, "V", 3.0),
    2: Microwave(157.0, (), 2.8, 1, "V", 3.0, "sea"),
    3: Microwave(_VAPOUR_LINE, (1.0,), 0.5, 1, "H", 2.5, "anywhere"),
    4: Microwave(_VAPOUR_LINE, (3.0,), 1.0, 2, "H", 2.0, "anywhere"),
    5: Microwave(190.311, (), 2.2, 2, "V", 2.0, "sea"),
}
_SSMI = {
    1: Microwave(19.35, (), 0.5, 1, "V", 2.0, "sea"),
    2: Microwave(19.35, (), 0.5, 1, "H", 3.5, "sea"),
    3: Microwave(22.235, (), 0.5, 2, "V", 3.0, "sea"),
    4: Microwave(37.0, (), 2.0, 1, "V", 2.5, "sea"),
    5: Microwave(37.0, (), 2.0, 1, "H", 5.0, "sea"),
    6: Microwave(85.5, (), 3.0, 1, "V", 3.0, "sea"),
    7: Microwave(85.5, (), 3.0, 1, "H", 7.0, "sea"),
}

INSTRUMENTS = {
    "amsua": Instrument(_AMSUA, 30, 48.33, screening=(1, 2, 15)),
    "amsub": Instrument(_AMSUB, 90, 48.95, screening=(1,), aliases=_ATOVS_NUMBERS),
    "mhs": Instrument(_MHS, 90, 49.44, screening=(1,), aliases=_ATOVS_NUMBERS),
    "ssmi": Instrument(_SSMI, 64, zenith=53.1),
    "water_vapour": _geostationary({1: Infrared(1485.0, 0.0612, 2.5)}),  # 6.6 to 6.9 µm
    "seviri": _geostationary({5: Infrared(1607.5, 0.0449, 2.5)}),  # 5.85 to 6.65 µm
    # 5.76 to 6.6 µm, and 6.75 to 7.15 µm
    "abi": _geostationary({8: Infrared(1625.0, 0.0472, 2.5), 9: Infrared(1440.0, 0.1625, 2.5)}),
}
