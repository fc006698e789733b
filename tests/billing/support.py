"""A ledger written directly, so that a test can choose every amount."""

from datetime import UTC, datetime

from tests.support.market import HOUR
from twosettle.core.money import text_micros
from twosettle.processors.ledger.journal import Journal
from twosettle.processors.ledger.postings import Posting

JANUARY = datetime(2029, 1, 10, tzinfo=UTC)
FEBRUARY = datetime(2029, 2, 10, tzinfo=UTC)
MARCH = datetime(2029, 3, 10, tzinfo=UTC)


def post(desk, start, amounts, part="day_ahead", version=1, currency="EUR", other="farm", market="wind"):
    posting = Posting(f"{currency}-{start:%Y%m%dT%H%M}", part, version, currency, other, {}, market, start)
    with desk.platform.store.write() as tx:
        tx.lock("ledger", [""])
        journal = Journal(tx, [other, *amounts])
        journal.post(posting, {name: text_micros(text) for name, text in amounts.items()}, version > 1)
        journal.save()


def issue(desk, month=None, participant=None, **rest):
    return desk.remote.post("/statements", {"month": month, "participant": participant, **rest})


def lines(desk, statement):
    return desk.remote.get(f"/statements/{statement['id']}/document")["lines"]


def document(remote, statement, format):
    return remote.request("GET", f"/statements/{statement}/document", query={"format": format})


ISSUER = {
    "name": "Example Market ApS",
    "address": ["Eksempelvej 1"],
    "postcode": "8000",
    "city": "Aarhus",
    "country": "DK",
    "tax_id": "DK12345674",
    "iban": "DK5000400440116243",
    "tax_percent": "25",
    "self_billed_tax": "25",
}
CUSTOMER = {"name": "Example & Søn", "address": ["Møllevej 2"], "country": "DK", "tax_id": "DK 11 11 11 14"}


def set_details(desk, whose, **details):
    path = "/billing/issuer" if whose == "issuer" else f"/billing/customers/{whose}"
    return desk.remote.order("PATCH", path, details)


def spot_market(desk, **market):
    """The market `spot`, in which `plant` sells to `mill`. Both have meters and all details."""
    set_details(desk, "issuer", **ISSUER)
    for name in ("plant", "mill"):
        desk.join(name, meter=True, capacity_mw=20)
        set_details(desk, name, **CUSTOMER)
    desk.market("spot", "uniform-price", terms={"price_floor": -500, "price_cap": 500}, **market)


def trade(desk, start, price, mwh=10):
    auction = desk.open(start, market="spot")
    for name, side in (("plant", "sell"), ("mill", "buy")):
        item = desk.bid(name, auction, {"side": side, "blocks": [{"mwh": mwh, "price": price}]})
        assert item["status"] == "accepted", item
    desk.close(auction)
    return auction


def settle(desk, start, price, version=1, **metered_mwh):
    hour = {"start": start, "end": start + HOUR, "version": version}
    readings = [
        hour | {"meter": meter, "value": str(mwh), "unit": "MWh"} for meter, mwh in metered_mwh.items()
    ]
    desk.feed(readings=readings, prices=[hour | {"market": "spot", "price": price}])


def by_account(statements):
    return {each["participant"]: each for each in statements}
