"""Kafka loses records that it had acknowledged. The workers halt, and `rewind` is the way on."""

from contextlib import closing

import pytest
from kafka import KafkaAdminClient, TopicPartition

from tests.support.cluster import Cluster
from tests.support.commands import twosettle
from tests.support.stall import Stall
from twosettle.runtime.kafka.connection import connect

pytestmark = [pytest.mark.e2e, pytest.mark.faults]


@pytest.fixture(scope="module")
def cluster(kafka, postgres, tmp_path_factory):
    with Cluster(kafka, postgres, tmp_path_factory.mktemp("lost"), partitions=1) as cluster:
        cluster.launch("api")
        cluster.start("intake")
        cluster.wait_for(cluster.running("api")[0].is_ready, "the API")
        yield cluster


def halt_of(cluster, worker):
    """The reason, which the log, `waiting` and `doctor` must all give."""
    assert worker.exit_status() == 1 and "Traceback" not in worker.log()
    reason = cluster.desk.remote.get("/waiting")["halted"]
    assert reason in worker.log() and "twosettle rewind" in reason
    with (cluster.folder / "doctor").open("w+") as out:
        twosettle("doctor", environment=cluster.environment, status=1, stdout=out)
        out.seek(0)
        assert f"problem: {reason}" in out.read()
    return reason


def sealed_bids(cluster, auctions):
    query = "SELECT bids FROM intake_books WHERE auction = ANY(%s) ORDER BY auction"
    cluster.wait_for(lambda: len(cluster.sql(query, auctions)) == len(auctions), "the books")
    return [count for (count,) in cluster.sql(query, auctions)]


def test_bids_that_take_the_offsets_of_a_cut_tail_are_not_passed_over(cluster, kafka):
    stall, (intake,) = Stall(cluster, "cut"), cluster.running("intake")
    auctions = stall.open(6)
    messages = [stall.message(auction) for auction in auctions]
    log = f"/var/lib/kafka/data/{cluster.prefix}bids-0/{0:020}.log"
    cluster.send(stall.buyer, messages[0])
    size = int(kafka.run("stat", "--format=%s", log))
    for message in messages[1:3]:
        cluster.send(stall.buyer, message)
    assert stall.verdict(messages[2]) == "accepted"

    with intake.frozen():
        kafka.run("truncate", f"--size={size}", log)
        with kafka.down():
            pass
        cluster.wait_for(cluster.lag, "the broker")
        assert [cluster.send(stall.buyer, message).offset for message in messages[3:]] == [1, 2, 3]
        stall.desk.close(*auctions)
    assert "Kafka has lost the end of bids/0" in halt_of(cluster, intake)

    # A worker that starts after the cut finds it too.
    cluster.sql("DELETE FROM runtime_halts")
    assert cluster.launch("intake").exit_status() == 1
    assert cluster.sql("SELECT count(*) FROM intake_books") == [(0,)]

    twosettle("rewind", environment=cluster.environment)
    cluster.start("intake")
    assert sealed_bids(cluster, auctions) == [1] * 6


def test_bids_that_are_deleted_unread_halt_the_market_until_the_operator_accepts_the_loss(cluster):
    stall, place = Stall(cluster, "expired"), TopicPartition(f"{cluster.prefix}bids", 0)
    auctions = stall.open(3)
    read, lost, kept = map(stall.message, auctions)

    def delete_through(sent):
        with closing(connect(KafkaAdminClient, cluster.settings)) as admin:
            admin.delete_records({place: sent.offset + 1})

    # Records that were read may go.
    sent = cluster.send(stall.buyer, read)
    assert stall.verdict(read) == "accepted"
    cluster.running("intake")[0].stop()
    delete_through(sent)
    cluster.start("intake").stop()

    delete_through(sent := cluster.send(stall.buyer, lost))
    cluster.send(stall.buyer, kept)
    stall.desk.close(*auctions)
    gone = f"Kafka has deleted the record at offset {sent.offset} of bids/0"
    assert gone in halt_of(cluster, cluster.launch("intake"))
    assert gone in twosettle("rewind", environment=cluster.environment, status=1)

    assert gone in twosettle("rewind", "--accept-loss", environment=cluster.environment)
    cluster.start("intake")
    assert sealed_bids(cluster, auctions) == [1, 0, 1]
    assert cluster.desk.remote.get("/waiting")["halted"] is None
