"""Plays a synthetic aggregator's day in a portfolio, through the API alone."""

import math
import random
import time
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple

from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.events.packing import Tally, pack
from twosettle.studies.replay.driver import PATIENCE_SECONDS
from twosettle.studies.replay.synthetic import synthetic_day

MARKET = "aggregator"
DAY = date(2026, 3, 2)
EXCHANGE = "outside:exchange"


class Member(NamedTuple):
    capacity_mw: float
    direction: str
    contract: dict[str, Any] | None


MEMBERS = {
    "cliff-wind": Member(20, "export", None),
    "heath-wind": Member(12, "export", {"side": "sell", "share": 1, "spot_factor": 1, "fixed": -2}),
    "barn-solar": Member(6, "export", {"side": "sell", "share": 1, "fixed": 55}),
    "sawmill": Member(5, "import", {"side": "buy", "mw": 3, "spot_factor": 1, "fixed": 3, "cap": 110}),
}
"""The first trades for itself. The house buys the other plants' output, and supplies the mill."""


class Hour(NamedTuple):
    span: dict[str, Any]
    trades: dict[str, tuple[str, str, float, float]]
    """By id: the seller, the buyer, the MWh and the price."""
    metered_mwh: dict[str, float]
    prices: dict[str, float]


def synthetic_hours() -> Iterator[Hour]:
    """Makes a day that is sold as forecast. In the evening the wind fails, and some is bought back."""
    chance = random.Random(1)
    for cliff, heath in zip(synthetic_day(20, seed=1), synthetic_day(12, seed=2, calm_hour=6), strict=True):
        assert cliff.forecast and heath.forecast and cliff.output_mwh and heath.output_mwh
        hour = cliff.start.hour
        sun = 4.5 * max(0.0, math.sin(math.pi * (hour - 6.5) / 11)) if 7 <= hour <= 17 else 0.0
        spot = round(70 + 25 * math.exp(-((hour - 8) ** 2) / 6) + 50 * math.exp(-((hour - 18) ** 2) / 6), 2)
        house_mwh = round(heath.forecast["mwh"][1] + sun - 3, 1)
        sides = ("house", EXCHANGE) if house_mwh > 0 else (EXCHANGE, "house")
        trades = {
            f"da-{hour}-cliff": ("cliff-wind", EXCHANGE, cliff.forecast["mwh"][1], spot),
            f"da-{hour}-house": (*sides, abs(house_mwh), spot),
        }
        if 18 <= hour <= 19:
            trades[f"id-{hour}-cliff"] = (EXCHANGE, "cliff-wind", 2, spot + 15)
        metered = {
            "cliff-wind": float(cliff.output_mwh),
            "heath-wind": float(heath.output_mwh),
            "barn-solar": sun * chance.uniform(0.8, 1.2),
            "sawmill": chance.uniform(2.9, 3.8) if 6 <= hour < 16 else chance.uniform(2.0, 2.6),
        }
        short, long = spot * chance.uniform(1.2, 1.9), spot * chance.uniform(0.4, 0.8)
        span = {"start": cliff.start, "end": cliff.end}
        yield Hour(span, trades, metered, {"spot": spot, "short": short, "long": long})


def _register(remote: Remote) -> None:
    known = next((each for each in remote.get("/markets") if each["id"] == MARKET), None)
    if known and (known["calendar"] or {}).get("last_day") != DAY.isoformat():
        raise Refusal("conflict", f"the market {MARKET} exists, and is not the demo's: use another store")
    calendar = {"timezone": "UTC", "period_minutes": 60, "first_day": DAY, "last_day": DAY}
    remote.post("/markets", {"id": MARKET, "mechanism": "portfolio", "currency": "EUR", "calendar": calendar})
    for name, member in MEMBERS.items():
        remote.post("/participants", {"id": name, "capacity_mw": member.capacity_mw})
        remote.post("/meters", {"id": name, "participant": name, "direction": member.direction})
        remote.post(f"/portfolios/{MARKET}/members", {"participant": name, "first_day": DAY})
        if member.contract:
            remote.post(
                f"/portfolios/{MARKET}/contracts", member.contract | {"member": name, "first_day": DAY}
            )


def feed(remote: Remote, items: Mapping[str, list[dict[str, Any]]]) -> None:
    """Sends items on `readings`, and raises unless all count."""
    tally = Tally()
    for field, listed in items.items():
        for message in pack(field, listed):
            receipt = remote.post("/readings", message.body, wait_seconds=30)
            if "counts" not in receipt:
                raise Refusal("stalled", f"the {field} got no receipt: are the workers running?")
            tally.add(message, receipt)
    if tally.problems:
        raise Refusal("refused", tally.problems[0])


def play_aggregator(remote: Remote) -> list[dict[str, Any]]:
    """Plays the day, and gives its periods once all have settled. Running it again changes nothing."""
    _register(remote)
    items: dict[str, list[dict[str, Any]]] = {"trades": [], "readings": [], "prices": []}
    for span, trades, metered_mwh, prices in synthetic_hours():
        for id, (seller, buyer, mwh, price) in trades.items():
            deal = {"id": id, "seller": seller, "buyer": buyer, "mwh": f"{mwh:.1f}", "price": f"{price:.2f}"}
            items["trades"].append(span | deal | {"market": MARKET})
        for meter, mwh in metered_mwh.items():
            items["readings"].append(span | {"meter": meter, "value": f"{mwh:.3f}", "unit": "MWh"})
        for kind, price in prices.items():
            items["prices"].append(span | {"market": MARKET, "kind": kind, "price": f"{price:.2f}"})
    feed(remote, items)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        periods: list[dict[str, Any]] = remote.get("/auctions", market=MARKET)["auctions"]
        if all(each["state"] == "settled" for each in periods):
            return periods
        time.sleep(0.3)
    raise Refusal("stalled", "the day does not settle: see `twosettle waiting`")
