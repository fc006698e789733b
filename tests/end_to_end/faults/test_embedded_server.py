"""`twosettle serve` as a real process, killed or starved of disk while bids and readings pour in."""

import json
import os
import re
import resource
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest

from tests.support.market import EXAMPLE_BIDS, HOUR, NOON, Desk, embedded_desk, eventually
from twosettle.core.remote import over_http
from twosettle.errors import Refusal

pytestmark = pytest.mark.faults
HOURS = 30


@contextmanager
def server(folder, log):
    with log.open("w") as output:
        command = [sys.executable, "-m", "twosettle", "serve", "--port", "0", "--data-dir", str(folder)]
        process = subprocess.Popen(command, stderr=output)
    try:
        url = eventually(lambda: re.search(r"serving on (http://127.0.0.1:\d+)", log.read_text()))[1]
        with over_http(url, json.loads((folder / "operator.key").read_text())["token"]) as remote:
            remote.get("/markets")
            yield process, remote
    finally:
        process.kill()
        process.wait()


class Day:
    """Steps that are each sent until they are acknowledged, and never again."""

    def __init__(self, desk):
        desk.wind_market()
        self.desk, self.steps, self.done = desk, [], 0
        for hour in range(HOURS):
            start = NOON + hour * HOUR
            auction = desk.open(start)
            for name, bid in EXAMPLE_BIDS.items():
                self.steps.append(
                    (name, "/bids", {"id": f"h{hour}", "bids": [{"auction": auction, "bid": bid}]})
                )
            reading = {"meter": "farm", "start": start, "end": start + HOUR, "value": hour % 4, "unit": "MWh"}
            self.steps.append((None, "/gates", {"auctions": [auction]}))
            self.steps.append((None, "/readings", {"id": f"h{hour}", "readings": [reading]}))

    def play(self, remote):
        self.desk.remote = remote
        for sender, path, body in self.steps[self.done :]:
            (self.desk.as_(sender) if sender else remote).post(path, body, wait_seconds=0)
            self.done += 1

    def play_until_refused(self, remote):
        with suppress(Refusal):
            self.play(remote)

    def finish(self, remote):
        self.play(remote)
        eventually(lambda: len(remote.get("/auctions", state="settled")["auctions"]) == HOURS)
        assert remote.get("/ledger/verification")["faults"] == remote.get("/audit")["findings"] == []
        assert remote.get("/dead-letters") == []
        return self.desk.balances()


@pytest.fixture(scope="module")
def clean_balances(tmp_path_factory):
    with embedded_desk(tmp_path_factory.mktemp("clean")) as desk:
        return Day(desk).finish(desk.remote)


def test_nothing_acknowledged_is_lost_to_kill_9_and_sigterm_stops_it_cleanly(tmp_path, clean_balances):
    folder, log, day = tmp_path / "market", tmp_path / "log", None
    for steps in (23, 64, 111):
        with server(folder, log) as (process, remote):
            day = day or Day(Desk(remote))
            sender = threading.Thread(target=day.play_until_refused, args=[remote])
            sender.start()
            while day.done < steps and sender.is_alive():
                sender.join(0.002)
            process.kill()
            sender.join()
            assert day.done >= steps
    with server(folder, log) as (process, remote):
        assert day.finish(remote) == clean_balances
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert {line["level"] for line in lines} == {"info"}
    assert not re.search("ts[st]_", log.read_text())
    assert not [path for path in folder.iterdir() if path.stat().st_mode & 0o077]


@contextmanager
def small_disk(folder):
    """Yields functions that fill the disk and free it. Without root, a limit on file size stands in."""
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", str(folder)]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        yield (
            (lambda process: resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100_000,) * 2)),
            lambda: None,
        )
        return

    def fill(_process):
        with suppress(OSError), (folder / "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(2**16))

    try:
        yield fill, (folder / "ballast").unlink
    finally:
        subprocess.run(["umount", "--lazy", str(folder)], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="it fills a disk in ways that only Linux has")
def test_a_full_disk_gives_a_clear_error_and_nothing_half_written(tmp_path, clean_balances, monkeypatch):
    monkeypatch.setattr("twosettle.core.remote.RETRY_SECONDS", 0)
    (disk := tmp_path / "disk").mkdir()
    folder, log = disk / "market", tmp_path / "log"
    with small_disk(disk) as (fill, free):
        with server(folder, log) as (process, remote):
            day = Day(Desk(remote))
            fill(process)
            with pytest.raises(Refusal, match=r"store cannot be used|cannot reach"):
                day.play(remote)
            eventually(lambda: re.search("disk is full|disk I/O error", log.read_text()))
        free()
        with server(folder, log) as (_, remote):
            assert day.finish(remote) == clean_balances
