import numpy as np

from cycler_da.config.config import Config
from cycler_da.cycling.initial_conditions import InitialConditions
from cycler_da.io.system.arrivals import Arrivals
from cycler_da.osse.global_nature import GlobalNature
from support import HOUR, SMALL_OSSE, TIME


def build(folder, **changes):
    options = SMALL_OSSE["nature"] | {"spin_up": "11d", "cache": folder} | changes
    config, days = Config.model_validate(SMALL_OSSE | {"output": folder / "run", "nature": options}), []
    return config, GlobalNature(config, config.nature, days.append), days


def test_the_cache_spares_the_spin_up_and_changes_no_bit(tmp_path):
    _, first, made = build(tmp_path)
    truth = first.at(TIME)
    _, second, made_again = build(tmp_path)
    assert np.array_equal(second.at(TIME), truth) and len(made) == 11 and not made_again
    for path in tmp_path.glob("nature-*/*.npy"):
        path.write_bytes(path.read_bytes()[:200])
    assert np.array_equal(build(tmp_path)[1].at(TIME), truth)
    assert not np.array_equal(build(tmp_path, spin_up="12d")[1].at(TIME), truth)


def test_start_moves_nature_in_time_and_lag_picks_the_first_state(tmp_path):
    _, nature, _ = build(tmp_path)
    assert np.array_equal(build(tmp_path, start=TIME - 9 * HOUR)[1].at(TIME - 3 * HOUR), nature.at(TIME))
    assert np.allclose(
        nature.at(TIME + HOUR / 2), (nature.at(TIME) + nature.at(TIME + HOUR)) / 2, rtol=0, atol=1e-12
    )
    built = (build(tmp_path, lag=lag) for lag in ("4d", "6h", "1h"))
    usual, recent, same_day = (
        InitialConditions(config, tmp_path, Arrivals(tmp_path)).first(nature).initial_condition.state
        for config, nature, _ in built
    )
    assert np.linalg.norm(recent - same_day) < 0.5 * np.linalg.norm(usual - same_day)
