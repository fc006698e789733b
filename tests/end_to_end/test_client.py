import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.market import FORECAST, HOUR, NOON, block
from twosettle.client import Client, Key, Refusal, SubmitBid, SubmitReading

pytestmark = pytest.mark.e2e
EXAMPLE = Path(__file__).parents[2] / "examples" / "send_bids.py"


@pytest.fixture(params=["from the topic", "by HTTP"])
def connect(request, cluster):
    return lambda holder: cluster.client(holder, url=cluster.url if request.param == "by HTTP" else None)


def test_a_day_is_bid_amended_withdrawn_and_metered(stall, connect):
    auctions = stall.open(24)
    farm, buyer, feed = map(connect, (stall.farm, stall.buyer, "operator"))
    stall.desk.market(spot := f"{stall.name}-spot", "uniform-price")
    hour = {"start": NOON, "end": NOON + HOUR}
    sent = [
        (farm, farm.submit_forecasts([{"auction": auctions[0], "forecast": FORECAST}])),
        (buyer, buyer.submit_bids(SubmitBid(auction=auction, bid=block(3, 1)) for auction in auctions)),
        (buyer, buyer.amend(auctions[0], block(9, 1, mwh=2), revision=2)),
        (buyer, buyer.withdraw(auctions[1], revision=2)),
        (feed, feed.submit_readings([SubmitReading(meter=stall.farm, value=Decimal(2), unit="MWh", **hour)])),
        (feed, feed.submit_prices([{"market": spot, "price": "41.5", **hour}])),
        (feed, feed.submit_calls([{"auction": auctions[0], "called_mwh": {}}])),
    ]
    receipts = [client.receipt(each, timeout_seconds=120) for client, each in sent]
    assert [receipt.counts for receipt in receipts] == [{"accepted": n} for n in (1, 24, 1, 1, 1, 1, 1)]
    assert [(r.id, r.received_at) for r in receipts] == [(each.id, each.received_at) for _, each in sent]

    stall.desk.close(*auctions[:2])
    assert float(stall.desk.until(auctions[0], "provisional")["participants"][stall.buyer]["award"]) == 2
    assert stall.book(auctions[1]) == []


def test_an_id_sent_again_gets_its_first_receipt_or_is_refused_with_another_body(stall, connect):
    (auction,), buyer = stall.open(1), connect(stall.buyer)
    first, other, same = (buyer.amend(auction, block(v), revision=1, message_id="x") for v in (3, 4, 3))
    assert buyer.receipt(same, timeout_seconds=120) == buyer.receipt(first, timeout_seconds=120)
    with pytest.raises(Refusal) as refused:
        buyer.receipt(other, timeout_seconds=120)
    assert refused.value.code == "id_conflict"


def test_a_receipt_too_large_for_one_record_is_joined(cluster, stall):
    buyer = cluster.client(stall.buyer)
    sent = buyer.submit_bids({"auction": f"none-{n}", "withdraw": True} for n in range(10_000))
    assert [item.code for item in buyer.receipt(sent, timeout_seconds=120).items] == [
        "unknown_auction"
    ] * 10_000


def test_a_wrong_secret_gets_no_receipt_and_the_client_says_why(cluster, stall):
    with Client(Key(stall.buyer, "wrong"), cluster.settings) as client:
        sent = client.withdraw(*stall.open(1), revision=1)
        cluster.wait_until_idle()
        with pytest.raises(TimeoutError, match="key wrong or revoked"):
            client.receipt(sent, timeout_seconds=0.2)


def test_the_example_bids_in_every_open_auction(cluster, stall, tmp_path):
    auctions = stall.open(3)
    (key_file := tmp_path / "buyer.key").write_text(json.dumps(stall.desk.keys[stall.buyer]))
    command = [sys.executable, EXAMPLE, key_file, stall.name, "--url", cluster.url]
    printed = subprocess.run(
        command, env=cluster.environment, capture_output=True, text=True, check=True
    ).stdout
    assert [line.split() for line in printed.splitlines()[1:]] == [[each, "accepted"] for each in auctions]


def test_an_agent_bids_and_reads_until_the_participant_ends_its_mandate(stall, connect):
    desk, (auction,), agent = stall.desk, stall.open(1), f"{stall.name}-office"
    desk.keys[agent] = desk.remote.post("/keys", {"holder": agent, "role": "agent"})
    desk.as_(stall.buyer).post("/mandates", {"agent": agent})
    acting = connect(agent).on_behalf_of(stall.buyer)
    receipt = acting.receipt(acting.amend(auction, block(3), revision=1), timeout_seconds=120)
    assert (receipt.status, receipt.sender, receipt.on_behalf_of) == ("accepted", agent, stall.buyer)
    before = acting.amend(auction, block(4), revision=2)
    desk.as_(stall.buyer).post("/mandate-endings", {"agent": agent})
    after = acting.amend(auction, block(5), revision=3)
    assert acting.receipt(before, timeout_seconds=120).status == "accepted"
    assert acting.receipt(after, timeout_seconds=120).items[0].code == "no_mandate"
    desk.close(auction)
    assert stall.book(auction) == [stall.buyer]
    assert [each["revision"] for each in desk.remote.get(f"/auctions/{auction}/bids")] == [1, 2]
    assert desk.remote.get("/audit", market=stall.name)["findings"] == []
