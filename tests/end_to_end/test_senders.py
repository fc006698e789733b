"""Whatever producer a sender uses, and whatever it sends."""

import os
import shutil
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from kafka import KafkaProducer

from tests.support.market import eventually
from twosettle.client.proof import Keys, check_document
from twosettle.core.ed25519 import read_public_key
from twosettle.errors import Refusal
from twosettle.runtime.kafka.connection import connect

pytestmark = pytest.mark.e2e
RECIPE = Path(__file__).parents[2] / "examples" / "send_with_kcat.sh"


@pytest.fixture
def kcat(cluster, stall, tmp_path):
    """Sends the buyer's message by the documented recipe."""
    if not shutil.which("kcat"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("kcat is not installed")

    def send(message, *options, **signer):
        # The padding makes compression pay; without it librdkafka sends the batch as it is.
        (file := tmp_path / "message.json").write_bytes(
            cluster.signed(stall.buyer, message)["value"] + b"\n" * 999
        )
        signer |= {"SENDER": stall.buyer, "SECRET": stall.desk.keys[stall.buyer]["secret"]}
        command = [RECIPE, cluster.settings.bootstrap, f"{cluster.prefix}bids", file, *options]
        subprocess.run(command, env=os.environ | signer, check=True, timeout=120)

    return send


def test_a_bid_with_any_key_or_none_on_any_partition_is_in_the_book(cluster, stall):
    (auction,) = stall.open(1)
    places = [{"key": None}, {"key": b""}, {"key": b"\xff\x00"}, {"key": b"another's name"}]
    places += [{"partition": partition} for partition in range(cluster.settings.partitions)]
    bidders = [f"{stall.name}-{n}" for n in range(len(places))]
    for bidder, place in zip(bidders, places, strict=True):
        stall.desk.join(bidder)
        cluster.send(bidder, stall.message(auction), **place)
    stall.desk.close(auction)
    assert stall.book(auction) == bidders


@pytest.mark.parametrize("codec", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_kcat_and_openssl_can_bid_with_any_compression(stall, kcat, codec):
    kcat(message := stall.message(*stall.open(1)), "-z", codec)
    assert stall.verdict(message) == "accepted"


def test_kcat_and_openssl_can_bid_with_an_ed25519_key_and_the_proof_holds(stall, kcat, tmp_path):
    private_key = str(tmp_path / "private.pem")
    subprocess.run(["openssl", "genpkey", "-algorithm", "ed25519", "-out", private_key], check=True)
    public_key = subprocess.check_output(["openssl", "pkey", "-in", private_key, "-pubout"], text=True)
    remote, (auction,) = stall.desk.remote, stall.open(1)
    key = remote.post("/keys", {"holder": stall.buyer, "role": "participant", "public_key": public_key})
    kcat(message := stall.message(auction), PRIVATE_KEY=private_key)
    assert stall.verdict(message) == "accepted"
    stall.desk.close(auction)
    assert stall.book(auction) == [stall.buyer]
    proof = remote.acting_as(key["token"]).get(f"/auctions/{auction}/proof")
    platform = [read_public_key(each["public_key"], "") for each in remote.get("/public-keys")]
    checks = check_document(proof, Keys(platform, public_key=read_public_key(public_key, "")))
    assert all(each.holds for each in checks) and "signed with your key" in checks[1].text
    assert remote.get("/audit", market=stall.name)["findings"] == []


@pytest.mark.parametrize("codec", ["none", "zstd"])
def test_headers_that_are_null_or_not_utf8_stop_nothing(stall, kcat, codec):
    odd = ["-H", b"\xff\xfe=name", "-H", b"value=\xff\xfe", "-H", "null"]
    kcat(message := stall.message(*stall.open(1)), "-z", codec, *odd)
    assert stall.verdict(message) == "accepted"


def test_unreadable_records_are_dead_lettered_once_and_leave_no_lag_after_a_restart(cluster, stall):
    before, after = map(stall.message, stall.open(2))
    cluster.send(stall.buyer, before, partition=0)
    sent = []
    for topic in ("bids", "readings", "books"):
        for value in (None, b"", b"\xff\xfe\xfd"):
            record = cluster.signed(stall.buyer, value or b"") | {"value": value}
            sent.append(
                cluster.producer.send(cluster.prefix + topic, key=b"k", partition=0, **record).get(60)
            )
    cluster.send(stall.buyer, after, partition=0)

    letters = stall.dead_letters(sent)
    assert [letter["code"] for letter in letters] == ["not_json"] * 6 + ["bad_signature"] * 3
    assert [stall.verdict(before), stall.verdict(after)] == ["accepted", "accepted"]
    cluster.running("intake")[0].stop()
    again = cluster.start("intake")
    assert stall.dead_letters(sent) == letters
    assert again.metric("twosettle_records_total") == 0


def test_a_record_that_unpacks_to_a_great_size_is_dead_lettered_in_part(cluster, stall):
    options = {"compression_type": "gzip", "max_request_size": 10**8}
    with closing(connect(KafkaProducer, cluster.settings, **options)) as producer:
        records = [cluster.signed(stall.buyer, b" " * size) for size in (1_000_001, 30_000_000)]
        sent = [producer.send(f"{cluster.prefix}bids", **record).get(60) for record in records]
    letters = stall.dead_letters(sent)
    assert [letter["code"] for letter in letters] == ["too_large", "bad_signature"]
    sizes = "SELECT length(value) FROM runtime_dead_letters WHERE id = ANY(%s)"
    assert cluster.sql(sizes, [letter["id"] for letter in letters]) == [(1_000,)] * 2
    with pytest.raises(Refusal, match="were not kept"):
        stall.desk.remote.post(f"/dead-letters/{letters[0]['id']}/resending")


def test_a_flood_of_unsigned_records_fills_no_more_than_the_days_allowance(cluster, stall):
    stored = (
        "SELECT count(*), sum(length(value)) FROM runtime_dead_letters WHERE code = 'unsigned' AND topic = %s"
    )
    options = {"compression_type": "gzip", "batch_size": 10**7, "max_request_size": 10**8, "linger_ms": 200}
    with closing(connect(KafkaProducer, cluster.settings, **options)) as producer:
        for topic, values in (("bids", [bytes(999_000)] * 30), ("readings", [b"x"] * 20_000)):
            for value in values:
                producer.send(cluster.prefix + topic, value)
        producer.flush()
    cluster.send(stall.buyer, message := stall.message(*stall.open(1)))
    cluster.wait_until_idle()
    assert stall.verdict(message) == "accepted"
    assert [cluster.sql(stored, topic) for topic in ("bids", "readings")] == [[(3, 1_998_000)], [(251, 250)]]
    tallies = [each["reason"] for each in stall.desk.remote.get("/dead-letters", limit=10_000)]
    assert sorted(each.partition(".")[0] for each in tallies if "allowance" in each) == [
        f"past the day's allowance, and not kept: {count}" for count in ("19,750", "28")
    ]
    assert sum(each.get("code") == "unsigned" for each in cluster.events("dead-letters")) < 2 * 252


def test_a_gate_judges_by_the_brokers_time_and_not_the_senders(cluster, stall):
    now = datetime.now(UTC)
    (past,), (coming,) = (
        stall.open(1, gate=(gate := now + timedelta(seconds=3))),
        stall.open(1, gate=now + timedelta(hours=1)),
    )
    late, in_time = stall.message(past), stall.message(coming)
    eventually(lambda: datetime.now(UTC) > gate)
    for message, claimed in ((late, now - timedelta(hours=2)), (in_time, now + timedelta(hours=2))):
        cluster.send(stall.buyer, message, timestamp_ms=int(claimed.timestamp() * 1000))
    assert [stall.verdict(late), stall.verdict(in_time)] == ["gate_closed", "accepted"]
    assert stall.book(past) == []


def test_a_bid_in_a_transaction_is_refused_and_an_open_one_holds_no_gate(cluster, stall):
    auctions = stall.open(3)
    aborted, sent_again, still_open = map(stall.message, auctions)
    options = {"transactional_id": stall.name, "transaction_timeout_ms": 600_000}
    with closing(connect(KafkaProducer, cluster.settings, **options)) as producer:

        def begin_and_send(*messages):
            producer.begin_transaction()
            for message in messages:
                producer.send(f"{cluster.prefix}bids", **cluster.signed(stall.buyer, message)).get(60)

        producer.init_transactions()
        begin_and_send(aborted, sent_again)
        producer.abort_transaction()
        begin_and_send(still_open)
        assert [stall.verdict(each) for each in (aborted, sent_again, still_open)] == ["in_transaction"] * 3
        cluster.send(stall.buyer, sent_again | {"id": "again"})
        stall.desk.close(*auctions)
        assert [stall.book(auction) for auction in auctions] == [[], [stall.buyer], []]
        producer.abort_transaction()
    # The mark that ends a transaction takes an offset, and must not stay as lag.
    cluster.wait_until_idle()
