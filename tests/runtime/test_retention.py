import pytest

from tests.support.market import block
from twosettle.errors import Refusal
from twosettle.runtime import retention
from twosettle.runtime.processor import Outgoing


@pytest.mark.parametrize("days", [None, 30])
def test_only_old_dead_letters_and_receipts_that_took_nothing_go_and_only_if_asked(
    desk, clock, monkeypatch, days
):
    monkeypatch.setattr(retention, "_AT_ONCE", 10)
    desk.wind_market()
    auction = desk.open()
    good, bad = {"auction": auction, "bid": block(1), "revision": 2}, {"auction": "none", "bid": block(1)}
    kept = [desk.send("a", bids=bids)["id"] for bids in ([good | {"revision": 1}], [good, bad])]
    old = [desk.send("a", bids=[bad])["id"] for _ in range(12)]
    old.append((again := desk.send("a", bids=[good]))["id"])
    assert again["counts"] == {"unchanged": 1}
    desk.close(auction)
    desk.read(1)
    for value in (b"old", b"older"):
        desk.platform.transport.publish(Outgoing("bids", value, {}))
    clock.advance(days=31)
    kept.append(desk.send("a", bids=[bad])["id"])
    desk.platform.transport.publish(Outgoing("bids", b"new", {}))

    def has_receipt(message):
        try:
            return bool(desk.as_("a").get(f"/receipts/bids/{message}"))
        except Refusal:
            return False

    list(retention.Pruner(desk.platform.store, days).steps())
    assert [each for each in kept + old if has_receipt(each)] == (kept if days else kept + old)
    assert len(desk.remote.get("/dead-letters")) == (1 if days else 3)
