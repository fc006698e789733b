"""Topic set-up and the API's transport, with no worker running."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType

from tests.support.cluster import Cluster
from tests.support.containers import free_port
from twosettle.errors import Refusal
from twosettle.events.topics import TOPICS
from twosettle.registry.keys import Grant, issue_key
from twosettle.runtime import outbox
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka import connection
from twosettle.runtime.kafka.broker import Broker
from twosettle.runtime.kafka.transport import KafkaTransport
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store

pytestmark = pytest.mark.e2e


@pytest.fixture
def bare(kafka, postgres, tmp_path):
    with Cluster(kafka, postgres, tmp_path, partitions=1) as cluster:
        yield cluster


@pytest.fixture
def admin(bare):
    with closing(connection.connect(KafkaAdminClient, bare.settings)) as admin:
        yield admin


def test_many_can_set_up_at_once_and_nothing_that_moves_money_expires(bare, admin):
    def set_up(_):
        with closing(Broker(bare.settings)) as broker:
            return broker.partitions(TOPICS)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(set_up, range(4))) == [dict.fromkeys(TOPICS, 1)] * 4
    resources = [ConfigResource(ConfigResourceType.TOPIC, bare.prefix + topic) for topic in TOPICS]
    found = admin.describe_configs(resources)["topic"]
    expiring = {name for name, config in found.items() if config["retention.ms"]["value"] != "-1"}
    assert expiring == {
        bare.prefix + each for each in ("receipts", "dead-letters", "telemetry", "instructions")
    }


def test_a_worker_refuses_to_run_where_senders_could_choose_their_time(bare, admin):
    admin.create_topics([f"{bare.prefix}readings"])
    worker = bare.launch("metering")
    assert worker.exit_status() == 1
    assert f"the topic {bare.prefix}readings has message.timestamp.type=CreateTime" in worker.log()
    assert "Traceback" not in worker.log()


@pytest.mark.parametrize(("setting", "value"), [("cleanup.policy", "compact"), ("max.message.bytes", "9999")])
def test_a_topic_that_could_lose_records_is_refused(bare, admin, setting, value):
    admin.create_topics({f"{bare.prefix}awards": {"configs": {setting: value}}})
    with pytest.raises(Refusal, match=f"awards has {setting}={value}"):
        bare.platform.transport.partitions("bids")


def test_what_was_staged_is_sent_only_if_it_committed(bare):
    store, transport = bare.platform.store, bare.platform.transport
    with suppress(ZeroDivisionError), store.write() as tx:
        transport.stage(tx, [Outgoing("books", b'"rolled back"', {})])
        raise ZeroDivisionError
    with store.write() as tx:
        transport.stage(tx, [Outgoing("books", b'"committed"', {})])
        transport.flush()
        assert outbox.unsent(store) == []
    transport.flush()
    assert bare.events("books") == ["committed"]
    assert outbox.unsent(store) == []


def test_with_the_broker_away_events_wait_for_anyones_sweep_and_the_registry_is_not_changed(
    bare, monkeypatch
):
    store, stop = bare.platform.store, threading.Event()
    store.require_key()
    away = bare.settings.model_copy(update={"bootstrap": f"127.0.0.1:{free_port()}"})
    threads_before = set(threading.enumerate())
    with (
        monkeypatch.context() as patch,
        closing(Store(bare.database_url)) as other,
        closing(KafkaTransport(other, away)) as cut_off,
    ):
        patch.setattr(connection, "CONNECT_SECONDS", 0.2)
        with other.write() as tx:
            cut_off.stage(tx, [Outgoing("books", b'"kept"', {})])
        cut_off.flush()
        with pytest.raises(Unavailable):
            cut_off.publish(Outgoing("bids", b"{}", {}))
        with pytest.raises(Unavailable), other.write() as tx:
            issue_key(tx, Grant(holder="untraced", role="auditor"))
    assert set(threading.enumerate()) <= threads_before
    assert bare.sql("SELECT id FROM registry_keys") == []
    assert bare.wait_for(bare.lag, "the lag")["clearing"] == 1

    with ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(bare.platform.transport.run_until, stop)
        try:
            bare.wait_for(lambda: not outbox.unsent(store) or sweep.done(), "the sweep")
        finally:
            stop.set()
        sweep.result()
    assert set(bare.events("books")) == {"kept"}
