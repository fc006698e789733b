"""`twosettle watch` as a process of its own on Kafka with PostgreSQL, and inside `twosettle serve`."""

import json
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.support.commands import plain_environment, twosettle
from tests.support.market import Desk, eventually
from tests.support.serving import served_by_command


def readings(meter, mwh, unit=" (MWh)"):
    return f"meter,start,end,value{unit}\n{meter},2021-01-10T12:00Z,2021-01-10T13:00Z,{mwh}\n"


def values(remote, meter):
    return [float(each["value"]) for each in remote.get("/readings", meter=meter)["readings"]]


@contextmanager
def watching(folder, *flags):
    command = [sys.executable, "-m", "twosettle", "watch", folder, "--quiet-seconds", "0.2", *flags]
    with subprocess.Popen(command, env=plain_environment(), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.e2e
def test_on_kafka_a_watcher_that_is_killed_in_the_middle_of_a_file_loses_nothing(cluster, stall, tmp_path):
    remote, folder = stall.desk.remote, tmp_path / "inbox"
    key = remote.post("/keys", {"holder": f"{stall.name}-dso", "role": "feed", "meters": [stall.farm]})
    flags = ["--url", cluster.url, "--token", key["token"]]
    (file := folder / "readings" / "day.csv").parent.mkdir(parents=True)
    file.write_text(readings(stall.farm, 1))
    with watching(folder, *flags) as watcher:
        assert watcher.stdout.readline() == "readings/day.csv: taken: 1 accepted\n"
        with cluster.writes_held_up("inbox_files") as count_waiting:
            file.write_text(readings(stall.farm, 2))
            cluster.wait_for(count_waiting, "the correction to be sent")
            watcher.kill()
            cluster.running("api")[0].kill()
            cluster.sql("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE NOT granted")
    cluster.start_all()
    file.with_name("other.csv").write_text(readings(stall.farm, 3000, unit=""))
    with watching(folder, *flags) as watcher:
        assert "day.csv: taken" in watcher.stdout.readline()
        assert "other.csv: waiting" in watcher.stdout.readline()
        watcher.terminate()
        assert watcher.wait(60) == 0
    assert sorted(values(remote, stall.farm)) == [1, 2]

    (waits,) = json.loads(twosettle("waiting", "--json", *flags))["files"]
    assert twosettle("inbox", "fetch", waits["id"], *flags) == readings(stall.farm, 3000, unit="")
    twosettle("inbox", "send", waits["id"], "--unit", "kWh", *flags, status=1)
    assert "1 accepted" in twosettle("inbox", "send", waits["id"], "--unit", "kWh", "--correct", *flags)
    assert sorted(values(remote, stall.farm)) == [1, 2, 3]
    assert twosettle("watch", folder, "--once", "--quiet-seconds", 0, *flags) == "No file is new.\n"


def test_the_server_takes_in_its_folder_and_stops_cleanly(tmp_path):
    (folder := tmp_path / "inbox").mkdir()
    with served_by_command(tmp_path / "market", tmp_path / "log", "--watch", folder) as (process, remote):
        Desk(remote).join("farm", meter=True)
        (folder / "readings").mkdir()
        (folder / "readings" / "day.csv").write_text(readings("farm", 1))
        assert eventually(lambda: values(remote, "farm")) == [1]
        process.terminate()
        assert process.wait(60) == 0
    assert "readings/day.csv: taken: 1 accepted" in (tmp_path / "log").read_text()
