"""GRIB backgrounds, built from ecCodes' content samples."""

import sys

import eccodes
import numpy as np
import pytest
import xarray as xr

from backgrounds import analysed, reports, weather
from cycler_da.core.errors import InputError

LATITUDE, LONGITUDE = np.meshgrid(np.arange(60.0, 39, -1), np.arange(-10.0, 11), indexing="ij")


def message(edition, name, values, **keys):
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_pl_grib{edition}")
    corners = {"latitudeOfFirst": 60, "longitudeOfFirst": 350, "latitudeOfLast": 40, "longitudeOfLast": 10}
    grid = {f"{key}GridPointInDegrees": value for key, value in corners.items()}
    grid |= {"Ni": 21, "Nj": 21, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    when = {"dataDate": 20000101, "dataTime": 0, "step": 6, "bitsPerValue": 12, "bitmapPresent": 1}
    for key, value in (grid | when | {"shortName": name} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def messages(edition):
    upper_air = []
    for hpa in (850, 500):
        fields = weather(LATITUDE, LONGITUDE, float(hpa))
        fields["t"][0, :3] = np.nan
        upper_air += [message(edition, name, fields[name], level=hpa) for name in "tuv"]
    return [
        *upper_air,
        message(edition, "t", 300 + LATITUDE / 9, typeOfLevel="surface"),
        message(edition, "w", LATITUDE, level=500),
    ]


def values_in(path):
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            yield eccodes.codes_get_values(handle).reshape(21, 21), eccodes.codes_get_message(handle)
            eccodes.codes_release(handle)


@pytest.mark.parametrize("edition", [1, 2])
def test_the_analysis_is_written_as_netcdf_and_as_grib(tmp_path, edition):
    (tmp_path / "forecast").write_bytes(b"".join(messages(edition)))
    feedback = analysed(tmp_path / "forecast", reports(50, -4, offset=2), output=tmp_path)[1]
    assert feedback.value[0] - feedback.background[0] == pytest.approx(2, abs=0.01)
    stored = xr.load_dataset(tmp_path / "analysis.nc")
    assert {"t", "u", "v", "w", "t_surface"} == set(stored.data_vars)
    at_500 = stored.t.sel(isobaricInhPa=500).values[0]
    assert at_500[10, 6] == pytest.approx(feedback.analysis[0], abs=1e-3) and np.isnan(at_500).sum() == 3
    before, after = (list(values_in(tmp_path / name)) for name in ("forecast", "analysis.grib"))
    assert after[3][0] == pytest.approx(np.nan_to_num(at_500, nan=9999), abs=1e-3)
    assert len(after) == 8 and [content for _, content in after[6:]] == [content for _, content in before[6:]]


def test_a_file_cut_short_says_how_much_was_readable(tmp_path):
    (tmp_path / "forecast").write_bytes(b"".join(messages(2))[:-100])
    with pytest.raises(InputError, match=r"forecast: is cut short or corrupt after 7 GRIB fields"):
        analysed(tmp_path / "forecast", reports(50, 0))


@pytest.mark.parametrize("edition", [1, 2])
def test_a_message_whose_frame_is_damaged_is_named_and_never_passed_over(tmp_path, edition):
    first, second, third = messages(edition)[:3]
    for at in (0, 7, {1: 10, 2: 19}[edition], len(second) - 1):  # Name, edition, a section's length, end.
        damaged = second[:at] + bytes([second[at] ^ 16]) + second[at + 1 :]
        for rest in (third, b""):
            (tmp_path / "forecast").write_bytes(first + damaged + rest)
            with pytest.raises(InputError, match="corrupt after 1 GRIB fields"):
                analysed(tmp_path / "forecast", reports(50, 0))


def test_headings_and_padding_between_messages_are_no_damage(tmp_path):
    (tmp_path / "forecast").write_bytes(
        b"".join(b"HTUA50 KWBC\r\n" + content + b"\0" * 9 for content in messages(1))
    )
    assert analysed(tmp_path / "forecast", reports(50, 0))[1].status[0] == "used"


def test_without_eccodes_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    (tmp_path / "forecast").write_bytes(messages(1)[0])
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(InputError, match="pip install eccodes"):
        analysed(tmp_path / "forecast", reports(50, 0))
