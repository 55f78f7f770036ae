"""Conversion from files to a file, with a cycle's feedback or without."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from checkers import run_checker
from cycler_da.core.errors import InputError
from cycler_da.cycling.convert import convert
from cycler_da.cycling.outputs.feedback import feedback_dataset
from cycler_da.io import netcdf
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.registry import read_observations
from cycler_da.observations.status import Status
from cycler_da.observations.writers.netcdf import point_dataset
from cycler_da.observations.writers.registry import choose_format
from support import HEADER, SMALL_OSSE, assimilate, feedback, table, write_config

ROW = "2000-01-01T06:00Z,radiosonde,A1,45,200,,50000,air_temperature,255,1\n"
STATUSES = [*(status.name.lower() for status in Status), "a_later_reason"]


def sources(*paths):
    return [(path, ReadingOptions()) for path in paths]


@pytest.fixture
def plain(tmp_path):
    (tmp_path / "plain.csv").write_text(HEADER + ROW)
    return tmp_path / "plain.csv"


@pytest.fixture
def judged(tmp_path):
    """A feedback file with a row for each status."""
    ones = np.ones(len(STATUSES))
    columns = {
        "background": np.where(np.array(STATUSES) == "outside_domain", np.nan, 248),
        "analysis": 249.5 * ones,
        "status": pd.Categorical(STATUSES),
        "background_error": 4 * ones,
    }
    dataset = point_dataset(table(value=250 * ones, error=3, pressure=50000), columns)
    netcdf.write(dataset, tmp_path / "feedback.nc", "feedback")
    return tmp_path / "feedback.nc"


@pytest.mark.parametrize(
    ("format", "names"),
    [
        ("csv", ["a.csv", "A.CSV.GZ", "from_ioda.csv", "obs_seq.csv"]),
        ("netcdf", ["a.nc", "obs_seq.nc"]),
        ("ioda", ["a.nc4", "a.h5", "sondes_ioda.nc"]),
        ("dart", ["obs_seq2000010106", "a.out", "a.final.gz"]),
    ],
)
def test_the_name_gives_the_format_unless_one_is_given(tmp_path, format, names):
    assert {choose_format(tmp_path / name, None) for name in names} == {format}
    assert choose_format(tmp_path / "a.csv", format.upper()) == format


@pytest.mark.parametrize(
    ("name", "format", "words"),
    [
        ("a.txt", None, "a.txt: its name does not say.*--format"),
        ("a.nc", "netcfd", "did you mean 'netcdf'"),
        ("plain.csv", None, "is also an input"),
        ("new/../plain.csv", None, "is also an input"),
        ("link.csv", None, "is also an input"),
        ("", "csv", "is a folder"),
        ("plain.csv/a.csv", None, "cannot be written"),
    ],
)
def test_a_bad_output_is_refused_and_nothing_changes(tmp_path, plain, name, format, words):
    (tmp_path / "link.csv").symlink_to(plain)
    with pytest.raises(InputError, match=words):
        convert(sources(plain), tmp_path / name, format)
    assert plain.read_text() == HEADER + ROW and len(list(tmp_path.iterdir())) == 2


def test_a_bad_input_leaves_no_output(tmp_path, plain):
    with pytest.raises(InputError, match=r"absent\.csv"):
        convert(sources(plain, tmp_path / "absent.csv"), tmp_path / "new/a.csv", None)
    assert list(tmp_path.iterdir()) == [plain]


def test_files_are_joined_with_no_quality_control_into_a_new_folder(tmp_path, plain):
    gross = ROW.replace("255", "999")
    (tmp_path / "more.csv").write_text(HEADER + ROW + ROW + gross)
    written = convert(sources(plain, tmp_path / "more.csv"), tmp_path / "a/b/all.csv", None)
    assert (tmp_path / "a/b/all.csv").read_text() == HEADER + 3 * ROW + gross and len(written) == 4


def test_each_source_is_read_with_its_own_options(tmp_path, plain):
    convert(sources(plain), tmp_path / "a.out", None)
    (tmp_path / "b.out").write_text((tmp_path / "a.out").read_text().replace("RADIOSONDE_", ""))
    both = [(tmp_path / "b.out", ReadingOptions(type=kind)) for kind in ("kite", "mast")]
    assert list(convert(both, tmp_path / "c.csv", None).type) == ["kite", "mast"]


def test_csv_and_netcdf_keep_the_feedback_beside_rows_that_have_none(tmp_path, plain, judged):
    convert(sources(plain, judged), tmp_path / "a.nc", None)
    convert(sources(tmp_path / "a.nc"), tmp_path / "a.csv", None)
    with xr.open_dataset(tmp_path / "a.nc") as dataset:
        frames = dataset.to_dataframe(), pd.read_csv(tmp_path / "a.csv").fillna({"status": ""})
    for frame in frames:
        assert list(frame.status) == ["", *STATUSES]
        np.testing.assert_equal(frame[["background", "analysis"]][:2].values, [[np.nan] * 2, [248, 249.5]])
    assert list(frames[1].columns[:10]) == HEADER.strip().split(",")
    assert len(read_observations(tmp_path / "a.csv")) == len(STATUSES) + 1


def test_ioda_carries_the_feedback(tmp_path, plain, judged):
    convert(sources(judged, plain), tmp_path / "a.nc4", None)
    with netCDF4.Dataset(tmp_path / "a.nc4") as file:
        held = {name: file[f"{name}/airTemperature"][:].tolist() for name in set(file.groups) - {"MetaData"}}
    assert [held[name][0] for name in ("hofx", "ombg", "oman", "EffectiveError")] == [248, 2, 0.5, 3]
    flags = dict(zip([*STATUSES, ""], held["EffectiveQC"], strict=True))
    expected = {"used": 0, "passive": 1, "flagged": 11, "thinned": 16, "background_check": 19, "": None}
    assert expected.items() <= flags.items() and all(flags[name] >= 10 for name in STATUSES[2:])
    assert held["ombg"][STATUSES.index("outside_domain")] is None


def test_dart_carries_the_feedback(tmp_path, plain, judged):
    convert(sources(judged, plain), tmp_path / "obs_seq.final", None)
    header, *records = (tmp_path / "obs_seq.final").read_text().split(" OBS ")
    labels = header.splitlines()[-8:-1]
    rows = [dict(zip(labels, map(float, record.split()[1:8]), strict=True)) for record in records]
    assert rows[0] == {
        "observations": 250,
        "prior ensemble mean": 248,
        "posterior ensemble mean": 249.5,
        "prior ensemble spread": 4,
        "posterior ensemble spread": 2.4,
        "Data QC": 0,
        "DART quality control": 0,
    }
    codes = {name: row["DART quality control"] for name, row in zip([*STATUSES, ""], rows, strict=True)}
    expected = {"passive": 1, "outside_domain": 4, "thinned": 5, "flagged": 6, "background_check": 7, "": 5}
    assert expected.items() <= codes.items() and all(4 <= codes[name] <= 7 for name in STATUSES[2:])
    assert rows[STATUSES.index("outside_domain")]["prior ensemble mean"] == -888888
    assert list(read_observations(tmp_path / "obs_seq.final").value) == [250] * len(STATUSES) + [255]


def test_a_cycles_feedback_has_its_metadata_and_converts_to_itself(tmp_path):
    observations = table(value=[250.0, 251.0], pressure=50000, flagged=[np.nan, 1])
    dataset = feedback_dataset(assimilate(observations, analysis={"method": "none"}).feedback)
    netcdf.write(dataset, tmp_path / "feedback.nc", "feedback")
    convert(sources(tmp_path / "feedback.nc"), tmp_path / "copy.nc", None)
    with xr.open_dataset(tmp_path / "feedback.nc") as first, xr.open_dataset(tmp_path / "copy.nc") as copy:
        assert first["flagged"][1] == 1 and first["status"][1] == "flagged" and (first["error"] > 0).all()
        xr.testing.assert_equal(first, copy)


@pytest.mark.parametrize("output", ["a.csv.gz", "a.nc", "a.nc4", "a.out"])
@pytest.mark.parametrize("name", ["obs_seq_2013.out", "ioda_sondes_2020.nc"])
def test_real_files_keep_their_values_in_every_format(data, tmp_path, name, output):
    def ordered(observations):
        columns = "type", "variable", "time", "pressure", "value"
        frame = pd.DataFrame({column: np.asarray(getattr(observations, column)) for column in columns})
        return frame.sort_values(list(columns), ignore_index=True)

    convert(sources(data / "formats" / name), tmp_path / output, None)
    before, after = (
        ordered(read_observations(path)) for path in (data / "formats" / name, tmp_path / output)
    )
    pd.testing.assert_frame_equal(before, after, rtol=2e-7, atol=1e-12)


DIAGNOSE = """
import sys
from pydartdiags.obs_sequence.obs_sequence import ObsSequence
from pydartdiags.stats import stats

