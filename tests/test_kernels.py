"""Each tuned kernel, against a slow and obvious version of it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from backgrounds import globe, snapshot
from cycler_da.core.compute import sparse_products, vectors
from cycler_da.core.compute.buffer_pool import BufferPool
from cycler_da.core.compute.chunks import map_briefly, map_chunks, workers
from cycler_da.core.compute.groups import best_in_group, group_numbers, ranks_in_group
from cycler_da.core.compute.precision import in_single_precision
from cycler_da.core.constants import EARTH_RADIUS
from cycler_da.core.geometry.grid import unit_vectors
from cycler_da.core.geometry.latlon import LatLonGrid
from cycler_da.core.geometry.metric import Metric
from cycler_da.core.geometry.neighbours import Neighbours
from cycler_da.core.linear import operator
from cycler_da.core.linear.roots import inverse_roots
from cycler_da.core.minimisers import lanczos
from cycler_da.core.spectral.harmonic_sums import scalar_sum, vector_sum
from cycler_da.core.spectral.harmonics import harmonics
from cycler_da.core.state.space import Trajectory
from cycler_da.covariance.blocks import Blocks
from cycler_da.covariance.correlations.shapes import spectrum
from cycler_da.covariance.correlations.waves import Derivative
from cycler_da.covariance.gridded import GriddedErrors
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.methods.ensemble import local
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.options import SCHEMES
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.table import Observations
from support import HOUR, RAINY, TIME, WINDOW, scattered, weather

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 30))
def test_groups(seed, count):
    keys = np.random.default_rng(seed).choice([0.0, -0.0, 1, 2, np.nan, -np.nan], (count, 40))
    rows = list(map(tuple, np.nan_to_num(keys.T, nan=9)))
    assert list(group_numbers(*keys)) == [list(dict.fromkeys(rows)).index(row) for row in rows]
    groups = group_numbers(keys[0])
    best = [min(np.flatnonzero(groups == group), key=lambda row: rows[row][1:]) for group in groups]
    assert list(best_in_group(groups, *keys[1:])) == best == list(best_in_group(1000 * groups - 5, *keys[1:]))
    assert list(ranks_in_group(groups)) == [
        list(groups[:row]).count(group) for row, group in enumerate(groups)
    ]


def test_groups_of_more_combinations_than_an_integer_holds(random):
    keys = np.tile(random.random((9, 500)), 2)
    assert np.array_equal(group_numbers(*keys), np.tile(np.arange(500), 2))


@given(SEEDS, st.floats(-9, 3))
def test_inverse_roots(seed, size):
    factors = 10 ** (size / 2) * np.random.default_rng(seed).standard_normal((3, 6, 4))
    for matrix, root in zip(squares := factors @ factors.mT, inverse_roots(squares), strict=True):
        assert root == pytest.approx(np.linalg.inv(scipy.linalg.sqrtm(np.eye(6) + matrix)), abs=1e-11)


@given(SEEDS, st.sampled_from([1e-3, 0.1, 0.7, 1.5, np.inf]))
def test_neighbours(seed, reach):
    sites, points = unit_vectors(*np.random.default_rng(seed).uniform(-180, 180, (2, 2, 60)))
    points[:3] = sites[0], (0, 0, 1), (-1, 0, 0)
    points[20:] = unit_vectors(np.array(seed % 90), np.arange(40))  # Part of a grid's row.
    near, apart = (
        Neighbours(sites, reach, 1.0)(points).tocoo(),
        np.linalg.norm(points[:, None] - sites, axis=2),
    )
    assert sorted(zip(near.row, near.col, strict=True)) == list(zip(*np.nonzero(apart <= reach), strict=True))
    assert near.data == pytest.approx(apart[near.row, near.col])


@pytest.mark.parametrize("last, columns", [(90, 20), (77, 15)], ids=["mirrored", "lopsided"])
def test_a_sum_of_harmonics(last, columns, random):
    grid, waves = LatLonGrid.from_axes(np.linspace(-90, last, 13), 0, columns), harmonics(7)
    coefficients = random.standard_normal((2, 2 * waves.size)).view(complex)
    colatitude, longitude = np.radians(90 - grid.coordinates[0]), np.radians(grid.coordinates[1])
    expected = sum(
        coefficient[:, None, None]
        * (-1) ** m
        * np.sqrt(4 * np.pi * (2 if m else 1))
        * scipy.special.sph_harm_y(n, m, colatitude, longitude)
        for m, n, coefficient in zip(waves.m, waves.n, coefficients.T, strict=True)
    )
    assert scalar_sum(grid, 7).apply(coefficients) == pytest.approx(expected.real)


@pytest.mark.parametrize("band", [10**6, 3000], ids=["whole", "in bands"])
def test_the_global_covariance_is_its_patterns_mixed_on_the_grid(band, random, monkeypatch):
    monkeypatch.setattr("cycler_da.covariance.correlations.mixing._VALUES_PER_BAND", band)
    prior, waves = snapshot(globe(10)), harmonics(12)
    errors, grid = (
        GriddedErrors(BackgroundErrorOptions(), prior.space, prior.state, [12], 0),
        prior.space.geometry.grid,
    )
    root, expected = errors.covariance({}).square_root, np.zeros(prior.space.size)
    control, start = random.standard_normal(root.shape[1]).view(complex).reshape(-1, waves.size), 0
    for block in errors._scaled(errors._defaults, slice(None)):
        modes = (
            control[start : (start := start + block.modes)]
            * spectrum(block.length, prior.space.truncation)[waves.n]
        )
        modes = np.where(waves.m > 0, modes, modes.real)
        scalars = map(scalar_sum(grid, 12).apply, (modes, waves.linear_balance(modes)))
        patterns = dict(
            zip(Derivative, [*scalars, *map(vector_sum(grid, 12).apply, waves.gradient(modes))], strict=True)
        )
        for name, channel, matrix, factor in block.terms:
            part = matrix @ patterns[channel].reshape(block.modes, -1)
            prior.space.geometry.split(expected)[name][:] += part * (1 if factor is None else factor)
    scale = prior.space.error_scale
    assert root.apply(control.view(float).ravel()) / scale == pytest.approx(expected / scale, abs=1e-10)
    weights = expected / scale**2
    assert root.adjoint(weights) @ control.view(float).ravel() == pytest.approx(weights @ expected, rel=1e-12)


@pytest.mark.parametrize("count", [20, 2000], ids=["gathered", "transposed"])
def test_columns(count):
    prior, table = snapshot(globe(10)), scattered(count, ["air_temperature"])
    table, geometry = table.replace(latitude=0.9 * table.latitude), prior.space.geometry
    expected = [
        geometry.grid.interpolate(row, table.latitude, table.longitude)
        for row in prior.state.reshape(geometry.row_count, -1)
    ]
    assert np.allclose(Observer(table, prior.space).columns(Trajectory((TIME,), (prior.state,))).T, expected)


@given(SEEDS, st.sampled_from([0, 0.03, 0.5]), st.sampled_from([1, 2, 10]))
def test_sparse_products_in_chunks(seed, density, groups):
    random, shape = np.random.default_rng(seed), (100 // groups, 80 // groups)
    blocks = [scipy.sparse.random_array(shape, density=density, rng=random) for _ in range(groups)]
    matrix, x, y = scipy.sparse.block_diag(blocks), random.standard_normal(80), random.standard_normal(100)
    with pytest.MonkeyPatch.context() as patch, workers(2):
        patch.setattr(sparse_products, "_NONZEROS_PER_CHUNK", 20)
        assert operator.sparse(matrix).apply(x) == pytest.approx(matrix.toarray() @ x)
        assert operator.sparse(matrix).adjoint(y) == pytest.approx(y @ matrix.toarray())


def test_long_vectors_on_any_number_of_workers(random):
    (x, y), dots = random.standard_normal((2, 1_700_001)), set()
    for count in (1, 2, 3):
        with workers(count):
            assert np.array_equal(vectors.plus(x, 0.3, y), x + 0.3 * y)
            dots.add(vectors.dot(x, y))
    assert list(dots) == [pytest.approx(np.sum(x * y))]


def test_lanczos_vectors_in_single_precision(random, monkeypatch):
    values, gradient = np.geomspace(1, 1e4, 300), random.standard_normal(300)

    def solution():
        return lanczos.lanczos(operator.diagonal(values), gradient, 100, 0, lambda *_: None).solution

    double = solution()
    monkeypatch.setattr(lanczos, "_MOST_IN_DOUBLE", 0)
    assert 0 < np.linalg.norm(solution() - double) < 1e-4 * np.linalg.norm(double)


@pytest.mark.parametrize("limit", [0, 4e6], ids=["checkpoints", "physics again"])
def test_a_trajectory_that_is_not_kept_gives_the_same_bits(limit, random, monkeypatch):
    model, state = weather(*RAINY)
    change, kept = (
        model.space.error_scale * random.standard_normal(state.size),
        model.linearise(state, WINDOW.start, WINDOW.slots),
    )
    monkeypatch.setattr("cycler_da.models.primitive.dynamics.trajectory_store.MOST_TRAJECTORY_BYTES", limit)
    again = model.linearise(state, WINDOW.start, WINDOW.slots)
    assert np.array_equal(*((linear.T @ linear).apply(change) for linear in (kept, again)))


def test_the_dry_model_is_the_moist_one_with_no_water_on_any_number_of_workers():
    model, state = weather(21, 16)
    space, humid = model.space, model.space.coefficients(state)
    (arid := humid.copy())[space.humidity] = 0
    dry, moist = (
        PrimitiveModel(PrimitiveOptions(truncation=21, **options), space).forecast
        for options in ({"dry": True}, {"physics": dict.fromkeys(SCHEMES, "off")})
    )
    forecast = space.coefficients(dry(state, TIME, [TIME + 6 * HOUR]).states[0])
    with workers(2):
        assert np.array_equal(dry(state, TIME, [TIME + 6 * HOUR]).states[0], space.flatten(forecast))
    expected = space.coefficients(moist(space.flatten(arid), TIME, [TIME + 6 * HOUR]).states[0])
    expected[space.humidity] = humid[space.humidity]
    assert np.abs(space.flatten(forecast - expected) / space.error_scale).max() < 1e-8


def test_a_block_s_variances_are_its_loadings_squared(random):
    prior, count = snapshot(globe(10)), 50
    geometry = prior.space.geometry
    slopes = scipy.sparse.random_array((count, geometry.row_count), density=0.2, rng=random).tocsr()
    places = random.integers(geometry.grid.size, size=count), random.uniform(-90, 90, count)
    by_field = {name: slopes[:, rows].tocoo() for name, rows in geometry.rows.items()}
    for block in Blocks(BackgroundErrorOptions(), geometry, prior.state):
        expected = (block.loadings(by_field, *places) ** 2).sum(axis=2)
        assert np.allclose(block.variances(slopes, geometry.rows, *places), expected, 1e-12, 0)


def test_a_buffer_is_lent_again_only_when_no_view_of_it_is_left():
    pool = BufferPool(6)
    view = pool.empty().reshape(2, 3)[1]
    assert not np.shares_memory(other := pool.empty(), view)
    address = view.ctypes.data - 3 * 8
    del view
    assert pool.empty().ctypes.data == address != other.ctypes.data


def test_an_observer_of_some_rows_inherits_what_it_would_work_out():
    prior, table = snapshot(globe(10)), scattered(40, ["air_temperature", "relative_humidity", "wind_speed"])
    background, rows = Trajectory((TIME,), (prior.state,)), np.arange(1, len(table), 3)
    (whole := Observer(table, prior.space)).surroundings(background)
    whole.jacobian(background)
    part, fresh = whole.of(rows), Observer(table[rows], prior.space)
    for trajectory in (background, Trajectory((TIME,), (1.01 * prior.state,))):
        assert np.allclose(part.equivalents(trajectory), fresh.equivalents(trajectory), 1e-14, 0)
        assert np.allclose(
            part.jacobian(trajectory).toarray(), fresh.jacobian(trajectory).toarray(), 1e-14, 0
        )


def test_tapered_sums(random):
    rho, sums = scipy.sparse.random_array((30, 20), density=0.3, rng=random).tocsr(), random.random((20, 7))
    assert local._tapered(rho.data, rho.indices, rho.indptr, sums) == pytest.approx(rho.toarray() @ sums)


@pytest.mark.parametrize("longest", [0.4999, 2])
def test_arcs(longest):
    chords, metric = np.linspace(0, longest, 1000), Metric(LatLonGrid.from_axes(np.array([-45.0, 45]), 0, 4))
    expected = 2 * np.arcsin(chords / 2)
    assert np.allclose(metric.distance(EARTH_RADIUS * chords) / EARTH_RADIUS, expected, 2e-15, 0)


def test_single_precision_reaches_every_worker_and_ends_with_its_operator(random):
    transform = scalar_sum(LatLonGrid.from_axes(np.linspace(-80, 80, 9), 0, 24), 8)
    fields = random.standard_normal((4, 1, 9, 24))

    def waves(values):
        return np.concatenate(
            [*map_chunks(transform.adjoint, values), *map_briefly(transform.adjoint, values)]
        )

    single, double = in_single_precision(operator.LinearOperator((0, 0), waves, waves)), waves(fields)
    with workers(2):
        rounded = single.apply(fields)
        assert np.array_equal(waves(fields), double)
    assert np.array_equal(rounded, single.apply(fields))
    assert 1e-9 < np.abs(rounded - double).max() / np.abs(double).max() < 1e-6


@given(SEEDS)
def test_some_rows_of_a_table_are_grouped_as_they_would_be_alone(seed):
    random = np.random.default_rng(seed)
    columns = {name: random.choice([10.0, 20], 30) for name in ("latitude", "longitude", "pressure")}
    rows, whole = random.permutation(30)[:20], Observations.build(**columns)
    assert whole.report.max() >= whole.site.max()
    alone = Observations.build(**{name: column[rows] for name, column in columns.items()})
    for part in (whole[rows], whole.replace(value=1)[rows], whole[rows].replace(error=1)):
        assert (list(part.site), list(part.report)) == (list(alone.site), list(alone.report))
    assert not whole.replace(latitude=0, longitude=0).site.any()
