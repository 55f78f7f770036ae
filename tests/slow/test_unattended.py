"""Bad data and accidents, at full length: on the real 1989 case, and in a long suite with no hand on it."""

import shutil

import numpy as np
import pytest

import spoil_1989
from feed import FAULTS, MEMORY, Feed
from score_1989 import score
from suites import serving, status

pytestmark = pytest.mark.slow

FEED_FAULTS = [name for name in FAULTS if not name.startswith("no ")]
ACCIDENTS = ["outage", "wild", "lost state", "lost config", "archived", "throttled", "empty answer"]


def test_the_clean_1989_run_raises_no_alarm(data, tmp_path):
    run = spoil_1989.run(tmp_path)
    assert [cycle.summary["alarms"] for cycle in run] == [[]] * 4
    assert score(run.path)["geopotential_height"][1] < 28.5


@pytest.mark.parametrize(
    ("cycle", "fault"),
    [
        (2, "winds_reversed"),
        (1, "winds_in_knots"),
        (1, "longitudes_negated"),
        (2, "temperatures_shuffled"),
        (2, "pressures_10_hpa_high"),
    ],
)
def test_a_spoilt_1989_file_costs_no_more_than_its_values(data, tmp_path, cycle, fault):
    alarms, ratios = spoil_1989.compare(tmp_path, cycle, fault)
    print(fault, ratios)
    assert "set_aside" in {alarm["kind"] for alarm in alarms}
    assert max(ratios.values()) < 1.03


def _answer(code):
    def answer(handler):
        handler.send_response(code)
        handler.send_header("Content-Length", "0")
        handler.end_headers()

    return answer


def test_a_long_suite_with_faults_of_every_kind_ends_as_a_clean_one_does(cycler, tmp_path, seed=0):
    count, random, kept = 500, np.random.default_rng(seed), {"retention": {"count": 1}}
    clean = Feed(tmp_path / "clean", count, seed, retention={"count": 50})
    assert clean.call(cycler, count - 1) == (0, "", "")
    with serving(tmp_path / "faulty") as server:
        source = {"files": server.url + "/obs/{time:%Y%m%d%H}.csv", "settle": "0s", "neighbours": False}
        feed = Feed(tmp_path / "faulty", count, seed, observations=[source | {"deadline": "3h"}], **kept)
        kinds = random.permutation(np.tile([*FEED_FAULTS, *ACCIDENTS], 3))
        plan = dict(zip(np.sort(random.choice(np.arange(4, 440, 4), kinds.size, False)), kinds, strict=True))
        spoilt, alarmed, errors = set(), set(), []
        for index in range(count):
            kind = plan.get(index)
            lasting = range(index, index + random.integers(1, 4))
            if kind in FEED_FAULTS:
                for later in lasting:
                    feed.spoil(later, kind)
            elif kind == "outage":
                for later in lasting:
                    feed.file(later).unlink()
            elif kind == "wild":
                feed.make_wild(index - 1)
            elif kind in ("lost state", "lost config"):
                (feed.run / ("state.json" if kind == "lost state" else "config.yaml")).write_text("")
            elif kind == "archived":
                shutil.move(feed.run / "cycles", tmp_path / f"archive{index}")
            elif kind:
                server.faults.append(_answer(302 if kind == "throttled" else 204))
            spoilt |= (
                set(lasting) if kind in (*FEED_FAULTS, "outage") else {index} if kind == "wild" else set()
            )
            assert feed.call(cycler, index).status == 0
            alarmed |= {index} if feed.alarms(index) else set()
            errors.append(feed.error(index))
    assert status(cycler, feed.run)["completed"] == count
    assert len({line[:17] for line in (feed.run / "scores.csv").read_text().splitlines()[1:]}) == count
    reference = np.mean([clean.error(index) for index in range(count - 50, count)])
    print(
        f"{len(spoilt)} spoilt cycles; missed {sorted(spoilt - alarmed)}; others {sorted(alarmed - spoilt)}"
    )
    print(f"last 50: {np.mean(errors[-50:]) / reference:.4f}; worst cycle {max(errors[4:]) / reference:.2f}")
    assert spoilt <= alarmed and len(alarmed - spoilt) < 5
    assert np.mean(errors[-50:]) == pytest.approx(reference, rel=0.03)
    # No cycle is much worse than three cycles with no data would leave it.
    assert max(errors[4:]) < 1.15 * np.sqrt(reference**2 + 1 - MEMORY**6)
