"""Inputs at URLs, from a server on loopback."""

import bz2
import gzip
import io
import json
import lzma
import os
import time
import types
import zipfile

import pytest
import xarray as xr

from cycler_da.io.system import downloads
from suites import at, cycles, obs_file, observed, provenance, serving, status, suite
from support import HOUR, TIME, stored


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path) as running:
        yield running


@pytest.fixture
def pauses(monkeypatch):
    """The seconds of each back-off, which takes no time."""
    asked = []
    clock = types.SimpleNamespace(sleep=asked.append, time=time.time, monotonic=time.monotonic)
    monkeypatch.setattr(downloads, "clock", clock)
    return asked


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


@pytest.mark.parametrize("message", FAULTS)
def test_a_failed_download_is_named_and_leaves_nothing_to_be_read(cycler, tmp_path, server, message):
    config = remote(tmp_path, server, source={"retries": 0, "timeout": "1s", "missing": "fail"})
    server.faults.append(FAULTS[message])
    result = cycler("run", config, "--now", at(3))
    assert result.status == 75 and message in result.err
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
    config = remote(tmp_path, server, source={"settle": "1s", "deadline": "5h", "retries": 0})
    os.utime(obs_file(tmp_path, 0), (0, 0))
    server.faults += [lambda handler: answer(handler, b"")]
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


def reply(code, body=b"", **headers):
    """A fault that sends just this, with no Content-Length unless it is given."""

    def fault(handler):
        handler.send_response(code)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body)

    return fault


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("obs.csv"), data)
    return packed.getvalue()


TABLE = observed(0).encode()
PACKED = {
    "gzip": gzip.compress(TABLE),
    "bzip2": bz2.compress(TABLE),
    "xz": lzma.compress(TABLE),
    "zip": zipped(TABLE),
}
AWAY = reply(302, Location="/limit")
# The server's replies to one attempt.
NOT_THE_FILE = {
    "302 to nowhere": [reply(302)],
    "302 to itself": [reply(302, Location="/obs/0106.csv")],
    "302 in a circle": [AWAY, reply(302, Location="/obs/0106.csv")],
    "302 to a malformed address": [reply(302, Location="http://[")],
    "302 to a web page": [AWAY, reply(200, b"<!-- NCEP --><h1>Over Rate Limit</h1>")],
    "302 to 404": [AWAY, reply(404)],
    "302 to 403": [AWAY, reply(403)],
    "302 to a notice": [AWAY, reply(200, b"You have made 121 hits in a minute.\nPlease come back later.\n")],
    "302 to JSON": [AWAY, reply(200, b'{"error":"rate_limit"}')],
    "429": [reply(429)],
    "empty": [reply(200, Content_Length=0)],
    "empty, of no length": [reply(200)],
    "202": [reply(202, TABLE)],
    "204": [reply(204)],
    "206": [reply(206, TABLE[:200], Content_Length=200)],
    "short of its length": [reply(200, TABLE[:200], Content_Length=len(TABLE))],
    "within a chunk": [reply(200, b"fff\r\n" + TABLE, Transfer_Encoding="chunked")],
    "no last chunk": [reply(200, b"%x\r\n%b\r\n" % (len(TABLE), TABLE), Transfer_Encoding="chunked")],
    "within a signature": [reply(200, PACKED["xz"][:3])],
    "cut on the server": [reply(200, PACKED["gzip"][:90], Content_Length=90)],
} | {f"cut {kind}": [reply(200, packed[:-9])] for kind, packed in PACKED.items()}


def fetch(folder, server, retries=2):
    url = server.url + "/obs/0106.csv"
    return downloads.Downloads(folder / "downloads").fetch(url, TIME, TIME, 5, retries, 0).read_bytes()


@pytest.mark.parametrize("fault", NOT_THE_FILE)
def test_a_throttled_or_partial_answer_is_retried_with_back_off(tmp_path, server, pauses, fault):
    server.faults += [*NOT_THE_FILE[fault] * 2, reply(200, TABLE)]
    assert fetch(tmp_path, server) == TABLE
    assert pauses == [1, 2]


@pytest.mark.parametrize("fault", NOT_THE_FILE)
def test_a_throttled_or_partial_answer_is_neither_skipped_nor_kept(cycler, tmp_path, server, fault):
    config = remote(tmp_path, server, source={"missing": "skip", "retries": 0})
    server.faults += NOT_THE_FILE[fault]
    assert cycler("run", config, "--now", at(3), "--quiet") == (75, "", "")
    assert not list(tmp_path.glob("run/downloads/*/*"))


