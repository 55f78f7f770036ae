"""The one suite that every linear operator and every linearisation must pass.

To put a new one through it, add a line to CASES. Observation operators, methods and physics schemes come
from their registries, and need none.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse

from backgrounds import globe, lat_lon, on_model_levels, projected, snapshot
from cycler_da.assimilation.adjoint_cases import adjoint_test_cases, model_test_case, observation_test_case
from cycler_da.core.compute.chunks import workers
from cycler_da.core.linear import adjoint_tests as checks
from cycler_da.core.linear import operator
from cycler_da.core.linear.adjoint_tests import AdjointTestCase
from cycler_da.core.minimisers.quadratic import RitzPairs
from cycler_da.core.state.balance import imbalance
from cycler_da.core.state.localisable import localisable
from cycler_da.core.state.space import Trajectory
from cycler_da.core.variables import OF_COLUMN
from cycler_da.covariance.options import BackgroundErrorOptions
from cycler_da.covariance.spectral import SpectralCovariance
from cycler_da.covariance.tuning.amplitude import Amplitudes
from cycler_da.io.background import Background, GriddedFile
from cycler_da.io.formats.source import InMemory
from cycler_da.io.options import BackgroundOptions
from cycler_da.methods.method_options import METHODS
from cycler_da.methods.options import AssimilationOptions
from cycler_da.models.external.options import PythonOptions
from cycler_da.models.external.persistence import Persistence
from cycler_da.models.external.python import PythonModel
from cycler_da.models.external.stepper import Stepper
from cycler_da.models.linear import ModelTangent
from cycler_da.models.model_error import forecast_with_model_error, linearise_with_model_error
from cycler_da.models.primitive.model import PrimitiveModel
from cycler_da.models.primitive.options import PrimitiveOptions
from cycler_da.models.primitive.physics.options import SCHEMES
from cycler_da.models.small.model import small_model
from cycler_da.models.small.options import BarotropicOptions, Lorenz63Options, Lorenz96Options
from cycler_da.observations.errors import default_errors
from cycler_da.observations.operators.observer import Observer
from cycler_da.observations.operators.plugged import plugged_operators
from cycler_da.observations.operators.registry import OPERATORS, observables
from cycler_da.observations.options import OperatorOptions
from cycler_da.observations.table import Observations
from known_errors import calibrated, estimated, gridded_draws
from known_errors import default_errors as usual_errors
from support import (
    HOUR,
    RAINY,
    TIME,
    WINDOW,
    assimilation,
    background,
    in_small_domain,
    radiances,
    scattered,
    weather,
    with_members,
)


def model(resolution=(), times=WINDOW.slots, **options):
    usual, state = weather(*resolution)
    changed = PrimitiveModel(
        PrimitiveOptions(**{"truncation": usual.space.truncation} | options), usual.space
    )
    return model_test_case("", changed, state, times)


def one_scheme(name):
    model, state = weather(*RAINY)
    return model_test_case("", model.with_linear_physics([name], exact=True), state, WINDOW.slots)


def in_columns(name):
    model, state = weather(*RAINY)
    return next(own for own in model.physics_test_cases(state, TIME) if own.name == f"physics {name}")


def regularised():
    model, state = weather(*RAINY)
    return replace(model_test_case("", model, state, WINDOW.slots), function=None)


def of_satellites(name, **options):
    """Radiances with their bias, and rain that spans several slots."""
    gauges = scattered(60, ["precipitation_amount"]).replace(pressure=np.nan, period=9000, type="gauge")
    table = Observations.concatenate([radiances(20), gauges]).replace(error=0.5)
    work = assimilation(
        RAINY, analysis={"method": "4dvar", "outer_loops": [{"truncation": 7}] * 2}, **options
    )
    return next(
        own
        for own in adjoint_test_cases(work.method, work.problem(table, table.error, {}))
        if own.name == name
    )


def observed(variable, placed_by):
    table, random = scattered(80, [variable]), np.random.default_rng(2)
    place = {
        "pressure": {"pressure": random.uniform(2000, 105000, 80)},  # Over the top and under the ground too.
        "height": {"pressure": np.nan, "height": random.uniform(-100, 12000, 80)},
        "surface": {"pressure": np.nan, "elevation": random.uniform(0, 1500, 80)},
    }[placed_by]
    table.latitude[:2] = 90, -89.5
    model, forecast = background(*RAINY if variable in observables() else ())
    if variable == "brightness_temperature":
        table = table.replace(type=["amsua", "mhs", "ssmi", "water_vapour"] * 20, sensor_zenith_angle=30)
        table = table.replace(channel=[5, 4, 3, 1] * 20)
    return observation_test_case(
        "", Observer(table.replace(error=1, **place), model.space), model.space, forecast
    )


def square_root(truncation, amplitudes):
    model, state = weather()
    covariance = SpectralCovariance(BackgroundErrorOptions(), model.space, state, truncation, amplitudes)
    return AdjointTestCase("", covariance.square_root, output_scale=covariance.space.error_scale)


def to_grid(*resolution):
    space = weather(*resolution)[0].space
    return AdjointTestCase("", space.to_grid, space.error_scale)


def whole(method, name, analysis=None, **options):
    table = scattered(60, ["air_temperature", "eastward_wind", "geopotential_height"])
    table = table.replace(error=1, station=[*"ABC"] * 20)
    work = assimilation(
        analysis={"method": method, "outer_loops": [{"truncation": 7}]} | (analysis or {}), **options
    )
    problem = work.problem(table, table.error, {"tropics": 2, "south": 3})
    return next(subject for subject in adjoint_test_cases(work.method, problem) if subject.name == name)


def on_grid(dataset, name, method="3dvar", model=None, **more):
    """One of the operators of an analysis of a user's file."""
    own = snapshot(dataset)
    forecast = Trajectory(WINDOW.slots, (own.state,) * len(WINDOW.slots))
    model = model and model(dataset, own)
    analysis = {"method": method, "outer_loops": [{"truncation": 12}]} | more.pop("analysis", {})
    work = with_members(AssimilationOptions(analysis=analysis, **more), own.space, forecast, model)
    random, (latitude, longitude) = np.random.default_rng(5), own.space.geometry.grid.coordinates
    points = random.integers(latitude.size, size=300)
    table = scattered(300, list(OPERATORS)).replace(error=1)
    table = table.replace(
        latitude=latitude.ravel()[points], longitude=longitude.ravel()[points] + 0.1, elevation=150
    )
    place = random.integers(3, size=300)
    table = table.replace(
        pressure=np.where(place, np.nan, table.pressure + 2e4), height=np.where(place == 1, 4000, np.nan)
    )
    table = table.replace(type="amsua", channel=6, sensor_zenith_angle=20, period=3600)
    around = work.screening.observer(table).surroundings(forecast)
    table = table.replace(error=default_errors(table, around))[
        around.supported & around.covered & (around.limit_status == 0)
    ]
    problem = work.problem(table, table.error, {"south": 2, "balanced": 1.5})
    if name == "H":
        return observation_test_case("", problem.observer, own.space, work.background)
    return next(
        subject for subject in adjoint_test_cases(work.method, problem) if subject.name.split()[0] == name
    )


