"""A farm that has sold its noon hour to two buyers, and short ways to send samples and read instructions."""

import json
from datetime import datetime, timedelta
from uuid import uuid4

from tests.support.market import NOON, block
from tests.support.records import pass_time
from twosettle.views.own_events import read_page

MINUTE = timedelta(minutes=1)
FORECAST = {"kind": "samples", "mwh": [4, 7, 7, 12, 12]}
BIDS = {"mill": block(90, 10, mwh=6), "pumps": block(50, 0, mwh=4)}
"""The mill is served first. At the median of 7 MWh the pumps get 1 of their 4."""


def sell_noon(desk, start=NOON, **farm):
    desk.join("farm", meter=True, **{"capacity_mw": 12} | farm)
    for name in (*BIDS, "loser"):
        desk.join(name)
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": FORECAST})
    return sell(desk, start)


def sell(desk, start, bids=BIDS, market="wind", **period):
    auction = desk.open(start, market=market, **period)
    for name, bid in bids.items():
        assert desk.bid(name, auction, bid).get("reason") is None
    desk.close(auction)
    return auction


def sample(minute, mw, meter="farm"):
    return {"meter": meter, "at": NOON + minute * MINUTE, "mw": mw}


def send(remote, *samples):
    return remote.post("/telemetry", {"id": uuid4().hex, "samples": samples}, wait_seconds=60)


def go_to(desk, clock, minute):
    pass_time(desk, clock, seconds=(NOON + minute * MINUTE - clock.now).total_seconds())


def measure(desk, clock, minute, mw, meter="farm"):
    """Lets the time come, and sends a sample of it."""
    go_to(desk, clock, minute)
    assert send(desk.remote, sample(minute, mw, meter))["counts"] == {"accepted": 1}


def in_short(instruction):
    minute = (datetime.fromisoformat(instruction["at"]) - NOON) / MINUTE
    return round(minute, 3), round(instruction["mw"], 4), instruction["stale"]


def current(desk):
    """Each participant's instruction, as (minute, MW, stale)."""
    return {each["participant"]: in_short(each) for each in desk.remote.get("/instructions")}


def streamed(desk, holder):
    """The instructions on a holder's event stream, as (minute, MW, stale)."""
    events, after = [], 0
    while True:
        page = read_page(desk.platform.store, holder, after)
        events += [in_short(json.loads(each.data)) for each in page.events if each.kind == "instruction"]
        if page.is_last:
            return events
        after = page.reached
