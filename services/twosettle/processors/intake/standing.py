"""Standing bids. Each becomes a bid of its own at the gate of every auction that it covers."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from pydantic_core import to_json
from sqlalchemy import ColumnElement, select

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.bids import Schedule, SubmitStandingBid, Weekday
from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.work import TOO_MUCH_WORK
from twosettle.processors.intake.revisions import Revision
from twosettle.processors.intake.tables import bids, is_highest, set_aside, shown_revision, standing_bids
from twosettle.registry.auctions import Auction, require_auction
from twosettle.registry.calendar import Calendar
from twosettle.registry.markets import Market
from twosettle.registry.messages import Message
from twosettle.registry.tables import auctions
from twosettle.registry.terms import periods_of
from twosettle.runtime.transaction import Transaction

# Every gate reads all of a market's standing bids before it seals a book.
MAX_NAMES_IN_MARKET = 100
MAX_BID_BYTES = 100_000
_MINUTE, _MINUTES_IN_DAY = timedelta(minutes=1), 1440
_WEEKDAYS = get_args(Weekday)
_column = standing_bids.c
_schedule = lru_cache(maxsize=1_024)(Schedule.model_validate_json)


def _is_scheduled(schedule: Schedule, start: datetime) -> bool:
    local = start.astimezone(ZoneInfo(schedule.timezone or "UTC"))
    on_the_day = _WEEKDAYS[local.weekday()] in (schedule.weekdays or _WEEKDAYS)
    return on_the_day and local.hour in (schedule.hours or range(24))


def with_market_defaults(item: SubmitStandingBid, market: Market, now: datetime) -> SubmitStandingBid:
    """Fills in the zone and the periods' length, so that a later calendar cannot change their meaning."""
    calendar, minutes = market.calendar, item.period_minutes
    if calendar and not minutes and mechanisms.spans_periods(market.mechanism):
        minutes = calendar.minutes_on(calendar.first_open_day(now))
    zone = item.timezone or (calendar.timezone if calendar else "UTC")
    return item.model_copy(update={"timezone": zone, "period_minutes": minutes})


