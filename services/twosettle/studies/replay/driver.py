"""Plays operator, forecaster, buyers and meter feed, a day at a time, through the API alone."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any

from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.packing import Packed, Tally, pack
from twosettle.events.readings import meter_series
from twosettle.formats.bids.fields import FileBid
from twosettle.formats.forecasts import PastPeriod

HOUR = timedelta(hours=1)
PATIENCE_SECONDS = 180
"""How long the market may go without any progress."""


@dataclass(frozen=True)
class Scenario:
    """A market with its history.

    A bid with no start is made in every period. `plants` bid their forecasts, in place of a generator.
    """

    market: dict[str, Any]
    periods: Sequence[PastPeriod]
    bids: Sequence[FileBid]
    plants: Mapping[str, Sequence[PastPeriod]] = field(default_factory=dict)
    steady_mw: Mapping[str, float] = field(default_factory=dict)
    """Metered bidders that make this much in every period, which is also their capacity."""

    @property
    def sellers(self) -> Mapping[str, Sequence[PastPeriod]]:
        return self.plants or {self.market["terms"]["generator"]: self.periods}

    @property
    def forecaster(self) -> str | None:
        """Names the independent party that sends the generator's forecasts. Plants bid their own."""
        return None if self.plants else f"{self.market['id'][:53]}-forecaster"

    def meter_of(self, seller: str) -> str:
        return f"{self.market['id']}:{seller}"


