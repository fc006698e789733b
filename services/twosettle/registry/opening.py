"""Works out the auctions of a local day, and opens auctions, by hand or for a calendar."""

import json
import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta
from operator import attrgetter
from typing import Any

from pydantic import Field

from twosettle.errors import Refusal
from twosettle.events.fields import Instant, Period
from twosettle.events.operations import AuctionsOpened, OpenedPeriod
from twosettle.mechanisms import spans_periods
from twosettle.registry.auctions import Auction, auction_id, overlapping
from twosettle.registry.calendar import DAY, Calendar
from twosettle.registry.markets import Market, auctioneer_account
from twosettle.registry.tables import auctions
from twosettle.registry.terms import check_stated_terms, periods_of, read_rules
from twosettle.runtime.transaction import Transaction, chunks

PERIODS_IN_EVENT = 10_000
_start = attrgetter("start")


class OpenAuction(Period):
    gate: Instant | None = Field(None, description="Without one, only an operator closes the auction.")
    terms: dict[str, Any] = Field(default_factory=dict, description="Laid over the market's terms.")


def stated_minutes(mechanism: str, terms: dict[str, Any]) -> int | None:
    """Gives the length of a period, where the checked terms of a market of whole days state one."""
    if not spans_periods(mechanism) or not (terms.get("hours") or terms.get("periods")):
        return None
    return round(60 * float(terms.get("hours") or 24 / terms["periods"]))


def day_of_auctions(
    mechanism: str, calendar: Calendar, day: date, gate: datetime | None, start: datetime | None = None
) -> list[OpenAuction]:
    """Lists an auction for each period, or one for the whole day where the mechanism's orders span periods.

    After a change of zone, the day begins at `start` and not at its midnight.
    """
    whole = calendar.whole(day)
    start = start or whole.start
    if start >= whole.end:
        return []
    if spans_periods(mechanism):
        # All periods must be equal, so they are shorter on a day that the usual length does not divide.
        minutes = math.gcd(calendar.minutes_on(day), (whole.end - start) // timedelta(minutes=1))
        return [OpenAuction(start=start, end=whole.end, gate=gate, terms={"hours": minutes / 60})]
    days = [day - 2 * DAY, day - DAY, day] if start < whole.start else [day]
    periods = (period for each in days for period in calendar.periods(each) if period.end > start)
    return [OpenAuction(start=max(period.start, start), end=period.end, gate=gate) for period in periods]


OpeningCheck = Callable[[Transaction, Sequence[Auction]], dict[str, Refusal]]
"""Which of these auctions may not open, and why. It depends on bids, which the registry cannot see."""


class _Drafter:
    """Checks each distinct set of terms once."""

    def __init__(self, tx: Transaction, market: Market) -> None:
        self._tx, self._market = tx, market
        self._accounts: dict[object, str] = {}
        self.drafts: list[Auction] = []

    def add(self, request: OpenAuction) -> None:
        """Adds an auction unless the same one exists. Raises if it overlaps another, or its terms fail."""
        market, terms = self._market, self._market.terms | request.terms
        if request.start.second:
            raise Refusal("invalid_field", "an auction starts on a whole minute", "start")
        draft = Auction(
            id=auction_id(market.id, request.start),
            market=market.id,
            mechanism=market.mechanism,
            currency=market.currency,
            auctioneer="",
            start=request.start,
            end=request.end,
            gate=request.gate,
            terms=json.dumps(terms, sort_keys=True),
            fee_per_mwh=market.fee_per_mwh,
            fee_fixed=market.fee_fixed,
            fee_per_metered_mwh=market.fee_per_metered_mwh,
        )
        if (kind := (draft.terms, draft.end - draft.start)) not in self._accounts:
            try:
                rules = read_rules(self._tx, draft, terms)
                check_stated_terms(market.mechanism, terms)
            except Refusal as refusal:
                raise refusal.under("terms") from None
            self._accounts[kind] = auctioneer_account(self._tx, market, rules)
        if other := self._overlapping(request):
            if not _is_same(other, draft):
                raise Refusal("conflict", f"the period overlaps {other.id}, which {_about(other)}")
        elif market.state != "active":
            raise Refusal("conflict", f"the market is {market.state}: `twosettle market resume` undoes that")
        else:
            insort(self.drafts, draft._replace(auctioneer=self._accounts[kind]), key=_start)

    def _overlapping(self, period: Period) -> Auction | None:
        before = bisect_left(self.drafts, period.end, key=_start)
        if before and self.drafts[before - 1].end > period.start:
            return self.drafts[before - 1]
        return overlapping(self._tx, self._market.id, period)


def _is_same(known: Auction, draft: Auction) -> bool:
    return all(getattr(known, name) == getattr(draft, name) for name in ("start", "end", "gate", "terms"))


def _about(other: Auction) -> str:
    if other.cancelled:
        return "was cancelled and is void: `twosettle auction rerun` revives it"
    if other.closed_at:
        return "differs from this one, and has closed: if it is void, `twosettle auction rerun` rescues it"
    return "differs from this one: `twosettle auction amend` changes its terms or gate"


def draft_auctions(tx: Transaction, market: Market, requests: Sequence[OpenAuction]) -> list[Auction]:
    """Checks the requested auctions, and returns those that are new. It stores nothing."""
    drafter = _Drafter(tx, market)
    for index, request in enumerate(requests):
        try:
            drafter.add(request)
        except Refusal as refusal:
            raise refusal.under(f"auctions[{index}]") from None
    return drafter.drafts


def announce(opened: Iterable[Auction]) -> list[AuctionsOpened]:
    """Tells metering which periods to add readings up to."""
    spans = {
        (each.start, each.end)
        for auction in opened
        for each in periods_of(auction, json.loads(auction.terms))
    }
    periods = [OpenedPeriod(start=start, end=end) for start, end in sorted(spans)]
    return [AuctionsOpened(periods=list(batch)) for batch in chunks(periods, PERIODS_IN_EVENT)]


def save_auctions(tx: Transaction, drafts: Sequence[Auction]) -> list[AuctionsOpened]:
    tx.append(auctions, drafts)
    return announce(drafts)


def auctions_of_day(
    tx: Transaction,
    market: Market,
    day: date,
    timezone: str | None = None,
    period_minutes: int | None = None,
    gate: datetime | None = None,
) -> list[OpenAuction]:
    """Lists a local day's auctions, to be opened by hand. What is not given comes from the market's calendar.

    A day whose gate has passed gets none, so that it can take bids until an operator closes it.
    """
    if calendar := market.calendar:
        timezone, period_minutes = timezone or calendar.timezone, period_minutes or calendar.minutes_on(day)
        if gate is None and calendar.gate(day) > tx.now():
            gate = calendar.gate(day)
    minutes = period_minutes or stated_minutes(market.mechanism, market.terms) or 60
    periods = Calendar.parse({"timezone": timezone or "UTC", "period_minutes": minutes})
    return day_of_auctions(market.mechanism, periods, day, gate)


def open_auctions(
    tx: Transaction, market: Market, requests: Sequence[OpenAuction], check_opening: OpeningCheck
) -> list[AuctionsOpened]:
    """Opens all the requested auctions that are new, or raises and opens none."""
    drafts = draft_auctions(tx, market, requests)
    for draft in drafts:
        if draft.gate and draft.gate <= tx.now():
            reason = f"{draft.id} could take no bid, since its gate has passed: give a later one, or none"
            raise Refusal("invalid_field", reason, "gate")
    if refusals := check_opening(tx, drafts):
        raise refusals[min(refusals)]
    return save_auctions(tx, drafts)
