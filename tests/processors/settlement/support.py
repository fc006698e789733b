from sqlalchemy import text

from tests.support.market import HOUR, NOON

# The price is 20: a sells 5, b buys 5, and the other two lose.
BIDS = {"a": ("sell", 10, 20), "b": ("buy", 5, 90), "dear": ("sell", 5, 70), "idle": ("buy", 5, 1)}


def spot(desk, metered=("a", "b"), **terms):
    for name in BIDS:
        desk.join(name, meter=name in metered)
    desk.market("spot", "uniform-price", terms=terms)


def trade(desk, start=NOON):
    """Cleared, and priced at 100 in real time."""
    auction = desk.open(start, market="spot")
    for name, (side, mwh, price) in BIDS.items():
        item = desk.bid(name, auction, {"side": side, "blocks": [{"mwh": mwh, "price": price}]})
        assert item["status"] == "accepted", item
    desk.close(auction)
    send_price(desk, 100, start)
    return auction


def send_price(desk, price, start=NOON, length=HOUR, **rest):
    item = {"market": "spot", "start": start, "end": start + length, "price": price, **rest}
    assert desk.feed(prices=[item])["status"] == "accepted"


def explanation(desk, auction, participant):
    return desk.remote.get(f"/auctions/{auction}/explanations/{participant}")


def assert_sound(desk):
    found = desk.remote.get("/audit")
    assert (found["findings"], found["in_progress"]) == ([], 0)
    assert desk.remote.get("/ledger/verification")["faults"] == []


def edit_store(desk, *statements):
    with desk.platform.store.write() as tx:
        for statement in statements:
            tx.write(text(statement))
