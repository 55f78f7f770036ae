"""A million CSV rows, read by cycler and by pandas.read_csv. `run.py` includes this, and it also runs alone.

The times are of the processor, and the least of several turns, so that a busy machine changes them little.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from cycler_da.cycling.convert import convert
from cycler_da.observations.formats.options import ReadingOptions
from cycler_da.observations.formats.registry import read_observations

ROWS, STATIONS, REPEATS, TARGET = 1_000_000, 20_000, 5, 2


def wide_frame(rows):
    """A day of reports at any second, from many stations, with a tenth of the values missing."""
    random = np.random.default_rng(0)
    station = random.integers(STATIONS, size=rows)
    kind = np.array(["radiosonde", "aircraft", "synop", "ship"])[station % 4]
    times = np.datetime64("2007-01-01T00:00:00") + np.sort(random.integers(86400, size=rows))

    def of_station(low, high, decimals):
        return random.uniform(low, high, STATIONS).round(decimals)[station]

    def measured(low, high, decimals):
        return np.where(random.random(rows) < 0.1, np.nan, random.uniform(low, high, rows).round(decimals))

    columns = {
        "time": np.datetime_as_string(times, timezone="UTC"),
        "type": kind,
        "station": np.char.zfill(station.astype(str), 5),
        "latitude": of_station(-90, 90, 3),
        "longitude": of_station(-180, 180, 3),
        "elevation [m]": of_station(0, 2000, 0),
        "pressure [hPa]": np.where(station % 4 < 2, random.uniform(100, 1000, rows).round(1), np.nan),
        "air_temperature [degC]": measured(-60, 30, 1),
        "dew_point_temperature [degC]": measured(-70, 20, 1),
        "wind_from_direction [degree]": measured(0, 360, 0),
        "wind_speed [knot]": measured(0, 90, 0),
    }
    return pd.DataFrame(columns)


def write_files(folder):
    """Each layout's file, with the number of values in it. The long one is what `cycler convert` writes."""
    wide, part, long = folder / "wide.csv", folder / "part.csv", folder / "long.csv"
    frame = wide_frame(ROWS)
    frame.to_csv(wide, index=False)
    frame[::3].to_csv(part, index=False)
    convert([(part, ReadingOptions())], long, None)
    long.write_text("".join(long.read_text().splitlines(keepends=True)[: ROWS + 1]))
    return {"long": (long, ROWS), "wide": (wide, frame.iloc[:, 7:].count().sum())}


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def reading_results():
    """For each layout: its name, the ratio of the times, the target, and whether that is met."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for layout, (path, values) in write_files(Path(folder)).items():
            assert len(read_observations(path)) == values
            turns = [
                [seconds(read, path) for read in (read_observations, pd.read_csv)] for _ in range(REPEATS)
            ]
            own, peer = np.min(turns, axis=0)
            print(f"{ROWS:,} {layout} CSV rows, {values:,} values: {own:.2f} s, pandas.read_csv {peer:.2f} s")
            name = f"reading {layout} CSV, in pandas.read_csv's time"
            results.append((name, own / peer, f"at most {TARGET}", own / peer <= TARGET))
    return results


if __name__ == "__main__":
    outcome = reading_results()
    for name, ratio, target, met in outcome:
        print(f"{name:<46}{ratio:6.2f}  {target:<12}{'met' if met else 'MISSED'}")
    sys.exit(not all(met for *_, met in outcome))
