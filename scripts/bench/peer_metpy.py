"""MetPy's side of analyses.py. It knows no sphere, so it gets points in space, and the radius as a chord."""

import sys
import timeit

import numpy as np
from metpy.interpolate import geometry, inverse_distance_to_points

RADIUS_KM = 6371.229


def in_space(latitude, longitude):
    north, east = np.radians(latitude), np.radians(longitude)
    return RADIUS_KM * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def main(path, radius):
    with np.load(path) as given:
        sites, values, points = in_space(*given["sites"]), given["values"], in_space(*given["points"])
    # Its distances take two coordinates of each place.
    geometry.dist_2 = lambda x, y, z, east, north, up: (east - x) ** 2 + (north - y) ** 2 + (up - z) ** 2
    chord, found = 2 * RADIUS_KM * np.sin(float(radius) / 2 / RADIUS_KM), []

    def run():
        found.append(
            inverse_distance_to_points(sites, values, points, chord, min_neighbors=1, kind="cressman")
        )

    seconds = min(timeit.repeat(run, number=1, repeat=4))
    np.savez(path, seconds=seconds, increment=np.nan_to_num(found[0]))


if __name__ == "__main__":
    main(*sys.argv[1:])