def with_screen(dataset):
    low = dataset.sel(level=1000, drop=True)
    return dataset.assign(
        t2m=low.t, d2m=low.t - 4, u10=low.u, v10=low.v, sp=low.msl - 900, orog=(0 * low.msl + 80).drop_attrs()
    )


def hybrid():
    a, b = np.array([2e4, 2e4, 8e3, 0]), np.array([0, 0.3, 0.7, 0.99])
    dataset = on_model_levels(a, b).assign(hyam=("lev", a), hybm=("lev", b)).assign_coords(lev=[1, 2, 3, 4])
    return dataset.assign(q=(1e-3 + 0 * dataset.t).drop_attrs())


def python_model(dataset, own):
    file = GriddedFile(InMemory(dataset, "the file"), BackgroundOptions())
    return PythonModel(Stepper(PythonOptions(object="user_code:Drift")), Background(file, own, TIME))


def coarsened(dataset):
    space = snapshot(dataset).space
    return AdjointTestCase("", space.coarsened(3).transfer(space))


def plugged(name):
    model, forecast = background()
    operators = plugged_operators({"x": OperatorOptions(object=f"user_code:{name}", error=1)})
    return observation_test_case(
        "", Observer(scattered(40, ["x"]).replace(error=1), model.space, operators), model.space, forecast
    )