class Driver:
    """Plays a scenario. Running it again finishes what was begun, and changes nothing that is done."""

    def __init__(self, remote: Remote, scenario: Scenario, report: Callable[[str, int], None]) -> None:
        self._remote, self._scenario, self._report = remote, scenario, report
        self._bids: dict[datetime | None, list[FileBid]] = defaultdict(list)
        for bid in scenario.bids:
            self._bids[bid.start].append(bid)
        self._sold: dict[datetime, dict[str, PastPeriod]] = defaultdict(dict)
        for seller, periods in scenario.sellers.items():
            for period in periods:
                self._sold[period.start][seller] = period
        if strays := self._bids.keys() - {None, *(period.start for period in scenario.periods)}:
            raise Refusal(
                "not_found", f"a bid starts at {min(map(instant_text, filter(None, strays)))}; no period does"
            )

    def run(self) -> dict[str, int]:
        """Plays every day, waits for settlement, and counts the auctions by their final state."""
        done = 0
        with self._registered() as senders:
            for _, day in groupby(self._scenario.periods, lambda period: period.start.date()):
                periods = list(day)
                self._play(periods, senders)
                self._report("sent", done := done + len(periods))
        return self._await_settlement()

    @contextmanager
    def _registered(self) -> Iterator[dict[str, Remote]]:
        remote, scenario = self._remote, self._scenario
        names = [*scenario.sellers, *sorted({str(bid.participant) for bid in scenario.bids})]
        known = {each["id"] for each in remote.get("/participants")}
        for name in names:
            if name not in known:
                capacity_mw = scenario.steady_mw.get(name) or _capacity_mw(scenario.plants.get(name, ()))
                remote.post("/participants", {"id": name, "capacity_mw": capacity_mw})
        market = next((each for each in remote.get("/markets") if each["id"] == scenario.market["id"]), None)
        if market and any(market[name] != value for name, value in scenario.market.items()):
            raise Refusal("conflict", f"the market {market['id']} exists with other terms: name a new one")
        remote.post("/markets", scenario.market | {"forecaster": scenario.forecaster})
        capacities = {seller: _capacity_mw(periods) for seller, periods in scenario.sellers.items()}
        for owner, capacity_mw in {**capacities, **scenario.steady_mw}.items():
            meter = {"id": scenario.meter_of(owner), "participant": owner, "market": scenario.market["id"]}
            remote.post("/meters", meter | {"capacity_mw": capacity_mw})
        roles = dict.fromkeys(names, "participant")
        if scenario.forecaster:
            roles[scenario.forecaster] = "forecaster"
        keys = [remote.post("/keys", {"holder": name, "role": role}) for name, role in roles.items()]
        try:
            yield {key["holder"]: remote.acting_as(key["token"]) for key in keys}
        finally:
            for key in keys:
                remote.call("DELETE", f"/keys/{key['id']}")

    def _auctions(self, periods: Sequence[PastPeriod]) -> Iterator[dict[str, Any]]:
        window = {"market": self._scenario.market["id"], "start": periods[0].start, "end": periods[-1].end}
        return self._remote.pages("/auctions", "auctions", "after", **window, limit=5_000)

    def _play(self, periods: Sequence[PastPeriod], senders: Mapping[str, Remote]) -> None:
        spans = [{"start": period.start, "end": period.end} for period in periods]
        ids = self._remote.post("/auctions", {"market": self._scenario.market["id"], "auctions": spans})[
            "auctions"
        ]
        still_open = {each["id"] for each in self._auctions(periods) if each["state"] == "open"}
        forecasts, bids = defaultdict(list), defaultdict(list)
        for auction, period in zip(ids, periods, strict=True):
            if auction in still_open:
                for seller, own in self._sold[period.start].items():
                    if own.forecast and self._scenario.plants:
                        bids[seller].append({"auction": auction, "bid": {"forecast": own.forecast}})
                    elif own.forecast:
                        forecasts[str(self._scenario.forecaster)].append(
                            {"auction": auction, "forecast": own.forecast}
                        )
                by_bidder = {
                    str(each.participant): each.bid for each in self._bids[None] + self._bids[period.start]
                }
                for participant, bid in by_bidder.items():
                    bids[participant].append({"auction": auction, "bid": bid})
        sent: Sent = []
        for kind, listed in (("forecasts", forecasts), ("bids", bids)):
            for participant, items in listed.items():
                sent += _send(senders[participant], "bids", kind, items)
        _require_accepted(sent)
        self._remote.post("/gates", {"auctions": ids})
        readings = [
            span
            | {"meter": self._scenario.meter_of(seller), "value": f"{own.output_mwh:.12f}", "unit": "MWh"}
            for span in spans
            for seller, own in self._sold[span["start"]].items()
            if own.output_mwh is not None
        ]
        readings += [
            span | {"meter": self._scenario.meter_of(name), "value": str(mw), "unit": "MW"}
            for span in spans
            for name, mw in self._scenario.steady_mw.items()
        ]
        _require_accepted(_send(self._remote, "readings", "readings", readings))

    def _await_settlement(self) -> dict[str, int]:
        """Waits until each auction has settled, is void, or lacks a reading that is missing or held."""
        periods = self._scenario.periods
        metered = {
            instant_text(start): all(each.output_mwh is not None for each in sold.values())
            for start, sold in self._sold.items()
        }
        own_series = {meter_series(self._scenario.meter_of(seller)) for seller in self._scenario.sellers}
        most, deadline = -1, 0.0
        while True:
            for held in self._remote.get("/waiting", limit=10_000)["held_readings"]:
                if held["series"] in own_series and held["start"] in metered:
                    metered[held["start"]] = False
            found = [each for each in self._auctions(periods) if each["start"] in metered]
            ends = [(each["state"], metered[each["start"]]) for each in found]
            done = sum(
                state in ("settled", "provisional", "void") or (state, read) == ("waiting", False)
                for state, read in ends
            )
            self._report("settled", done)
            if done > most:
                most, deadline = done, time.monotonic() + PATIENCE_SECONDS
            if done == len(periods):
                return dict(Counter(state for state, _ in ends))
            if time.monotonic() > deadline:
                raise Refusal(
                    "stalled", f"{len(periods) - done} auctions make no progress: see `twosettle waiting`"
                )
            time.sleep(0.3)


def _capacity_mw(periods: Sequence[PastPeriod]) -> float | None:
    each_hour = (
        float(each.forecast.get("capacity_mwh") or each.forecast["mwh"][-1])
        / ((each.end - each.start) / HOUR)
        for each in periods
        if each.forecast
    )
    return max(each_hour, default=0) or None


Sent = list[tuple[Remote, str, Packed, dict[str, Any]]]


def _send(sender: Remote, topic: str, field: str, items: Iterable[Mapping[str, Any]]) -> Sent:
    return [
        (sender, topic, each, sender.post(f"/{topic}", each.body, wait_seconds=0))
        for each in pack(field, items)
    ]


def _require_accepted(sent: Sent) -> None:
    tally = Tally()
    for sender, topic, message, answer in sent:
        try:
            receipt = (
                answer
                if "counts" in answer
                else sender.get(f"/receipts/{topic}/{message.id}", wait_seconds=60)
            )
        except Refusal as refusal:
            raise Refusal("stalled", f"{refusal}: are the workers running?") from None
        # A reading that is held or outranked leaves the rest of the history to be played.
        refused = [item for item in receipt["items"] if item["status"] == "refused"]
        tally.add(message, receipt | {"items": refused})
    if tally.problems:
        raise Refusal("refused", tally.problems[0])
