from tests.support.market import EXAMPLE_BIDS, block
from tests.support.repairs import assert_records_agree, exposure, set_aside_receipt
from twosettle import mechanisms
from twosettle.errors import Refusal


def test_a_bid_that_stops_the_book_is_set_aside_and_everyone_concerned_is_told(desk, monkeypatch, caplog):
    kind = type(mechanisms.find("random-power-vcg"))
    clear = kind.clear

    def fussy(self, book):
        if any(bid.participant == "d" for bid in book.bids):
            raise Refusal("too_hard", "it takes too much work")
        return clear(self, book)

    monkeypatch.setattr(kind, "clear", fussy)
    desk.wind_market("abcd", price_cap=10)
    auction = desk.open()
    for name, bid in (EXAMPLE_BIDS | {"d": block(2.5)}).items():
        assert desk.bid(name, auction, bid)["status"] == "accepted"
    desk.close(auction)
    desk.read(1)

    detail = desk.auction(auction)
    assert (detail["state"], list(detail["set_aside"])) == ("settled", ["d"])
    assert detail["participants"]["a"]["day_ahead"] == "-0.406250"
    assert (set_aside_receipt(desk, "d", auction)["code"], exposure(desk, "d")) == ("too_hard", 0)
    assert list(desk.as_("d").get(f"/auctions/{auction}")["set_aside"]) == ["d"]
    assert [each["participant"] for each in desk.remote.get("/waiting")["set_aside"]] == ["d"]
    assert "the bids of d were set aside" in caplog.text
    assert_records_agree(desk)