def most_auctions_at_gate(schedule: Schedule, market: Market, now: datetime) -> int:
    """Counts the auctions of one day that a standing bid covers. A calendar closes them all at once."""
    if market.calendar is None or mechanisms.spans_periods(market.mechanism):
        return 1
    minutes = market.calendar.minutes_on(market.calendar.first_open_day(now))
    return sum(start // 60 in (schedule.hours or range(24)) for start in range(0, _MINUTES_IN_DAY, minutes))


@lru_cache(maxsize=64)
def _period_starts(auction: Auction, zone: str) -> list[datetime]:
    """Lists the starts of an auction's periods as the local clock shows them, with no offset."""
    periods = periods_of(auction, json.loads(auction.terms))
    return [each.start.astimezone(ZoneInfo(zone)).replace(tzinfo=None) for each in periods]


def _local_clock(auction: Auction, schedule: Schedule, calendar: Calendar | None) -> Json | None:
    """Places an auction's periods on the local clock, or gives None if the bid already fits them."""
    local = _period_starts(auction, calendar.timezone if calendar else schedule.timezone or "UTC")
    minutes, rest = divmod((auction.end - auction.start) / len(local), _MINUTE)
    if rest or minutes > _MINUTES_IN_DAY:
        return None
    if calendar:
        written = schedule.period_minutes or calendar.minutes_on(local[-1].date())
        starts = [60 * each.hour + each.minute for each in local]
        ordinary = range(0, _MINUTES_IN_DAY, written)
    else:
        # With no calendar, nothing says where the day begins but the auction itself.
        written = schedule.period_minutes or minutes
        starts = [max(0, (each - local[0]) // _MINUTE) for each in local]
        ordinary = range(0, len(local) * written, written)
    if written == minutes and starts == list(ordinary):
        return None
    return {"written_minutes": written, "minutes": minutes, "starts": starts}


class StandingRevision(NamedTuple):
    """One revision of a standing bid.

    `too_late_for` lists, as JSON, the closing auctions whose marker it came after.
    """

    market: str
    participant: str
    name: str
    revision: int
    body: str | None
    schedule: str
    message: str
    received_at: datetime
    number: int
    too_late_for: str
    agent: str | None = None

    def content(self) -> str | None:
        return self.body and f"[{self.body},{self.schedule}]"

    def is_in_time(self, auction: Auction) -> bool:
        before_gate = auction.gate is None or self.received_at < auction.gate
        return before_gate and auction.id not in json.loads(self.too_late_for)

    def covers(self, auction: Auction) -> bool:
        return self.body is not None and _is_scheduled(_schedule(self.schedule), auction.start)

    def bid_for(self, auction: Auction, calendar: Calendar | None) -> Json:
        """Gives the bid to make. For a whole day that is not an ordinary one, it adds the local clock."""
        bid: Json = json.loads(self.body or "")
        if "clock" not in mechanisms.find(auction.mechanism).bid_model.model_fields:
            return bid
        clock = _local_clock(auction, _schedule(self.schedule), calendar)
        return bid | {"clock": clock} if clock else bid

    def breadth(self) -> tuple[int, str]:
        """Gives a key for sorting. Of two that cover a period, that for fewer hours of the week is made."""
        schedule = _schedule(self.schedule)
        return len(set(schedule.hours or range(24))) * len(set(schedule.weekdays or _WEEKDAYS)), self.name


def highest_standing(tx: Transaction, *conditions: ColumnElement[bool]) -> list[StandingRevision]:
    query = select(standing_bids).where(*conditions, is_highest(standing_bids))
    return [StandingRevision(*row) for row in tx.rows(query.order_by(*standing_bids.primary_key))]


def _as_at_gate(tx: Transaction, standing: StandingRevision, auction: Auction) -> StandingRevision | None:
    """Finds the revision that was in force at the gate. Intake may have read later ones since."""
    if standing.is_in_time(auction):
        return standing
    same = (_column[name] == getattr(standing, name) for name in ("market", "participant", "name"))
    query = select(standing_bids).where(
        *same, ~_column.too_late_for.contains(f'"{auction.id}"', autoescape=True)
    )
    if auction.gate:
        query = query.where(_column.received_at < auction.gate)
    row = tx.row(query.order_by(_column.revision.desc()).limit(1))
    return StandingRevision(*row) if row else None


def covering(
    tx: Transaction, auction: Auction, highest: Iterable[StandingRevision]
) -> dict[str, StandingRevision]:
    """Finds each participant's standing bid for an auction, whether or not it has also bid there."""
    found = (
        _as_at_gate(tx, each, auction) for each in tx.keeping_locks(highest) if each.market == auction.market
    )
    fitting = sorted(
        (each for each in found if each and each.covers(auction)), key=StandingRevision.breadth, reverse=True
    )
    return {each.participant: each for each in fitting}


def stopped_for_work(tx: Transaction, highest: Sequence[StandingRevision]) -> dict[StandingRevision, Refusal]:
    """Find the standing bids that clearing has set aside for their work. They are made no more.

    Each would otherwise cost every later auction the same work again.
    """
    if not highest:
        return {}
    column = set_aside.c
    made = (bids.c.auction == column.auction) & (bids.c.participant == column.participant)
    query = (
        select(column.auction, column.participant, bids.c.message)
        .join(auctions, (auctions.c.id == column.auction) & (auctions.c.run == column.run))
        .join(bids, made & (shown_revision == 0) & is_highest(bids))
        .where(column.code.in_(TOO_MUCH_WORK), column.at >= min(each.received_at for each in highest))
        .where(auctions.c.market.in_({each.market for each in highest}))
    )
    stopped = {}
    for auction, name, message in tx.rows(query.order_by(column.auction)):
        own = [each for each in highest if (each.participant, each.message) == (name, message)]
        if own and (standing := covering(tx, require_auction(tx, auction), own).get(name)):
            reason = f"it was too much work to clear in {auction}: send a new revision to make it again"
            stopped[standing] = Refusal("bid_too_large", reason)
    return stopped


class StandingBids:
    """Tracks standing bids through one batch, and stores the new revisions. Hold the senders' locks."""

    def __init__(self, tx: Transaction, wanted: Sequence[tuple[str, str]]) -> None:
        """Loads the standing bids for each pair of market and participant in `wanted`."""
        self._tx = tx
        query = select(standing_bids).where(is_highest(standing_bids))
        found = [
            StandingRevision(*row)
            for row in tx.rows_by_pair(query, _column.market, _column.participant, wanted)
        ]
        self._highest = {(each.market, each.participant, each.name): each for each in found}
        self._names = Counter((each.market, each.participant) for each in found)
        self._new: list[StandingRevision] = []

    def take(
        self, item: SubmitStandingBid, message: Message, too_late_for: Sequence[str]
    ) -> StandingRevision | None:
        """Takes in a revision and returns it, or returns None if it is the highest one sent again."""
        owner = (item.market, message.participant)
        known = self._highest.get((*owner, item.name))
        before = Revision(known.revision, known.content(), known.number) if known else Revision()
        if not known and self._names[owner] >= MAX_NAMES_IN_MARKET:
            reason = f"at most {MAX_NAMES_IN_MARKET} names may be used in a market: use one again"
            raise Refusal("too_large", reason, "name")
        standing = StandingRevision(
            *(*owner, item.name, item.revision),
            None if item.bid is None else to_json(item.bid).decode(),
            item.model_dump_json(include=set(Schedule.model_fields)),
            *(message.id, message.record.appended_at, before.number + 1, json.dumps(too_late_for)),
            message.agent,
        )
        if len(standing.body or "") > MAX_BID_BYTES:
            raise Refusal("too_large", f"a standing bid has at most {MAX_BID_BYTES:,} bytes", "bid")
        if not before.is_replaced_by(item.revision, standing.content()):
            return None
        if known is None:
            self._names[owner] += 1
        self._highest[*owner, item.name] = standing
        self._new.append(standing)
        return standing

    def save(self) -> None:
        self._tx.append(standing_bids, self._new)
