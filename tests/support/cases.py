"""Drives a case file through a running market, and checks the ledger against the case's answer."""

import json
from collections import Counter
from pathlib import Path

import pytest

from tests.support.market import HOUR, NOON

CASES = Path(__file__).parent.parent / "cases"
ONE_CASE_A_MECHANISM = [
    "random-power-vcg-1",
    "shortfall-penalty-1",
    "contract-vcg-2",
    "contract-penalty-1",
    "bundle-vcg-1",
    "bundle-penalty-1",
    "transmission-vcg-1",
    "assignment-vcg-1",
    "assignment-ask-1",
    "reserve-called-and-short",
    "uniform-price-1",
    "day-two-periods",
    "two-sided/exchange-vcg-ensemble",
]


def load(name, prefix):
    """The case and its answer, with `prefix` on every participant so that many cases can share a store."""
    texts = [(CASES / f"{name}.{kind}").read_text() for kind in ("json", "expected")]
    case = json.loads(texts[0])
    names = {bid["participant"] for bid in case["bids"]} | {case["auction"].get("generator")} - {None}
    for each in names:
        texts = [text.replace(f'"{each}"', f'"{prefix}{each}"') for text in texts]
    return [json.loads(text) for text in texts]


def by_hour(series):
    values = series if isinstance(series, list) else [series]
    return [({"start": NOON + n * HOUR, "end": NOON + (n + 1) * HOUR}, each) for n, each in enumerate(values)]


def play_case(desk, name, prefix=""):
    """Registers, bids, closes and meters the case with an hour for each period. Returns the auction's id."""
    case, _ = load(name, prefix)
    terms, name = dict(case["auction"]), Path(name).name
    generator = terms.get("generator")
    forecast = terms.pop("forecast") if generator else None
    if generator:
        desk.join(generator, meter=True)
    if terms["mechanism"] == "random-power-exchange":
        terms.setdefault("price_cap", 1_000)
    desk.market(name, terms.pop("mechanism"), terms=terms)
    auction = desk.open(length=terms.get("periods", 1) * HOUR, market=name)
    if generator:
        receipt = desk.send(generator, forecasts=[{"auction": auction, "forecast": forecast}])
        assert receipt["status"] == "accepted", receipt
    for bid in case["bids"]:
        bid = dict(bid)
        bidder = bid.pop("participant")
        capacity_mw = bid.pop("capacity_mwh", bid.get("max_mwh"))
        # Supply whose meter a case leaves out counts as made.
        if offers := bid.get("firm") or bid.get("backup"):
            capacity_mw = round(sum(offer["mwh"] for offer in offers), 6)
            case["meter"].setdefault(bidder, capacity_mw)
        desk.join(
            bidder,
            meter=True,
            capacity_mw=capacity_mw,
            **{key: bid.pop(key, None) for key in ("penalty", "node")},
        )
        assert (item := desk.bid(bidder, auction, bid))["status"] == "accepted", item
    desk.close(auction)
    readings = [
        hour | {"meter": meter, "value": mwh, "unit": "MWh"}
        for meter, series in case.get("meter", {}).items()
        for hour, mwh in by_hour(series)
    ]
    given = case.get("real_time_price", [])
    prices = [
        hour | {"market": name, "node": node, "price": price}
        for node, series in (given if isinstance(given, dict) else {None: given}).items()
        for hour, price in by_hour(series)
    ]
    receipt = desk.feed(
        readings=readings,
        prices=prices,
        calls=[{"auction": auction, "called_mwh": case.get("called", {})}],
    )
    assert receipt["counts"].keys() == {"accepted"}, receipt
    return auction


def check_case(desk, name, auction, prefix="", state="settled"):
    _, expected = load(name, prefix)
    detail = desk.until(auction, state)
    posted = Counter()
    for entry in desk.entries(auction=auction):
        sign = 1 if entry["credit"] == entry["participant"] else -1
        posted[entry["participant"], entry["part"]] += sign * float(entry["amount"])
    assert detail["participants"].keys() == expected["participants"].keys()
    for participant, answer in expected["participants"].items():
        found = {part: posted[participant, part] for part in ("day_ahead", "real_time")}
        found["award"] = float(detail["participants"][participant]["award"])
        assert found == pytest.approx({key: answer[key] or 0 for key in found}, abs=2e-5, rel=1e-7), (
            participant
        )
