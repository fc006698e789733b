"""A cluster of three brokers loses one during a gate."""

from contextlib import closing

import pytest
from kafka import KafkaAdminClient

from tests.support import containers
from tests.support.cluster import Cluster
from tests.support.replicas import three_brokers
from tests.support.stall import Stall
from twosettle.runtime.doctor import topic_findings
from twosettle.runtime.kafka.connection import connect

pytestmark = [pytest.mark.e2e, pytest.mark.faults]


@pytest.fixture(scope="module")
def brokers():
    containers.require(containers.KAFKA_IMAGE)
    with three_brokers() as brokers:
        yield brokers


def test_the_doctor_names_topics_that_one_broker_can_lose(brokers, postgres, tmp_path):
    with Cluster(brokers[0], postgres, tmp_path, partitions=1) as cluster:
        with closing(connect(KafkaAdminClient, cluster.settings)) as admin:
            admin.create_topics({f"{cluster.prefix}awards": {"replication_factor": 3}})
        cluster.platform.transport.partitions("bids")
        found = {
            each.check: each.text for each in topic_findings(cluster.settings) if each.level == "problem"
        }
    assert found.keys() == {"replication", "min.insync.replicas"}
    assert "bids" in found["replication"] and "awards" not in found["replication"]
    assert found["min.insync.replicas"].startswith(f"{cluster.prefix}awards: min.insync.replicas=1")


def test_every_acknowledged_bid_is_in_the_book_though_its_broker_died_during_the_gate(
    brokers, postgres, tmp_path
):
    with Cluster(brokers[0], postgres, tmp_path, replication_factor=3) as cluster:
        cluster.platform.transport.partitions("bids")
        cluster.start_all()
        assert [each for each in topic_findings(cluster.settings) if each.level == "problem"] == []
        stall = Stall(cluster, "three")
        auctions = stall.open(6)
        with closing(connect(KafkaAdminClient, cluster.settings)) as admin:
            (bids,) = admin.describe_topics([f"{cluster.prefix}bids"])
        leader = brokers[bids["partitions"][0]["leader_id"] - 1]

        # Intake has yet to commit the bids when their broker dies, and half the markers are sent only after.
        with cluster.writes_held_up("intake_bids") as waiting:
            for index, auction in enumerate(auctions):
                cluster.send(stall.buyer, stall.message(auction), partition=index % 3)
            cluster.wait_for(waiting, "intake to be inside a transaction")
            stall.desk.close(*auctions[:3])
            leader.container.get_wrapped_container().kill()
        stall.desk.close(*auctions[3:])

        assert [stall.book(auction) for auction in auctions] == [[stall.buyer]] * 6
        assert [
            stall.desk.auction(auction)["participants"][stall.buyer]["award"] for auction in auctions
        ] == ["1.000000"] * 6
        cluster.wait_until_idle()
        assert cluster.sql("SELECT count(*) FROM ledger_postings WHERE part = 'day_ahead'") == [(6,)]
        assert stall.desk.remote.get("/dead-letters") == []
        assert any("out of sync" in each.text for each in topic_findings(cluster.settings))