def test_with_skip_a_file_that_stays_empty_is_given_up_in_the_end(cycler, tmp_path, server):
    config = remote(tmp_path, server, source={"missing": "skip", "retries": 0, "neighbours": False})
    server.faults += NOT_THE_FILE["empty"] * 2
    assert [cycler("run", config, "--now", at(hours)).status for hours in (8, 9)] == [75, 0]


@pytest.mark.parametrize("settle", ["0s", "3s"])
@pytest.mark.parametrize(("missing", "ending"), [("wait", 0), ("skip", 0), ("fail", 2)])
def test_an_empty_answer_is_waited_for_up_to_the_deadline(cycler, tmp_path, server, missing, ending, settle):
    source = {"missing": missing, "settle": settle, "deadline": "5h", "retries": 0, "neighbours": False}
    config = remote(tmp_path, server, source=source)
    server.faults += NOT_THE_FILE["empty"] * 2
    assert [cycler("run", config, "--now", at(hours)).status for hours in (3, 5)] == [75, ending]


@pytest.mark.parametrize("retry_after", ["7", "Sat, 01 Jan 2000 00:00:07 GMT"])
def test_a_short_retry_after_is_honoured(tmp_path, server, pauses, retry_after):
    def throttle(handler):
        handler.date_time_string = lambda: "Sat, 01 Jan 2000 00:00:00 GMT"
        reply(302, Location="/limit", Retry_After=retry_after)(handler)

    server.faults += [throttle, reply(404), reply(200, TABLE)]
    assert fetch(tmp_path, server) == TABLE
    assert pauses == [7]


def test_a_long_retry_after_is_left_to_the_next_call(tmp_path, server, pauses):
    server.faults.append(reply(302, Retry_After=3600))
    with pytest.raises(downloads.UndeliveredError, match="limiting the rate"):
        fetch(tmp_path, server)
    assert pauses == []


@pytest.mark.parametrize("code", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("target", ["/mirror/0106.csv", "/blobs/9f3a?signature=a%2Fb"])
def test_a_redirect_to_the_file_is_followed(tmp_path, server, code, target):
    server.faults += [reply(code, Location=server.url + target), reply(200, TABLE)]
    assert fetch(tmp_path, server, retries=0) == TABLE
    assert server.asked == ["/obs/0106.csv", target]


WHOLE = PACKED | {"a header alone": TABLE.splitlines()[0], "comments": b"# so it is said\n" * 9 + TABLE}


@pytest.mark.parametrize("kind", WHOLE)
def test_a_whole_file_of_no_stated_length_is_taken_after_a_redirect(tmp_path, server, kind):
    server.faults += [AWAY, reply(200, WHOLE[kind])]
    assert fetch(tmp_path, server, retries=0) == WHOLE[kind]


def test_a_mirror_s_404_means_not_there(cycler, tmp_path, server):
    config = remote(tmp_path, server, source={"missing": "skip", "neighbours": False})
    server.faults.append(reply(302, Location="/mirror/0106.csv"))
    assert "404 File not found, for the cycle" in cycler("run", config, "--now", at(3)).err
    assert cycles(tmp_path / "run") == ["01T06"]


@pytest.mark.parametrize("has_size", [True, False])
def test_a_cut_copy_among_the_downloads_is_fetched_again(tmp_path, server, has_size):
    server.faults += [reply(200, PACKED["gzip"])] * 2
    fetch(tmp_path, server)
    (copy,) = tmp_path.glob("downloads/*/0106.csv")
    copy.write_bytes(PACKED["gzip"][:90])
    if not has_size:  # As an earlier release left it.
        record = json.loads((path := copy.with_name(".record.json")).read_text())
        path.write_text(json.dumps({key: record[key] for key in ("url", "fetched", "cycle")}))
    assert fetch(tmp_path, server) == PACKED["gzip"]


@pytest.mark.parametrize("code", [401, 403])
def test_a_refusal_is_warned_of_once_for_each_cycle(cycler, tmp_path, server, code):
    config = remote(tmp_path, server, source={"deadline": "9h", "neighbours": False}, retention={"count": 1})
    for hours, name in ((3, "0106"), (9, "0112")):
        server.faults += [reply(code)] * 2
        first, second = (cycler("run", config, "--now", at(hours), "--quiet") for _ in range(2))
        assert first.status == 75
        assert f"warning: {server.url}/obs/{name}.csv: the server answers {code}" in first.err
        assert "needs no login" in first.err
        assert second == (75, "", "")
        assert f"the server answers {code}" in cycler("status", tmp_path / "run").out
        assert cycler("run", config, "--now", at(hours)).status == 0