def small(options, name, **analysis):
    model = small_model(options)
    forecast = model.forecast(model.climate()[0], WINDOW.start, WINDOW.slots)
    settings = {"method": "4dvar", "outer_loops": [{"truncation": 5}]} | analysis
    work = with_members(AssimilationOptions(analysis=settings), model.space, forecast, model)
    table = in_small_domain(scattered(40, options.variables), model.space.geometry.grid).replace(error=1)
    problem = work.problem(table, table.error, {})
    return next(
        subject for subject in adjoint_test_cases(work.method, problem) if subject.name.split()[0] == name
    )


def jumping():
    model, forecast = background()
    stops = WINDOW.slots[2::2]

    def run(parts):
        state, *jumps = np.split(parts, 4)
        return np.concatenate(
            forecast_with_model_error(model, state, WINDOW.slots, dict(zip(stops, jumps, strict=True))).states
        )

    point, scale = np.r_[forecast.states[0], np.zeros(3 * model.space.size)], model.space.error_scale
    about = Trajectory(WINDOW.slots, tuple(np.split(run(point), 7)))
    return AdjointTestCase(
        "",
        linearise_with_model_error(ModelTangent(model), about, stops),
        np.tile(scale, 4),
        np.tile(scale, 7),
        run,
        point,
    )


def balance(space, kind):
    return AdjointTestCase("", imbalance(space, kind), space.error_scale)


def of_samples(space, state, target=None, **more):
    """U of statistics from one space, perhaps on another."""
    samples = gridded_draws(usual_errors(space, state).covariance({}), space, 6)
    covariance = estimated(calibrated(space, samples), *(target or (space, state)), **more)
    return AdjointTestCase("", covariance.square_root, output_scale=covariance.space.error_scale)


def held(dataset):
    return (own := snapshot(dataset)).space, own.state


def spectral():
    return weather()[0].space, weather()[1]


def to_state(space):
    return AdjointTestCase("", space.to_state, output_scale=space.error_scale)


SMALL = {
    "lorenz63": Lorenz63Options(),
    "lorenz96": Lorenz96Options(),
    "long lorenz96": Lorenz96Options(size=301),
    "barotropic": BarotropicOptions(truncation=8),
}
EXTRAS = {
    "model error": {"analysis": {"4dvar": {"model_error": {"every": "3h"}}}},
    "forcing": {"analysis": {"4dvar": {"model_error": {"form": "forcing"}}}},
    "Jc": {"analysis": {"constraints": {"digital_filter": {}, "balance": {}}}},
    "correlated errors": {"observation_correlations": {"radiosonde": {"vertical_scale": 0.3}}},
}
TRANSFORMS = {
    kind: {"background_error": {"transforms": {"specific_humidity": kind}}}
    for kind in ("log", "relative_humidity")
}
GRIDS = {
    "regional": lambda: with_screen(lat_lon()),
    "with no heights": lambda: lat_lon().drop_vars("gh"),
    "projected": lambda: projected("lambert", positions=True, grid_winds=False),
    "global": lambda: globe(10),
    "hybrid": hybrid,
}


def combined():
    random = np.random.default_rng(3)
    matrix = operator.sparse(scipy.sparse.random_array((40, 30), density=0.2, rng=random))
    pairs = RitzPairs(np.array([4.0, 90.0]), np.linalg.qr(random.standard_normal((30, 2)))[0].T)
    blocks = [
        matrix @ pairs.preconditioner(),
        operator.selection(np.array([4, 1]), 6).T,
        operator.identity(3),
    ]
    return AdjointTestCase("", operator.diagonal(random.random(49)) @ operator.block_diagonal(blocks))


