"""What `twosettle rewind` does to the broker. The whole restore is in test_compose.py."""

from contextlib import closing

import psycopg
import pytest
from kafka.admin import OffsetSpec
from sqlalchemy import make_url

from tests.support.cluster import Cluster
from tests.support.market import Desk
from twosettle.errors import Refusal
from twosettle.operations.local import in_process
from twosettle.operations.recovery import recover as rewind
from twosettle.processors.wiring import open_platform
from twosettle.runtime.faults import Halted
from twosettle.runtime.kafka.broker import Broker
from twosettle.settings import Settings

pytestmark = pytest.mark.e2e


@pytest.fixture
def stopped(kafka, postgres, tmp_path, clock):
    """A cluster with no worker, and an operator at its store."""
    with Cluster(kafka, postgres, tmp_path, partitions=1) as cluster:
        platform = open_platform(Settings(database_url=cluster.database_url, broker=cluster.settings), clock)
        with closing(platform), in_process(platform) as remote:
            yield cluster, Desk(remote, platform)


def test_only_what_senders_wrote_is_kept_and_due_days_are_opened(stopped, clock):
    cluster, desk = stopped
    with pytest.raises(Refusal, match="restore it first"):
        rewind(desk.platform)
    desk.wind_market(calendar={"timezone": "UTC"})
    opened = len(desk.remote.get("/auctions")["auctions"])
    for topic in ("bids", "readings", "payments", "books"):
        cluster.send("operator", {"id": topic}, topic)
    clock.advance(days=10)
    for _ in range(2):
        rewind(desk.platform)
        assert len(desk.remote.get("/auctions", limit=1000)["auctions"]) == opened + 10 * 24
        assert cluster.events("bids") + cluster.events("readings") == [{"id": "bids"}, {"id": "readings"}]
        assert cluster.events("payments") + cluster.events("books") == []
        # Metering has heard of every period, in the rewind, or has yet to read of it.
        announced = sum(len(each.get("periods", ())) for each in cluster.events("operations"))
        assert cluster.sql("SELECT count(*) FROM metering_periods") == [(opened + 10 * 24 - announced,)]


def test_a_change_that_kafka_has_lost_too_is_named_and_the_later_ones_are_replayed(stopped, postgres, clock):
    cluster, desk = stopped
    desk.join("early")
    desk.platform.store.close()
    name = make_url(cluster.database_url).database
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}_backup TEMPLATE {name}")
    desk.remote.post("/participants", {"id": "forgotten"})
    with closing(Broker(cluster.settings)) as broker:
        broker.delete_records(broker.offsets({("changes", 0): OffsetSpec.LATEST}))
    desk.remote.call("DELETE", f"/keys/{desk.keys['early']['id']}")

    settings = Settings(database_url=postgres.url(f"{name}_backup"), broker=cluster.settings)
    with closing(open_platform(settings, clock)) as restored, in_process(restored) as remote:
        with pytest.raises(Halted, match="lacks registry changes"):
            remote.get("/participants")
        with pytest.raises(Refusal, match=r"Kafka lacks the registry change before .* --accept-loss"):
            rewind(restored)
        assert len(rewind(restored, accept_loss=True).rewound.losses) == 1
    with closing(open_platform(settings, clock)) as restored, in_process(restored) as remote:
        assert [each["id"] for each in remote.get("/participants")] == ["early"]
        assert remote.get("/keys")[0]["revoked_at"] and remote.get("/audit")["findings"] == []
