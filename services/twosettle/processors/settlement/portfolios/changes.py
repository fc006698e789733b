"""Notes which of the portfolios' periods a batch of events concerns, and settles them as chores.

A period's result rests on all of its members, and their readings come in many messages. Leaving the work to
a chore settles the period once for all that has come by then.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import select

from twosettle.events.auctions import AuctionEvent
from twosettle.events.event import Event
from twosettle.events.operations import AuctionsOpened, MeterRegistered
from twosettle.events.readings import MeterReassigned, PeriodsRealised
from twosettle.events.trades import PortfolioChanged, TradesRecorded
from twosettle.processors.settlement.portfolios.periods import settle_periods
from twosettle.processors.settlement.portfolios.setups import SetupFinder
from twosettle.processors.settlement.portfolios.trades import keep_highest
from twosettle.processors.settlement.tables import auctions as states
from twosettle.registry.portfolio_tables import members
from twosettle.registry.portfolios import Span, opened_span, periods_between, portfolio_ids, require_portfolio
from twosettle.registry.tables import auctions, meters
from twosettle.runtime.chores import Done, add_chores, subjects_waiting
from twosettle.runtime.transaction import Transaction

SETTLE_PORTFOLIO = "settle a portfolio's periods"
WORK_AT_ONCE = 20_000
"""In members times periods. A transaction ends with the stretch that brings it to this much."""
WORK_OF_A_PERIOD = 50


class Stretch(NamedTuple):
    """A chore's subject: some time in one portfolio, within one day of UTC."""

    market: str
    start: datetime
    end: datetime

    def __str__(self) -> str:
        return f"{self.market} {self.start.isoformat()} {self.end.isoformat()}"

    @classmethod
    def read(cls, subject: str) -> "Stretch":
        market, start, end = subject.split()
        return cls(market, datetime.fromisoformat(start), datetime.fromisoformat(end))


def _lock(tx: Transaction) -> None:
    """Shuts out other workers. A chore that is added under this lock is never lost to one that is ending."""
    tx.lock("settlement portfolios", [""])


def _stretches(market: str, spans: Iterable[Span], opened: Span) -> Iterator[Stretch]:
    """Joins the spans that meet, keeps to the portfolio's periods, and cuts at each midnight of UTC."""
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1].end:
            joined[-1] = Span(joined[-1].start, max(joined[-1].end, end))
        else:
            joined.append(Span(start, end))
    for span in joined:
        start, end = max(span.start, opened.start), min(span.end, opened.end)
        while start < end:
            midnight = start.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=1)
            yield Stretch(market, start, min(midnight, end))
            start = midnight


def _spans_of(event: Event | None, market: str, opened: Span) -> Iterable[Span]:
    """Gives the times in which an event may change a portfolio. Trades and new meters are handled apart."""
    if isinstance(event, PeriodsRealised):
        return {Span(each.start, each.end) for each in event.periods}
    if isinstance(event, AuctionsOpened):
        return [Span(each.start, each.end) for each in event.periods]
    if isinstance(event, AuctionEvent):
        return [Span(event.auction.start, event.auction.end)]
    if isinstance(event, MeterReassigned):
        return [Span(event.since, opened.end)]
    if isinstance(event, PortfolioChanged) and event.market == market:
        return [Span(event.start or opened.start, event.end or opened.end)]
    return []


def _waiting_for_meters(tx: Transaction, market: str, registered: Sequence[str]) -> list[Span]:
    """Lists the periods that wait, if one of these meters is a member's. The others keep their meters."""
    of_member = select(meters.c.id).join(members, members.c.participant == meters.c.participant)
    if not tx.rows_in(of_member.where(members.c.market == market), meters.c.id, registered):
        return []
    query = select(states.c.start, states.c.end).join(auctions, auctions.c.id == states.c.auction)
    return [
        Span(*row) for row in tx.rows(query.where(auctions.c.market == market, states.c.state == "waiting"))
    ]


def note_changes(tx: Transaction, events: Sequence[Event | None]) -> None:
    """Stores the trades among these events, and adds a chore for each stretch that any of them concerns."""
    if not (markets := portfolio_ids(tx)):
        return
    _lock(tx)
    recorded = [trade for event in events if isinstance(event, TradesRecorded) for trade in event.trades]
    trades = keep_highest(tx, recorded)
    registered = [event.meter for event in events if isinstance(event, MeterRegistered)]
    for market in markets:
        if opened := opened_span(tx, market):
            spans = {span for event in events for span in _spans_of(event, market, opened)}
            spans.update(Span(each.start, each.end) for each in trades if each.market == market)
            spans.update(_waiting_for_meters(tx, market, registered))
            add_chores(tx, "settlement", SETTLE_PORTFOLIO, map(str, _stretches(market, spans, opened)))


def settle_stretches(tx: Transaction, subjects: Sequence[str]) -> Done:
    """Settles the periods of the first of these stretches, and of any others that lie within those."""
    _lock(tx)
    finders: dict[str, SetupFinder] = {}
    done: list[str] = []
    settled: set[str] = set()
    events: list[Event] = []
    work = 0
    for subject in subjects:
        stretch = Stretch.read(subject)
        periods = [each for each in periods_between(tx, *stretch) if each.id not in settled]
        if periods and work >= WORK_AT_ONCE:
            break
        if periods:
            if stretch.market not in finders:
                finders[stretch.market] = SetupFinder(tx, require_portfolio(tx, stretch.market))
            finder = finders[stretch.market]
            events += settle_periods(tx, finder, periods)
            settled.update(each.id for each in periods)
            work += len(periods) * (WORK_OF_A_PERIOD + finder.member_count)
        done.append(subject)
    return Done(done, events)


def stretches_waiting(tx: Transaction) -> list[Stretch]:
    return [Stretch.read(subject) for subject in subjects_waiting(tx, "settlement", SETTLE_PORTFOLIO)]