def chunked():
    """Large enough to be split between workers."""
    matrix = scipy.sparse.random_array((250_000, 200_000), density=4e-5, rng=np.random.default_rng(4))
    return AdjointTestCase("", operator.block_diagonal([operator.sparse(matrix)] * 2))


CASES = {
    "combined": combined,
    "chunked": chunked,
    "to grid": to_grid,
    "to grid, odd truncation": partial(to_grid, 21, 8),
    "U": partial(square_root, 10, Amplitudes()),
    "U, coarse and by latitude": partial(square_root, 7, Amplitudes(0.5, 1, 3, 2)),
    "S": partial(whole, "3dvar", "S T7"),
    "M": model,
    "M, dry": partial(model, dry=True),
    "M, T21": partial(model, (21, 8)),
    "M, one step": partial(model, times=(TIME, TIME + HOUR)),
    "M, uneven times": partial(model, times=(TIME, TIME + HOUR / 2, TIME + 4 * HOUR)),
    "M, inner loop": partial(whole, "4dvar", "M T7"),
    "M, adiabatic": partial(model, diffusion="off", physics=dict.fromkeys(SCHEMES, "off")),
    **{f"M, {name} alone": partial(one_scheme, name) for name in SCHEMES[2:]},
    **{f"physics {name}": partial(in_columns, name) for name in SCHEMES[2:]},
    **{
        f"M, {name} alone": partial(model, physics={other: {"enabled": other == name} for other in SCHEMES})
        for name in SCHEMES[:2]
    },
    "M, all physics": partial(model, RAINY, physics={"suite": "full", "regularise": False}),
    "M, regularised physics": regularised,
    "U, with ozone": partial(of_satellites, "U"),
    "H, accumulated": partial(of_satellites, "H precipitation_amount"),
    "G, with bias": partial(of_satellites, "G T7"),
    "G, with bias and correlated channels": partial(
        of_satellites, "G T7", observation_correlations={"amsua": {"adjacent_channels": 0.4}}
    ),
    **{
        f"H {variable} by {place}": partial(observed, variable, place)
        for variable in OPERATORS
        for place in ("pressure", "height", "surface")
        if place == {"geopotential_height": "pressure", "bending_angle": "height"}.get(variable, place)
        and (variable not in OF_COLUMN or place == "surface")
    },
    **{
        f"{name}, {grid}": lambda grid=grid, name=name: on_grid(GRIDS[grid](), name)
        for grid in GRIDS
        for name in "HUG"
    },
    "S, regional": lambda: coarsened(lat_lon()),
    "S, global": lambda: coarsened(globe()),
    "M, persistence": lambda: on_grid(
        lat_lon(), "M", "4dvar", lambda _, own: Persistence(own.space, 0.9 * own.state, 9 * HOUR)
    ),
    "M, python": lambda: on_grid(
        GRIDS["projected"]().transpose("x", ...).sortby("level"), "M", "4dvar", python_model
    ),
    "G, python": lambda: on_grid(
        lat_lon(np.arange(-90, 91, 10.0), np.arange(0, 361, 10.0)), "G", "4dvar", python_model
    ),
    "M, python, repeated column": lambda: on_grid(
        lat_lon(np.arange(-90, 91, 10.0), np.arange(0, 361, 10.0)), "M", "4dvar", python_model
    ),
    **{f"{name}, {kind}": partial(small, own, name) for kind, own in SMALL.items() for name in "HUSMG"},
    "M, with jumps": jumping,
    "to state": lambda: to_state(spectral()[0]),
    "to localisable fields": lambda: AdjointTestCase(
        "", localisable(space := spectral()[0]).to_fields, space.error_scale, 1e6
    ),
    "to state, barotropic": lambda: to_state(small_model(SMALL["barotropic"]).space),
    "U estimated": lambda: of_samples(*spectral(), scales={"south": 2}, truncation=7),
    "U estimated, regional": lambda: of_samples(*held(GRIDS["regional"]())),
    "U estimated, on another grid": lambda: of_samples(*spectral(), held(GRIDS["projected"]())),
    "U estimated, with no wind": lambda: of_samples(*held(globe(10)[["t"]]), spectral()),
    **{
        f"U estimated, {kind}": lambda own=own: of_samples(
            (model := small_model(own)).space, model.climate()[0]
        )
        for kind, own in SMALL.items()
        if kind != "lorenz63"
    },
    "G 4dvar, coarse members": partial(whole, "4dvar", "G T7", {"hybrid": {"truncation": 6}}),
    "U, variances of the day": partial(whole, "3dvar", "U", {"hybrid": {"variance_weight": 1}}),
    **{
        f"G 4denvar, {grid}": lambda grid=grid: on_grid(GRIDS[grid](), "G", "4denvar")
        for grid in ("projected", "global")
    },
    **{f"G with members, {kind}": partial(small, own, "G", hybrid={}) for kind, own in SMALL.items()},
    **{f"G 4dvar, {name}": partial(whole, "4dvar", "G T7", **own) for name, own in EXTRAS.items()},
    "G 4denvar, Jc": partial(whole, "4denvar", "G T7", **EXTRAS["Jc"]),
    "M, identity": partial(whole, "4dvar", "M T7", {"linear_model": "identity"}),
    "U, ensemble and log": partial(
        whole, "3dvar", "U", {"hybrid": {"variance_weight": 1}}, **TRANSFORMS["log"]
    ),
    "G 3dvar, Jc": partial(whole, "3dvar", "G T7", **EXTRAS["Jc"]),
    **{f"U, {kind}": partial(whole, "3dvar", "U", **own) for kind, own in TRANSFORMS.items()},
    **{
        f"U, hybrid, {kind}": lambda own=own: on_grid(hybrid(), "U", **own)
        for kind, own in TRANSFORMS.items()
    },
    **{
        f"{kind} balance, {name}": lambda kind=kind, make=make: balance(make().space, kind)
        for kind in ("linear", "geostrophic")
        for name, make in {"spectral": lambda: weather()[0], "gridded": lambda: snapshot(globe(10))}.items()
    },
    "H, a user's with an adjoint": partial(plugged, "Thickness"),
    "H, a user's on autograd": partial(plugged, "potential_temperature"),
    **{
        f"G {method}": partial(whole, method, "G T7") for method, own in METHODS.items() if own.is_variational
    },
}


