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
from pathlib import Path

import pytest

from tests.support.market import EXAMPLE_BIDS, HOUR, PAST_NOON, Desk, embedded_desk, eventually
from tests.support.serving import served_by_command
from tests.support.slow_clearing import check_that_a_slow_market_holds_up_no_other, job_children
from twosettle.errors import Refusal

pytestmark = pytest.mark.faults
HOURS = 30


class Day:
    """Steps that are each sent until they are acknowledged, and never again."""

    def __init__(self, desk):
        desk.wind_market()
        self.desk, self.steps, self.done = desk, [], 0
        for hour in range(HOURS):
            start = PAST_NOON + hour * HOUR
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
        with served_by_command(folder, log) as (process, remote):
            day = day or Day(Desk(remote))
            sender = threading.Thread(target=day.play_until_refused, args=[remote])
            sender.start()
            while day.done < steps and sender.is_alive():
                sender.join(0.002)
            process.kill()
            sender.join()
            assert day.done >= steps
    with served_by_command(folder, log) as (process, remote):
        assert day.finish(remote) == clean_balances
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert {line["level"] for line in lines} == {"info"}
    assert not re.search("ts[st]_", log.read_text())
    assert not [path for path in folder.iterdir() if path.stat().st_mode & 0o077]


@pytest.mark.skipif(sys.platform != "linux", reason="it finds processes in /proc")
def test_a_slow_book_holds_up_no_other_market_and_no_child_outlives_a_killed_server(tmp_path):
    with embedded_desk(tmp_path / "market") as desk:
        desk.wind_market()
    with served_by_command(tmp_path / "market", tmp_path / "log") as (process, remote):
        eventually(lambda: remote.http.get("/readyz").is_success)
        token = json.loads((tmp_path / "market" / "operator.key").read_text())["token"]

        def lag():
            metrics = remote.http.get("/metrics", headers={"Authorization": f"Bearer {token}"}).text
            return float(re.search(r'lag_records{processor="clearing"} (.*)', metrics)[1])

        def bid_by_command(desk):
            auction = desk.open(PAST_NOON, market="quick")
            with embedded_desk(tmp_path / "market") as local:
                local.keys = desk.keys
                assert local.bid("quick-buyer", auction, EXAMPLE_BIDS["a"])["status"] == "accepted"

        check_that_a_slow_market_holds_up_no_other(Desk(remote), process.pid, lag, bid_by_command)
        children = [Path(f"/proc/{pid}/cmdline") for pid in job_children(process.pid)]
    assert len(children) == 2
    eventually(lambda: not any(each.exists() and each.read_bytes() for each in children))


@contextmanager
def small_disk(folder):
    """Yields functions that fill the disk and free it. Without root, a limit on file size stands in."""
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", str(folder)]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:

        def limit(size):
            return lambda process: resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, -1))

        yield limit(100_000), limit(-1)
        return

    def fill(_process):
        with suppress(OSError), (folder / "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(2**16))

    try:
        yield fill, lambda _process: (folder / "ballast").unlink()
    finally:
        subprocess.run(["umount", "--lazy", str(folder)], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="it fills a disk in ways that only Linux has")
def test_a_full_disk_is_named_fails_readiness_and_is_waited_out(tmp_path, clean_balances, monkeypatch):
    monkeypatch.setattr("twosettle.core.remote.RETRY_SECONDS", 0)
    (disk := tmp_path / "disk").mkdir()
    folder, log = disk / "market", tmp_path / "log"
    with small_disk(disk) as (fill, free), served_by_command(folder, log) as (process, remote):
        day = Day(Desk(remote))
        fill(process)
        with pytest.raises(Refusal, match="its disk is full"):
            day.play(remote)
        readiness = remote.http.get("/readyz")
        assert readiness.status_code == 503 and "its disk is full" in readiness.text
        assert "its disk is full" in log.read_text()
        free(process)
        assert day.finish(remote) == clean_balances
        eventually(lambda: remote.http.get("/readyz").is_success)
