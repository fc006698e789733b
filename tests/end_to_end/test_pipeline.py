import pytest

from tests.support.cases import ONE_CASE_A_MECHANISM, check_case, play_case
from tests.support.market import HOUR, NOON, block
from tests.support.trading import KafkaTrading
from twosettle.mechanisms import AUCTIONS
from twosettle.processors.wiring import PROCESSOR_NAMES
from twosettle.runtime.kafka.topics import MAX_BATCH_BYTES

pytestmark = pytest.mark.e2e


def test_a_day_on_kafka_ends_with_the_embedded_runners_books_and_balances(cluster, tmp_path):
    trading = KafkaTrading(cluster, "day", auctions_in_round=48)
    for _ in range(2):
        trading.play_round()
    trading.check_against_a_clean_run(tmp_path)
    assert len(trading.bidders) == 96


def test_all_mechanisms_give_their_cases_answers_in_one_run(cluster):
    played = {name: play_case(cluster.desk, name, f"c{n}-") for n, name in enumerate(ONE_CASE_A_MECHANISM)}
    for n, (name, auction) in enumerate(played.items()):
        check_case(cluster.desk, name, auction, f"c{n}-", "provisional")
    assert len({cluster.desk.auction(auction)["mechanism"] for auction in played.values()}) == len(AUCTIONS)


def test_a_book_too_large_for_one_record_travels_in_parts_and_settles(cluster, stall):
    (auction,) = stall.open(1)
    bidders = [f"{stall.name}-{n:02}" for n in range(30)]
    for n, bidder in enumerate(bidders):
        stall.desk.join(bidder)
        blocks = block(50 + n)["blocks"] + [{"mwh": 1, "value": 1.125, "shortfall_cost": 0.125}] * 999
        cluster.send(bidder, stall.message(auction, {"blocks": blocks}))
    stall.desk.close(auction)
    stall.desk.read(3, NOON, HOUR, meter=stall.farm)

    shares = stall.desk.until(auction, "provisional")["participants"]
    assert stall.book(auction) == bidders
    assert sorted(name for name, share in shares.items() if float(share["award"])) == bidders[-3:]
    parts = [event for event in cluster.events("books") if event["type"] == "part"]
    assert sum(len(part["text"]) for part in parts) > MAX_BATCH_BYTES


def test_two_intake_workers_cannot_spend_the_same_credit(cluster, stall):
    # Each bid could cost the price cap of 100, so the limit has room for one.
    stall.desk.remote.post("/participants", {"id": stall.buyer, "credit_limit": "150"})
    messages = [stall.message(auction) for auction in stall.open(cluster.settings.partitions)]
    second = cluster.start("intake")
    cluster.wait_for(cluster.running("intake")[0].is_ready, "the first intake to rejoin")
    with cluster.writes_held_up("intake_bids") as waiting:
        for partition, message in enumerate(messages):
            cluster.send(stall.buyer, message, partition=partition)
        cluster.wait_for(lambda: waiting() >= 2, "both workers to have a bid in hand")
    assert sorted(map(stall.verdict, messages)) == ["accepted", "credit_limit", "credit_limit"]
    second.stop()


def test_workers_serve_health_and_metrics_and_log_no_secret(cluster, stall):
    cluster.send(stall.buyer, message := stall.message("no-such-auction"))
    assert stall.verdict(message) == "unknown_auction"
    cluster.wait_until_idle()
    (intake,) = cluster.running("intake")
    assert intake.metric("twosettle_refusals_total") >= 1
    assert [intake.status_of(path) for path in ("/healthz", "/other")] == [200, 404]

    with cluster.writes_held_up("intake_receipts"):
        cluster.send(stall.buyer, stall.message("no-such-auction"))
        assert intake.metric("twosettle_lag_records") == 1 == cluster.lag()["intake"]

    logs = "".join(process.log() for name in PROCESSOR_NAMES for process in cluster.running(name))
    password = cluster.database_url.split(":")[2].partition("@")[0]
    assert "intake is running" in logs
    for secret in (password, stall.desk.keys[stall.buyer]["secret"], cluster.platform.store.platform_secret):
        assert secret not in logs