@pytest.mark.parametrize("name", CASES)
def test_operator(name, random):
    subject = CASES[name]()
    act, (rows, columns) = subject.operator, subject.operator.shape
    x, other, y = subject.draw_input(random), subject.draw_input(random), random.standard_normal(rows)
    given = x.copy(), y.copy()
    forward, backward = act.apply(x).copy(), act.adjoint(y).copy()

    assert forward.shape == (rows,) and backward.shape == (columns,) and forward.any()
    assert np.array_equal(x, given[0]) and np.array_equal(y, given[1]), "an argument was changed"
    assert not act.apply(0 * x).any() and not act.adjoint(0 * y).any()
    misfit = (act.apply(3 * x + other) - 3 * forward - act.apply(other)) / subject.output_scale
    assert np.linalg.norm(misfit) < 1e-12 * np.linalg.norm(forward / subject.output_scale), "not linear"
    assert checks.dot_product_error(subject, random) < 1e-12
    with workers(2):
        assert np.array_equal(act.apply(x), forward) and np.array_equal(act.adjoint(y), backward)
    if errors := checks.taylor_errors(subject, random):
        # First-order convergence: a tenth of the step leaves a tenth of the error, until rounding wins.
        assert min(errors) < 1e-5
        assert errors[3] < 1e-7 or errors[3] < 0.02 * errors[1]


def test_the_checks_catch_a_wrong_adjoint_and_a_wrong_tangent(random):
    point = random.random(20) + 1
    wrong_adjoint = operator.LinearOperator((20, 20), lambda x: point * x, lambda y: (1 + 1e-9) * point * y)
    assert checks.dot_product_error(AdjointTestCase("", wrong_adjoint), random) > checks.DOT_PRODUCT_TOLERANCE
    wrong_tangent = AdjointTestCase("", operator.diagonal(2.001 * point), function=np.square, point=point)
    assert min(checks.taylor_errors(wrong_tangent, random)) > checks.TAYLOR_TOLERANCE
