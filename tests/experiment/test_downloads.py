"""Inputs at URLs, from a server on loopback."""

import os
import time

import pytest
import xarray as xr

from suites import at, cycles, obs_file, observed, provenance, serving, status, suite
from support import HOUR, TIME, stored


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path) as own:
        yield own


def remote(folder, server, files=4, source=None, **changes):
    return suite(folder, {"files": server.url + "/obs/{time:%d%H}.csv"} | (source or {}), files, **changes)


def test_each_file_is_fetched_once_and_gives_what_the_local_one_does(cycler, tmp_path, server):
    cycler("run", suite(tmp_path), "--now", at(15), "--output", tmp_path / "local")
    config = remote(tmp_path, server, initial={"file": server.url + "/start.nc"})
    for hours in (3, 9, 15):
        assert cycler("run", config, "--now", at(hours)).status == 0
    cycler("run", config, "--now", at(15), "--rerun-from", at(6))
    assert stored(tmp_path / "run") == stored(tmp_path / "local")
    assert sorted(server.asked) == [*(f"/obs/01{hour:02d}.csv" for hour in (0, 6, 12, 18)), "/start.nc"]
    assert provenance(tmp_path / "run", 2)["inputs"][-1]["name"] == server.url + "/obs/0118.csv"


def test_404_means_not_yet(cycler, tmp_path, server):
    config = remote(tmp_path, server, files=0)
    result = cycler("run", config, "--now", at(3))
    assert result.status == 75 and "404" in result.err and server.asked == ["/obs/0106.csv"]
    assert status(cycler, tmp_path / "run")["state"] == "waiting"
    obs_file(tmp_path, 0).write_text(observed(0))
    assert "2 of 2 values used" in cycler("run", config, "--now", at(4)).out


def answer(handler, body, length=None):
    handler.send_response(200)
    handler.send_header("Content-Type", "text/csv")
    handler.send_header("Content-Length", str(length or len(body)))
    handler.end_headers()
    handler.wfile.write(body)


def drip(handler):
    answer(handler, b"time", 10**6)
    with pytest.raises(OSError):
        for _ in range(200):
            time.sleep(0.05)
            handler.wfile.write(b" ")


FAULTS = {
    "503": lambda handler: handler.send_error(503),
    "broke off after 200 of 999 bytes": lambda handler: answer(handler, observed(0).encode()[:200], 999),
    "a web page": lambda handler: answer(handler, b"<HTML>Too many requests"),
    "fetched (timed out": lambda handler: time.sleep(2),
    "bytes (timed out": drip,
    "closed connection": lambda handler: None,
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_failed_download_is_named_and_leaves_nothing_to_be_read(cycler, tmp_path, server, words):
    config = remote(tmp_path, server, source={"retries": 0, "timeout": "1s", "missing": "fail"})
    server.faults.append(FAULTS[words])
    result = cycler("run", config, "--now", at(3))
    assert result.status == 75 and words in result.err
    assert not list(tmp_path.glob("run/downloads/*/*"))
    assert "2 of 2 values used" in cycler("run", config, "--now", at(3)).out


def test_it_tries_again_within_one_call(cycler, tmp_path, server):
    server.faults.append(FAULTS["503"])
    result = cycler("run", remote(tmp_path, server, source={"neighbours": False}), "--now", at(3))
    assert result.status == 0 and server.asked == ["/obs/0106.csv"] * 2


def test_a_copy_that_cannot_be_read_is_not_kept(cycler, tmp_path, server):
    server.faults.append(lambda handler: answer(handler, b"\0rubbish"))
    config = remote(tmp_path, server)
    assert [cycler("run", config, "--now", at(3)).status for _ in range(2)] == [2, 0]


def test_an_empty_answer_is_waited_out_and_never_kept(cycler, tmp_path, server):
    config = remote(tmp_path, server, source={"settle": "1s", "deadline": "5h", "neighbours": False})
    os.utime(obs_file(tmp_path, 0), (0, 0))
    server.faults += [lambda handler: answer(handler, b"")] * 2
    assert [cycler("run", config, "--now", at(hours)).status for hours in (3, 5)] == [75, 0]
    assert "2 of 2 values used" in cycler("run", config, "--now", at(5), "--rerun-from", at(0)).out


def test_a_file_that_grows_on_the_server_is_waited_for(cycler, tmp_path, server):
    def half(handler):
        obs_file(tmp_path, 0).write_text(observed(0)[:200])
        handler.do_GET()
        obs_file(tmp_path, 0).write_text(observed(0))

    server.faults.append(half)
    result = cycler("run", remote(tmp_path, server, source={"settle": "2s"}), "--now", at(3))
    assert result.status == 75 and "still being written" in result.err


def test_one_name_for_all_cycles_is_fetched_again_only_for_a_cycle_that_was_not_yet_due(
    cycler, tmp_path, server
):
    config = remote(tmp_path, server, source={"files": server.url + "/latest.csv"})
    (tmp_path / "latest.csv").write_text(observed(0) + observed(1).partition("\n")[2])
    assert cycler("run", config, "--now", at(9)).out.count("2 of 2 values used") == 2
    (tmp_path / "latest.csv").write_text(observed(2))
    assert "2 of 2 values used" in cycler("run", config, "--now", at(15)).out and len(server.asked) == 2


def test_retention_removes_downloads_too(cycler, tmp_path, server):
    cycler("run", remote(tmp_path, server, retention={"count": 2}), "--now", at(21))
    assert sorted(path.name for path in tmp_path.glob("run/downloads/*/*.csv")) == ["0118.csv", "0200.csv"]


def test_backgrounds_come_from_a_server_and_a_cycle_with_none_can_be_skipped(cycler, tmp_path, server):
    files = server.url + "/{start:%d%H}.f{lead:02d}.nc"
    config = suite(tmp_path, initial=None, model={"kind": "files", "files": files, "deadline": "8h"})
    for start, hours in (("0100", 0), ("0112", 12)):
        dataset = xr.load_dataset(tmp_path / "start.nc").assign_coords(time=[TIME + hours * HOUR])
        dataset.to_netcdf(path := tmp_path / f"{start}.f06.nc")
        os.utime(path, (0, 0))
    assert [cycler("run", config, "--now", at(hours)).status for hours in (13, 14)] == [75, 0]
    assert cycler("run", config, "--now", at(14.5)) == (0, "", "")
    assert cycler("run", config, "--now", at(15)).status == 0 and cycles(tmp_path / "run") == [
        "01T06",
        "01T18",
    ]
    assert status(cycler, tmp_path / "run").items() >= {"completed": 2, "skipped": 1}.items()
