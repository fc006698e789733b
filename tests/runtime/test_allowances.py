"""What a sender's refused messages can make the platform store."""

from sqlalchemy import func, select

from tests.support.market import block
from twosettle.processors.intake.tables import receipts
from twosettle.registry.receipts import DAILY_BYTES
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.tables import notices

REFUSED = [{"auction": "none", "withdraw": True}] * 9_999


def stored_bytes(desk):
    with desk.platform.store.read() as tx:
        return sum(
            tx.scalar(select(func.sum(func.length(each)))) for each in (receipts.c.receipt, notices.c.data)
        )


def test_repeats_of_a_long_refused_message_store_nothing(desk):
    desk.join("a")
    message = {"id": "long", "bids": REFUSED}
    first, before = desk.as_("a").post("/bids", message), stored_bytes(desk)
    assert [desk.as_("a").post("/bids", message) for _ in range(3)] == [first] * 3
    assert len(first["items"]) == 9_999 and stored_bytes(desk) == before


def test_past_its_allowance_a_sender_gets_short_receipts_and_its_sound_bids_still_count(desk, clock):
    desk.wind_market()
    auction = desk.open()

    def send(sender, revision):
        return desk.send(sender, bids=[*REFUSED, {"auction": auction, "revision": revision, "bid": block(1)}])

    *_, last = (send("a", revision) for revision in range(1, 8))
    assert last["counts"] == {"refused": 9_999, "accepted": 1}
    assert [item["status"] for item in last["items"]] == ["refused"] * 10 + ["accepted"]
    assert "too many refusals today" in last["notes"][0]
    # Each receipt is also in the event stream.
    assert stored_bytes(desk) < 2.5 * DAILY_BYTES
    assert len(send("b", 1)["items"]) == 10_000
    clock.advance(days=1)
    assert len(send("a", 8)["items"]) == 10_000
    assert desk.remote.get("/audit")["findings"] == []


def test_a_flood_of_one_kind_of_dead_letter_crowds_out_no_other_kind_or_day(desk, clock):
    def flood(count, headers):
        with desk.platform.store.write() as tx:
            desk.platform.transport.stage(tx, [Outgoing("bids", b"{}", headers)] * count)
        desk.platform.transport.drain()
        return [each["code"] for each in desk.remote.get("/dead-letters", limit=10_000)]

    assert flood(3_000, {}) == ["unsigned"] * 251
    assert flood(1, {"sender": "nobody", "signature": "0"}).count("unknown_sender") == 1
    clock.advance(days=1)
    assert flood(2, {}).count("unsigned") == 253