sequence = ObsSequence(sys.argv[1])
used = sequence.select_used_qcs().copy()
stats.diag_stats(used)
print(stats.grand_statistics(used).merge(sequence.possible_vs_used()).set_index("type").to_json(orient="index"))
"""


@pytest.mark.slow
def test_pydartdiags_computes_the_cycles_own_statistics(tmp_path, cycler):
    assert cycler("run", write_config(tmp_path, SMALL_OSSE)).status == 0
    cycle = "20000101T1200Z"
    convert(sources(tmp_path / "run/cycles" / cycle / "feedback.nc"), tmp_path / "obs_seq.final", None)
    found, rows = run_checker(DIAGNOSE, tmp_path / "obs_seq.final"), feedback(tmp_path / "run", cycle)
    assert sum(kind["possible"] for kind in found.values()) == len(rows)
    assert sum(kind["used"] for kind in found.values()) == (rows.status == "used").sum()
    used = rows.query("status == 'used' and type == 'radiosonde' and variable == 'air_temperature'")
    expected = {
        "prior_rmse": np.sqrt(np.mean((used.background - used.value) ** 2)),
        "posterior_rmse": np.sqrt(np.mean((used.analysis - used.value) ** 2)),
        "prior_bias": np.mean(used.background - used.value),
        "prior_totalspread": np.sqrt(np.mean(used.error**2 + used.background_error**2)),
    }
    sondes = found["RADIOSONDE_TEMPERATURE"]
    assert {name: sondes[name] for name in expected} == pytest.approx(expected)
    assert sondes["posterior_totalspread"] < sondes["prior_totalspread"]


@pytest.mark.slow
def test_pydartdiags_opens_radiances_occultations_and_free_types(tmp_path):
    observations = table(
        type=["amsua", "gnssro", "my_obs"],
        variable=["brightness_temperature", "refractivity", "air_temperature"],
        value=[250, 150, 280],
        height=[np.nan, 5000, 100],
        channel=[5, np.nan, np.nan],
    )
    netcdf.write(point_dataset(observations, {}), tmp_path / "in.nc", "observations")
    convert(sources(tmp_path / "in.nc"), tmp_path / "obs_seq.out", None)
    script = DIAGNOSE.partition("used =")[0] + "print(sequence.df['observation'].tolist())"
    assert run_checker(script, tmp_path / "obs_seq.out") == [250, 150, 280]
