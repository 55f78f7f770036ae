"""BUFR files that are cut short or corrupt, and files that only look like BUFR."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest

from cycler_da.core.errors import InputError
from cycler_da.observations.formats import bufr
from cycler_da.observations.formats.bufr import decoding
from cycler_da.observations.formats.compression import FileContent
from observations.bufr_messages import NOON, by_hand, message, read, synop

FIRST, SECOND, THIRD = (synop(number, 280.0 + number) for number in (1, 2, 3))


def the_warning(caplog):
    (record,) = caplog.records
    assert "obs.dat" in record.message
    return record.message


@pytest.mark.parametrize("kept", [1, 4, 7, 8, 30, len(THIRD) - 1])
def test_a_cut_file_gives_its_whole_messages(tmp_path, caplog, kept):
    assert list(read(tmp_path, FIRST, SECOND, THIRD[:kept]).value) == [281, 282]
    whole, warning = 2 * len(FIRST), the_warning(caplog)
    assert f"at byte {whole} is cut short, as the file ends at byte {whole + kept}" in warning
    assert f"(2, with {whole} of the file's {whole + kept} bytes)" in warning


def test_a_cut_archive_is_noticed_even_between_messages(tmp_path, caplog):
    assert list(read(tmp_path, gzip.compress(FIRST + SECOND)[:-8]).value) == [281, 282]
    assert "cut short" in the_warning(caplog)


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        (SECOND[:40], "lengths do not add up"),
        (SECOND[:-1] + b"8", "lengths do not add up"),
        (b"BUFR\xff" + SECOND[5:], "lengths do not add up"),
        (b"X" + SECOND[1:], "lost its beginning"),
        (by_hand([12250]), "ECCODES_EXTRA_DEFINITION_PATH"),
        (by_hand([307080], bytes(4)), "is corrupt"),
        (by_hand([101255, 12101], bytes(900), subsets=5000, compressed=True), "too many values"),
        (by_hand([204002]), "is corrupt"),  # ecCodes 2.50 crashes on it.
    ],
    ids=range(8),
)
def test_a_bad_message_is_passed_over_in_silence_but_for_one_warning(tmp_path, caplog, capfd, damaged, cause):
    assert list(read(tmp_path, FIRST, damaged, THIRD).value) == [281, 283]
    assert cause in the_warning(caplog) and f"at byte {len(FIRST)} " in caplog.text
    assert capfd.readouterr() == ("", "")


def test_a_message_that_eccodes_never_finishes_is_given_up(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(decoding, "SECONDS", 0.5)
    endless = by_hand([104255, 103255, 102255, 101255, 12101])
    assert list(read(tmp_path, FIRST, endless, THIRD).value) == [281, 283]
    assert "did not finish" in the_warning(caplog)


@pytest.mark.parametrize(
    "data",
    [b"BUFR", FIRST[:-1], b"\x01\r\r\n001\r\r\n" + FIRST[:20], b"BUFR\0\0\0\1 old", by_hand([12250])],
    ids=range(5),
)
def test_nothing_readable_is_an_error(tmp_path, data):
    with pytest.raises(InputError, match=r"obs\.dat: nothing is readable: .*copy the file again"):
        read(tmp_path, data)


def test_nil_messages_are_not_damage(tmp_path, caplog):
    assert len(read(tmp_path, by_hand([], b""), by_hand([307080], b"", subsets=0))) == 0
    assert not caplog.text


@pytest.mark.parametrize(
    "data",
    [b"BUFR reports, converted\ntime,lat,lon\n", b"CDF\x01\0\0\0\x04BUFR\0\0\0\x04name" + bytes(99)],
    ids=range(2),
)
def test_the_word_alone_is_not_bufr(data):
    assert not bufr.recognises(FileContent(Path("obs"), data))


def test_without_eccodes_the_file_is_still_recognised(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(InputError, match="is BUFR, which needs ecCodes"):
        read(tmp_path, FIRST)


def mutate(data, random):
    one, other = sorted(random.integers(0, len(data), 2))
    if (way := random.integers(6)) < 2:
        return data[:other] + (data[one:] if way else b"")
    flipped = np.frombuffer(data, np.uint8).copy()
    flipped[random.integers(0, len(data), way)] ^= np.uint8(1 << random.integers(8))
    return flipped.tobytes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("category", "sequence", "values", "inputs"),
    [
        (0, 307080, {"airTemperature": 280.0}, {}),
        (2, 309052, {"pressure": 50000, "airTemperature": 250.0}, {"long_counts": [3]}),
        (4, 311010, {"flightLevel": 9000, "airTemperature": 230.0}, {"subsets": 3, "compressed": True}),
        (3, 310026, {"bendingAngle": 0.01, "satelliteIdentifier": 3}, {}),
    ],
)
def test_mutations_give_data_or_an_input_error(tmp_path, capfd, random, category, sequence, values, inputs):
    original = message(category, [sequence], NOON | values, **inputs)
    expected, outcomes = read(tmp_path, original).value, set()
    for _ in range(30):
        try:
            outcomes.add(
                type(bufr.read(FileContent(tmp_path / "obs.dat", mutate(original, random)))).__name__
            )
        except InputError as error:
            assert "obs.dat" in str(error)
            outcomes.add("InputError")
    assert outcomes == {"Observations", "InputError"}
    assert len(expected) and list(read(tmp_path, original).value) == list(expected)
    assert capfd.readouterr() == ("", "")
