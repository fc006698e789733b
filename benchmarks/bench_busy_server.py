"""A bid's time to its receipt on an embedded server, while another market clears a month of auctions."""

import statistics
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import count
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.harness import Result
from benchmarks.serving import embedded_server
from tests.support.containers import wait_for
from tests.support.market import HOUR, NOON, block

AUCTIONS, PLANTS, BUYERS = 31 * 24, 20, 20
PAUSE_SECONDS = 0.2


def month_of_an_exchange(desk: Any, first: datetime = NOON) -> list[str]:
    """Opens the auctions. The plants bid for each one, and the buyers have standing bids."""
    chance = Random(1)
    terms = {"correlation": 0.5, "price_cap": 500, "pricing": "vcg"}
    desk.market("pool", "random-power-exchange", terms=terms)
    periods = [{"start": first + n * HOUR, "end": first + (n + 1) * HOUR} for n in range(AUCTIONS)]
    auctions: list[str] = desk.remote.post("/auctions", {"market": "pool", "auctions": periods})["auctions"]

    def forecast() -> dict[str, Any]:
        mwh = sorted(round(chance.uniform(0, 10), 3) for _ in range(3))
        levels = {"probability": [0.1, 0.5, 0.9], "tail": "capacity"}
        return {"forecast": {"kind": "quantiles", "mwh": mwh, **levels}}

    for number in range(PLANTS):
        desk.join(name := f"plant-{number}", meter=True, capacity_mw=10)
        receipt = desk.send(name, bids=[{"auction": each, "bid": forecast()} for each in auctions])
        assert receipt["status"] == "accepted", receipt["items"][0]
    for number in range(BUYERS):
        desk.join(name := f"buyer-{number}")
        bid = block(chance.randrange(40, 90), chance.randrange(10, 60), mwh=6)
        assert desk.send(name, standing_bids=[{"market": "pool", "bid": bid}])["status"] == "accepted"
    return auctions


def run() -> Iterator[Result]:
    with TemporaryDirectory() as folder, embedded_server(Path(folder)) as (_, desk):
        desk.wind_market()
        auction, revisions = desk.open(), count(1)
        month = month_of_an_exchange(desk)
        desk.close(month[0])
        wait_for(lambda: desk.auction(month[0])["state"] == "waiting", "the first auction")

        def bid_seconds() -> float:
            time.sleep(PAUSE_SECONDS)
            started = time.perf_counter()
            assert desk.bid("a", auction, block(3), next(revisions))["status"] == "accepted"
            return time.perf_counter() - started

        quiet = [bid_seconds() for _ in range(100)]
        started = time.perf_counter()
        desk.close(*month[1:])
        busy = [bid_seconds(), bid_seconds()]
        while desk.auction(month[-1])["state"] != "waiting":
            busy.append(bid_seconds())
        clearing_seconds = time.perf_counter() - started
    for name, cut in (("median", 9), ("95th percentile", 18)):
        usual, found = (statistics.quantiles(each, n=20, method="inclusive")[cut] for each in (quiet, busy))
        yield Result(
            f"One bid by HTTP, while an exchange of {PLANTS} plants clears {AUCTIONS} auctions: the {name}",
            "The same in a quiet moment",
            f"{found * 1000:,.0f} ms against {usual * 1000:,.0f} ms. The slowest of {len(busy)} bids took "
            f"{max(busy):.2f} s, and the month {clearing_seconds:.0f} s",
            found / usual,
            "times the time",
            at_most=3,
        )
