"""PostgreSQL fails over to a real streaming replica, while the workers run. The tests go in order."""

import pytest

from tests.support import containers
from tests.support.cluster import Cluster
from tests.support.commands import twosettle
from tests.support.market import NOON, block
from tests.support.replicas import ReplicatedPostgres
from tests.support.stall import Stall
from twosettle.processors.wiring import PROCESSOR_NAMES

pytestmark = [pytest.mark.e2e, pytest.mark.faults]


@pytest.fixture(scope="module")
def nodes():
    containers.require(containers.POSTGRES_IMAGE)
    with ReplicatedPostgres() as nodes:
        yield nodes


@pytest.fixture(scope="module")
def running(kafka, nodes, tmp_path_factory):
    with Cluster(kafka, nodes, tmp_path_factory.mktemp("failover"), partitions=2) as cluster:
        yield cluster


@pytest.fixture
def cluster(running, nodes):
    running.start_all()
    nodes.make_replica()
    return running


def test_what_a_lagging_replica_lacks_is_read_again_and_the_read_only_node_is_left(cluster, nodes):
    stall = Stall(cluster, "lag")
    first, second, third = stall.open(3)
    cluster.send(stall.buyer, kept := stall.message(first), partition=0)
    assert stall.verdict(kept) == "accepted"
    cluster.wait_until_idle()
    nodes.cut_replica_off()
    # One partition has an offset in the replica, and the other has none yet.
    for partition, auction in enumerate((second, third)):
        cluster.send(stall.buyer, lost := stall.message(auction), partition=partition)
        assert stall.verdict(lost) == "accepted"
    assert stall.desk.read(1, NOON.replace(year=2020), meter=stall.farm)["status"] == "accepted"
    cluster.wait_until_idle()

    nodes.fence_primary()
    nodes.promote()
    assert cluster.sql("SELECT count(*) FROM intake_bids") == [(1,)]
    stall.desk.close(first, second, third)
    assert [stall.book(auction) for auction in (first, second, third)] == [[stall.buyer]] * 3
    cluster.wait_for(lambda: cluster.sql("SELECT count(*) FROM metering_readings") == [(1,)], "the reading")
    assert "the store has lost commits" in cluster.running("intake")[0].log()
    nodes.stop(nodes.replica)


def test_a_store_behind_published_events_stops_every_worker_until_it_is_rewound(cluster, nodes):
    stall = Stall(cluster, "behind")
    (auction,) = stall.open(1)
    # Three lots and more bidders, so that the winners pay.
    for value in (50, 60, 70, 80):
        stall.desk.join(name := f"rival-{value}")
        stall.desk.bid(name, auction, block(value, 5))
    cluster.wait_until_idle()
    nodes.cut_replica_off()
    (lost_auction,) = stall.open(1)
    for each in (auction, lost_auction):
        cluster.send(stall.buyer, message := stall.message(each))
        assert stall.verdict(message) == "accepted"
    stall.desk.close(auction)
    stall.desk.read(0, meter=stall.farm)
    stall.desk.until(auction, "provisional")
    cluster.wait_until_idle()
    balances = stall.desk.balances()
    assert balances

    nodes.stop(nodes.primary)
    nodes.promote()
    for worker in [cluster.running(name)[0] for name in PROCESSOR_NAMES]:
        assert worker.exit_status() == 1
        assert "run `twosettle rewind`" in worker.log() and "Traceback" not in worker.log()
    assert cluster.launch("ledger").exit_status() == 1

    assert "Rewound" in twosettle("rewind", environment=cluster.environment)
    period = {"start": NOON.replace(hour=13), "end": NOON.replace(hour=14)}
    stall.desk.remote.post("/auctions", {"market": stall.name, "auctions": [period]})
    cluster.start_all()
    stall.desk.until(auction, "provisional")
    cluster.wait_for(lambda: stall.desk.balances() == balances, "the same balances")
    assert stall.verdict(message) == "accepted"
    assert stall.desk.remote.get("/dead-letters") == []
