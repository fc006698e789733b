"""Every route, page, export and event, against marked values that a viewer must not be able to read."""

import re
from contextlib import closing

import pytest

from tests.support.market import HOUR, NOON
from tests.web.console.support import Site
from twosettle.operations.catalogue import endpoints

SPAN = {"start": NOON, "end": NOON + HOUR}


def one_price(side, mwh, price):
    return {"side": side, "blocks": [{"mwh": mwh, "price": price}]}


def whole_day(side, mwh, price):
    return {"steps": [{"period": 1, "side": side, "mwh": mwh, "price": price}]}


def wind(mwh, value):
    return {"blocks": [{"mwh": mwh, "value": value, "shortfall_cost": 0}]}


def two_sided(bid):
    """The rival's award is 7.319, and the sole seller's ask of 43.21 is the price."""
    return {
        "seller": bid("sell", 50, 43.21),
        "rival": bid("buy", 7.319, 88.77),
        "winner": bid("buy", 2, 99),
        "loser": bid("buy", 1, 5),
    }


OF_THE_RIVAL = ["7.319", "88.77", "9.319", "9.32"]
FORECAST = {"kind": "samples", "mwh": [5, 30]}
# A mechanism, its terms, the bids, and for each viewer what it must not find.
MARKETS = [
    ("uniform-price", {}, two_sided(one_price), {"winner": OF_THE_RIVAL, "loser": [*OF_THE_RIVAL, "43.21"]}),
    (
        "uniform-price-day",
        {"periods": 1, "price_floor": 0, "price_cap": 500},
        two_sided(whole_day),
        {"winner": OF_THE_RIVAL, "loser": [*OF_THE_RIVAL, "43.21"]},
    ),
    (
        "random-power-vcg",
        {"generator": "seller", "lot_mwh": 0.001, "forecast": FORECAST},
        {"rival": wind(7.319, 88.77), "winner": wind(2, 20)},
        {"winner": OF_THE_RIVAL},
    ),
    (
        "random-power-exchange",
        {"pricing": "marginal", "price_cap": 500},
        {"seller": {"forecast": FORECAST}, "rival": wind(7.319, 88.77), "winner": wind(2, 20)},
        {"winner": ["7.319", "88.77", "9.319"]},
    ),
]


def api_texts(site, viewer, auction, holder=None, headers=()):
    values = {"auction": auction, "participant": viewer, "market": "m", "statement": f"{viewer}-EUR-0001"}
    values["invoice"] = f"{viewer}-EUR-0001-1"
    http, bearer = site.as_().http, {"Authorization": f"Bearer {site.desk.keys[holder or viewer]['token']}"}
    bearer |= dict(headers)
    yield "events", http.get("/v1/events?wait_seconds=0", headers=bearer | {"Last-Event-ID": "0"}).text
    for route, endpoint in endpoints():
        if route.method == "GET":
            path = re.sub(r"\{(\w+)\}", lambda name: values.get(name[1], "none"), route.path)
            fields = endpoint.request.model_fields
            query = {"market": "m"} if "market" in fields and "{market}" not in route.path else {}
            for more in ({}, {"what_if": "true"}, {"format": "csv"}, {"format": "html"}):
                if more.keys() <= fields.keys():
                    yield path, http.get(f"/v1{path}", params=query | more, headers=bearer).text


def page_texts(site, viewer):
    visitor, waiting, seen = site.as_(viewer), ["/"], set()
    while waiting:
        if (path := waiting.pop().partition("#")[0]) and path not in seen:
            seen.add(path)
            text = visitor.http.get(path, follow_redirects=True).text
            yield path, text
            waiting += [each.replace("&amp;", "&") for each in re.findall(r'href="(/[^"]*)"', text)]
    assert any("/explanations/" in each for each in seen)


@pytest.mark.parametrize(
    ("mechanism", "terms", "bids", "secrets"), MARKETS, ids=[each[0] for each in MARKETS]
)
def test_in_a_thin_market_no_bidder_can_read_a_rivals_figures(desk, mechanism, terms, bids, secrets):
    for name in {"seller", *bids}:
        desk.join(name, meter=True, capacity_mw=60)
    desk.market("m", mechanism, terms=terms)
    auction = desk.open(market="m")
    for name, bid in bids.items():
        assert desk.bid(name, auction, bid)["status"] == "accepted"
    desk.close(auction)
    for name, mwh in (("seller", 12), ("rival", 6), ("winner", 2)):
        desk.read(mwh, meter=name)
    desk.feed(prices=[SPAN | {"market": "m", "price": 50}])
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    assert desk.auction(auction)["participants"]["rival"]["award"] == "7.319000"
    with closing(Site(desk)) as site:
        for viewer, marks in secrets.items():
            for place, text in (*api_texts(site, viewer, auction), *page_texts(site, viewer)):
                figures = re.sub(
                    r"<svg.*?</svg>", lambda svg: re.sub(r"<[^>]*>", " ", svg[0]), text, flags=re.S
                )
                assert [
                    mark for mark in marks if re.search(rf"(?<![0-9])(?<![0-9]:){re.escape(mark)}", figures)
                ] == [], (viewer, place)


def test_an_agent_reads_what_its_principal_does_and_nothing_once_the_mandate_ends(desk):
    bids = two_sided(one_price)
    for name in bids:
        desk.join(name, meter=True, capacity_mw=60.17 if name == "rival" else 61.19)
    desk.keys["office"] = desk.remote.post("/keys", {"holder": "office", "role": "agent"})
    desk.remote.post("/mandates", {"agent": "office", "participants": ["winner"]})
    desk.market("m", "uniform-price")
    auction = desk.open(market="m")
    for name, bid in (bids | {"winner": one_price("buy", 2, 99.13)}).items():
        desk.bid(name, auction, bid)
    desk.close(auction)

    def found(marks, viewer, on_behalf_of=None):
        headers = {"Twosettle-On-Behalf-Of": on_behalf_of} if on_behalf_of else {}
        texts = api_texts(site, viewer, auction, "office", headers)
        return {
            mark
            for _, text in texts
            for mark in marks
            if re.search(rf"(?<![0-9])(?<![0-9]:){re.escape(mark)}", text)
        }

    of_the_rival, of_the_winner = [*OF_THE_RIVAL, "60.17", '"rival"'], ["99.13", "61.19", "43.21"]
    with closing(Site(desk)) as site:
        assert found(of_the_rival + of_the_winner, "winner", "winner") == set(of_the_winner)
        assert found(of_the_rival + of_the_winner, "winner") == set()
        assert found(OF_THE_RIVAL, "rival", "rival") == found(OF_THE_RIVAL, "rival", "winner") == set()
        desk.as_("winner").post("/mandate-endings", {"agent": "office"})
        assert found(of_the_winner, "winner", "winner") == set()


def test_with_enough_winners_everyone_sees_the_volume_and_the_price(desk):
    desk.market("m", "uniform-price")
    auction = desk.open(market="m")
    for number in range(3):
        for side, price in (("sell", 10 + number), ("buy", 90)):
            desk.join(name := f"{side}-{number}", meter=True)
            desk.bid(name, auction, one_price(side, 1, price))
    desk.close(auction)
    bidder = desk.as_("buy-0")
    assert bidder.get(f"/auctions/{auction}")["report"]["volume_mwh"] == 3
    assert bidder.get("/results", market="m")[0]["volume"] == "3.000000"
