"""One field's analysis through `cycler_da.analyse`, against ADAO's 3D-Var and MetPy's Cressman."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import apart, at_least, at_most, best_seconds

import cycler_da
from cycler_da.config.config_file import read_analyse_config
from cycler_da.core.linear.operator import as_matrix
from cycler_da.cycling.analyse import analyse
from cycler_da.observations.table import Observations

TIME, RADIUS_KM = np.datetime64("2000-01-01", "ns"), 800
PLAIN = {"quality_control": "off", "background_error": {"scale": 2, "length_km": 1500}}


def case(rows, columns, count):
    """A background of 250 K at 500 hPa, and observations of waves on it."""
    axes = {"lat": (np.arange(rows) + 0.5) * 180 / rows - 90, "lon": np.arange(columns) * 360 / columns}
    field = (("level", "lat", "lon"), np.full((1, rows, columns), 250.0), {"units": "K"})
    background = xr.Dataset({"t": field}, axes | {"level": ("level", [500], {"units": "hPa"}), "time": TIME})
    random = np.random.default_rng(0)
    north, east = np.arcsin(random.uniform(-1, 1, count)), random.uniform(0, 2 * np.pi, count)
    value = 250 + 3 * np.cos(north) ** 2 * np.sin(3 * east + 4 * north) + random.standard_normal(count)
    place = {"time": TIME, "latitude": np.degrees(north), "longitude": np.degrees(east), "pressure": 50000.0}
    return background, pd.DataFrame(
        place | {"type": "any", "variable": "air_temperature", "value": value, "error": 1.0}
    )


def timed(background, table, config):
    """From a dataset and a CSV file to datasets."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "values.csv"), index=False)
        run = functools.partial(cycler_da.analyse, background, path, config=config)
        return best_seconds(run, repeats=20)[0], run().analysis["t"].values.ravel() - 250


def difference(own, other):
    return np.linalg.norm(own - other) / np.linalg.norm(other)


def variational(peers):
    background, table = case(48, 96, 1000)
    config = PLAIN | {"analysis": {"outer_loops": {"iterations": 100, "tolerance": 1e-4}}}
    seconds, increment = timed(background, table, config)
    # The peer gets the same B and H, as matrices.
    given = Observations.build(**{name: column.to_numpy() for name, column in table.items()})
    problem = analyse(
        read_analyse_config(config, []), background, [given], [], None, None, lambda _: None
    ).outcome.problem
    root = as_matrix(problem.covariance.space.transfer(problem.space) @ problem.covariance.square_root)
    observe = as_matrix(problem.observer.linearise(problem.background, problem.space, [problem.time]))
    for variant, target in (("3DVAR", 100), ("3DVAR-PSAS", 20)):
        peer = apart(
            peers, "peer_adao.py", variant, root=root, observe=observe, innovations=problem.values - 250
        )
        print(
            f"3D-Var on 96 x 48 from 1,000 values: {seconds:.3f} s, ADAO's {variant} {peer['seconds']:.2f} s"
        )
        yield at_most(
            f"{variant}: the increments' difference", difference(increment, peer["increment"]), 0.02
        )
        yield at_least(f"ADAO's {variant}, in our analyses", peer["seconds"] / seconds, target)


def cressman(peers):
    background, table = case(180, 360, 5000)
    options = {"radii_km": RADIUS_KM, "background_weight": 0}
    seconds, increment = timed(
        background, table, PLAIN | {"analysis": {"method": "cressman", "cressman": options}}
    )
    latitude, longitude = (own.ravel() for own in np.meshgrid(background.lat, background.lon, indexing="ij"))
    sites, values = table[["latitude", "longitude"]].to_numpy().T, table["value"].to_numpy() - 250
    peer = apart(peers, "peer_metpy.py", RADIUS_KM, sites=sites, values=values, points=[latitude, longitude])
    print(f"Cressman onto 360 x 180 from 5,000 values: {seconds:.3f} s, MetPy's {peer['seconds']:.2f} s")
    yield at_most("Cressman: the increments' difference", difference(increment, peer["increment"]), 0.02)
    yield at_least("MetPy's Cressman, in ours", peer["seconds"] / seconds, 30)


def results(peers):
    yield from variational(peers)
    yield from cressman(peers)
