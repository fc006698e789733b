"""Servers whose defaults differ from ours, and commits that overtake each other."""

import json
import threading
import time
from contextlib import closing

import psycopg
import pytest
from kafka import KafkaAdminClient
from sqlalchemy import func, insert, make_url, select, text
from sqlalchemy.exc import DBAPIError

from tests.support.cluster import Cluster
from tests.support.commands import plain_environment, twosettle
from tests.support.containers import wait_for
from tests.support.market import Desk
from tests.support.streams import events_in
from twosettle.operations.local import in_process
from twosettle.processors.wiring import open_platform, open_store
from twosettle.runtime import notices
from twosettle.runtime.doctor import examine
from twosettle.runtime.faults import is_outage
from twosettle.runtime.kafka.connection import connect
from twosettle.runtime.store import Store
from twosettle.runtime.tables import commits
from twosettle.settings import Settings
from twosettle.views.own_events import read_page

pytestmark = pytest.mark.e2e


def set_default(url, setting):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {make_url(url).database} SET {setting}")


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_a_writer_sees_what_was_committed_before_its_lock_whatever_the_servers_default(
    postgres, clock, level
):
    set_default(url := postgres.new_database(), f"default_transaction_isolation = '{level}'")
    with (
        closing(open_platform(Settings(database_url=url), clock)) as platform,
        in_process(platform) as remote,
    ):
        (desk := Desk(remote, platform)).wind_market()
        desk.cleared_example()
        assert desk.balances()
        count = select(func.count()).select_from(commits)
        with platform.store.write() as waiting:
            assert waiting.scalar(count) == 0
            with platform.store.write() as other:
                other.write(insert(commits).values(id="new"))
            assert waiting.scalar(count) == 1


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_is_refused_by_name(postgres, tmp_path, encoding):
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute(
            f"CREATE DATABASE in_{encoding} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"
        )
    environment = plain_environment() | {"TWOSETTLE_DATABASE_URL": postgres.url(f"in_{encoding.lower()}")}
    said = twosettle("init", environment=environment, cwd=tmp_path, status=1)
    assert f"has the encoding {encoding}" in said and "UTF8" in said and "Traceback" not in said


def test_a_connection_to_a_read_only_node_is_an_outage_and_is_not_used_again(postgres):
    set_default(url := postgres.new_database(), "default_transaction_read_only = on")
    with closing(Store(url)) as store:

        def write():
            with store.write() as tx:
                tx.write(text("CREATE TABLE written ()"))

        with pytest.raises(DBAPIError) as caught:
            write()
        assert is_outage(caught.value)
        with psycopg.connect(postgres.url(), autocommit=True) as connection:
            connection.execute(f"ALTER DATABASE {make_url(url).database} RESET ALL")
        write()


def test_a_reader_misses_nothing_when_an_earlier_transaction_commits_later(postgres):
    with closing(open_platform(Settings(database_url=postgres.new_database()))) as platform:
        store, written, go_on = platform.store, threading.Event(), threading.Event()

        def tell(word, pause=False):
            with store.write() as tx:
                notices.add(tx, [notices.Notice("a", "statement", word, word)])
                if pause:
                    tx.before_commit.append(lambda: (written.set(), go_on.wait(120)))

        def is_in_line():
            with store.read() as tx:
                return tx.connection.exec_driver_sql("SELECT 1 FROM pg_locks WHERE NOT granted").first()

        (slow := threading.Thread(target=tell, args=("slow", True))).start()
        written.wait(120)
        (quick := threading.Thread(target=tell, args=("quick",))).start()
        wait_for(lambda: is_in_line() or not quick.is_alive(), "the second commit")
        first = read_page(store, "a", 0)
        go_on.set()
        slow.join(), quick.join()
        second = read_page(store, "a", first.reached)
        assert [each.data for each in (*first.events, *second.events)] == ["slow", "quick"]


def test_a_stream_on_kafka_goes_on_after_the_api_has_restarted(cluster, stall):
    headers = {"Authorization": f"Bearer {stall.desk.keys[stall.buyer]['token']}"}
    (auction,), http = stall.open(1), stall.desk.remote.http
    with http.stream("GET", "/v1/events", headers=headers) as response:
        events = events_in(response.iter_lines())
        cluster.send(stall.buyer, stall.message(auction))
        receipt = next(events)
        cluster.running("api")[0].stop()
        assert list(events) == []
    cluster.start("api")
    stall.desk.close(auction)
    stall.desk.read(0, meter=stall.farm)
    with http.stream("GET", "/v1/events", headers=headers | {"Last-Event-ID": str(receipt.id)}) as response:
        events = events_in(response.iter_lines())
        assert [receipt.kind, next(events).kind, next(events).kind] == ["receipt", "award", "settlement"]


def test_the_doctor_says_what_to_change_and_a_worker_logs_the_same(kafka, postgres, tmp_path, monkeypatch):
    with Cluster(kafka, postgres, tmp_path, partitions=1) as cluster:

        def found():
            with closing(open_store(Settings(database_url=cluster.database_url))) as store:
                return {each.check: each for each in examine(store, cluster.settings)}

        with closing(connect(KafkaAdminClient, cluster.settings)) as admin:
            admin.create_topics(
                {f"{cluster.prefix}awards": {"configs": {"retention.ms": "1000000", "flush.messages": "1"}}}
            )
        assert "run `twosettle init`" in found()["topics"].text
        cluster.platform.transport.partitions("bids")
        assert {check: each.level for check, each in found().items()} == dict.fromkeys(
            ("secrets", "retention", "replication"), "advice"
        )
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda real=time.time: real() + 30)
            clocks = [
                each.text
                for each in examine(cluster.platform.store, cluster.settings)
                if each.check == "clock"
            ]
        assert ["PostgreSQL" in clocks[0], "bids/0" in clocks[1], "behind" in clocks[1]] == [True] * 3

        set_default(cluster.database_url, "synchronous_commit = off")
        with (tmp_path / "out").open("w") as out:
            said = twosettle("doctor", "--json", environment=cluster.environment, status=1, stdout=out)
        findings = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
        assert (said, findings[0]["check"]) == ("", "synchronous_commit")
        intake = cluster.start("intake")
        assert [each["text"] in intake.log() for each in findings] == [True] * 4
        cluster.wait_for(lambda: not cluster.lag()["intake"], "intake to pass the doctor's markers")
        assert cluster.sql("SELECT count(*) FROM runtime_dead_letters") == [(0,)]


def test_a_worker_stops_where_its_topic_has_been_made_again(kafka, postgres, tmp_path):
    with Cluster(kafka, postgres, tmp_path, partitions=1) as cluster:
        worker = cluster.start("clearing")
        cluster.send("operator", {}, "books")
        cluster.wait_for(lambda: cluster.sql("SELECT * FROM runtime_offsets"), "an offset")
        worker.stop()
        with closing(connect(KafkaAdminClient, cluster.settings)) as admin:
            admin.delete_topics([f"{cluster.prefix}books"])
        worker = cluster.launch("clearing")
        assert worker.exit_status() == 1
        assert "the topic books is not the one that the store has read" in worker.log()
