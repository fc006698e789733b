"""Opening auctions, closing their gates, and seeing their terms, bids and awards."""

import json
from collections.abc import Sequence
from typing import Any

from pydantic import Field

from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.core.phrases import counted, moment
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant, LongId, Zone
from twosettle.operations.executor.definitions import Route, operation, query, slow_query
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import Warnings
from twosettle.operations.roles import MEMBERS, OPERATORS, WATCHERS, own_account, viewer
from twosettle.processors.clearing.queries import void_reasons
from twosettle.processors.intake.queries import meters_in_use
from twosettle.registry import auctions, opening
from twosettle.registry.auctions import Auction, auction_id, find_auctions, require_auction
from twosettle.registry.calendar import DAY, Day, Minutes
from twosettle.registry.keys import Key
from twosettle.registry.markets import Market, require_market
from twosettle.registry.opening import OpenAuction
from twosettle.registry.portfolios import refuse_portfolio
from twosettle.registry.scheduler import forget_missed_days
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views import auctions as summaries
from twosettle.views.auction import AuctionDetail, StoredBid, auction_detail, stored_bids
from twosettle.views.auctions import AuctionFilter, AuctionPage, AuctionSummary
from twosettle.views.days import auctions_on_days, span_of_days, zone_of
from twosettle.views.explanation import ExplainedAward, explain

MAX_DAYS_OPENED = 62


class WhichAuction(Model):
    auction: LongId


class AuctionIds(Model):
    auctions: list[LongId] = Field(min_length=1, max_length=MAX_ITEMS_IN_MESSAGE)


class OpenAuctions(Model):
    market: Id
    auctions: list[OpenAuction] = Field(min_length=1, max_length=MAX_ITEMS_IN_MESSAGE)


class OpenDays(Model):
    """What is left out comes from the market's calendar, if it has one."""

    market: Id
    first_day: Day
    last_day: Day | None = Field(None, description="It is included. By default, the first.")
    timezone: Zone | None = Field(None, description="By default the calendar's, or else UTC.")
    period_minutes: Minutes | None = Field(None, description="By default the calendar's, or else 60.")
    gate: Instant | None = Field(
        None, description="By default the calendar's. With none, or for a past day, you close it yourself."
    )
    terms: dict[str, Any] = Field(default_factory=dict, description="Laid over the market's terms.")


class WhichDays(Model):
    market: Id
    first_day: Day = Field(description="Local.")
    last_day: Day | None = Field(None, description="It is included. By default, the first.")


class AuctionsOnDays(AuctionFilter):
    first_day: Day | None = Field(None, description="With `market`: its local days, in place of the times.")
    last_day: Day | None = Field(None, description="It is included. By default, the first.")


class OpenedAuctions(Model):
    auctions: list[str]
    void: list[str] = Field([], exclude_if=lambda ids: not ids, description="Those that were void already.")
    warnings: Warnings


class ClosedAuctions(Model):
    auctions: list[str]


class HideTerms(WhichAuction):
    terms: dict[str, Any]


class WhichExplanation(WhichAuction):
    participant: LongId
    what_if: bool = Field(False, description="Also try other bids. Each clears the book again.")


def named(ids: Sequence[str]) -> str:
    """Names one auction, or counts several.

    >>> named(["a"]), named(["a", "b", "c"])
    ('a', '3 auctions, from a to c')
    """
    return ids[0] if len(ids) == 1 else f"{counted(len(ids), 'auction')}, from {min(ids)} to {max(ids)}"


def warn_of_late_gates(work: Work, changed: Sequence[Auction]) -> None:
    if late := [each.id for each in changed if each.gate and each.gate > each.start]:
        work.warnings.append(
            f"the gate lies after delivery starts, so bidders can see the output first: {named(late)}"
        )


def note_opened(work: Work, market: Market, opened: Sequence[Auction]) -> None:
    """Says in the outcome which auctions are new, and warns of gates that cannot be meant."""
    if not opened:
        return
    zone, first, last = zone_of(market), min(each.start for each in opened), max(each.end for each in opened)
    span = f"from {moment(first, zone)} to {moment(last, zone)}"
    work.steps.append(f"open {counted(len(opened), 'auction')} in {market.id}, {span}")
    warn_of_late_gates(work, opened)
    work.grounds.append(market)


def _warn_of_those_not_open(work: Work, known: Sequence[Auction]) -> list[str]:
    """Returns the ids of those that are void."""
    reasons = void_reasons(work.tx, [each.id for each in known])
    reasons |= {each.id: "it was cancelled" for each in known if each.cancelled}
    for each in known:
        if each.id in reasons:
            work.warnings.append(
                f"{each.id} did not open: it is already void ({reasons[each.id]}). "
                "`twosettle auction rerun` revives it"
            )
        elif each.closed_at:
            work.warnings.append(f"{each.id} did not open again: its gate has already closed")
    if still_open := [each.id for each in known if not each.closed_at]:
        work.passed_over.append(f"open already: {named(still_open)}")
    return sorted(reasons)


def _open(work: Work, market: Market, wanted: Sequence[OpenAuction]) -> OpenedAuctions:
    refuse_portfolio(market)
    tx, ids = work.tx, [auction_id(market.id, each.start) for each in wanted]
    known = find_auctions(tx, ids)
    work.events += opening.open_auctions(tx, market, wanted, meters_in_use)
    note_opened(work, market, sorted(find_auctions(tx, set(ids) - known.keys()).values()))
    void = _warn_of_those_not_open(work, sorted(known.values()))
    if set(void) == set(ids):
        raise Refusal("conflict", f"nothing is open, since {work.warnings[0]}")
    return OpenedAuctions(auctions=ids, void=void, warnings=work.warnings)


@operation("open auctions", OPERATORS, Route("POST", "/auctions"))
def open_auctions(work: Work, order: OpenAuctions) -> OpenedAuctions:
    """All open, or none. Opening the same auction again changes nothing, and is refused if all are void."""
    return _open(work, require_market(work.tx, order.market), order.auctions)


@operation("open days", OPERATORS, Route("POST", "/markets/{market}/days"))
def open_days(work: Work, order: OpenDays) -> OpenedAuctions:
    """Opens every period of one local day, or of several."""
    market = require_market(work.tx, order.market)
    days = ((order.last_day or order.first_day) - order.first_day).days + 1
    if not 1 <= days <= MAX_DAYS_OPENED:
        raise Refusal("invalid_field", f"the days run forward, and are {MAX_DAYS_OPENED} at most", "last_day")
    wanted = [
        each.model_copy(update={"terms": each.terms | order.terms})
        for number in range(days)
        for each in opening.auctions_of_day(
            work.tx, market, order.first_day + number * DAY, order.timezone, order.period_minutes, order.gate
        )
    ]
    forget_missed_days(work.tx, market.id, order.first_day, order.last_day or order.first_day)
    return _open(work, market, wanted)


def auctions_of_days(tx: Transaction, days: WhichDays) -> list[AuctionSummary]:
    """Lists the auctions that an order for a range of days is about. Raises if there is none."""
    if found := auctions_on_days(tx, require_market(tx, days.market), days.first_day, days.last_day):
        return found
    when = f"from {days.first_day} to {days.last_day}" if days.last_day else f"on {days.first_day}"
    raise Refusal("not_found", f"{days.market} has no auction {when}", "first_day")


def _close(work: Work, ids: Sequence[str], partitions: int) -> None:
    found = find_auctions(work.tx, ids)
    if unknown := set(ids) - found.keys():
        raise Refusal("not_found", f"there is no auction {min(unknown)}", "auctions")
    for each in found.values():
        refuse_portfolio(each)
    if still_open := [each.id for each in found.values() if not each.closed_at]:
        work.steps.append(f"close the gate of {named(still_open)}")
    if closed := [each.id for each in found.values() if each.closed_at]:
        work.passed_over.append(f"closed already: {named(closed)}")
    work.events += auctions.close_gates(work.tx, ids, partitions)


@operation("close gates", OPERATORS, Route("POST", "/gates"))
def close_gates(work: Work, order: AuctionIds) -> AuctionIds:
    """Closes these auctions now. Every bid that the broker already has is in the book."""
    _close(work, order.auctions, work.partitions("bids"))
    return order


@operation("close days", OPERATORS, Route("POST", "/markets/{market}/gates"))
def close_days(work: Work, order: WhichDays) -> ClosedAuctions:
    """Closes every auction of one local day, or of several."""
    partitions = work.partitions("bids")
    ids = [each.id for each in auctions_of_days(work.tx, order)]
    _close(work, ids, partitions)
    return ClosedAuctions(auctions=ids)


@operation(
    "set hidden terms", OPERATORS, Route("PUT", "/auctions/{auction}/hidden-terms", 204, body_field="terms")
)
def set_hidden_terms(work: Work, order: HideTerms) -> None:
    """Terms that nobody can read until the gate, such as a worth curve and its salt."""
    before = json.loads(require_auction(work.tx, order.auction).hidden_terms or "{}")
    auctions.set_hidden_terms(work.tx, order.auction, order.terms)
    work.log_detail = {"auction": order.auction}
    # To say that they are so already would confirm a guess at them.
    work.steps.append(f"{'replace' if before else 'set'} the hidden terms of {order.auction}")


@query(WATCHERS, "/auctions")
def list_auctions(tx: Transaction, key: Key, wanted: AuctionsOnDays) -> AuctionPage:
    if wanted.first_day or wanted.last_day:
        if not (wanted.market and wanted.first_day) or wanted.start or wanted.end:
            raise Refusal(
                "invalid_field", "days need the market and the first day, and no times", "first_day"
            )
        start, end = span_of_days(require_market(tx, wanted.market), wanted.first_day, wanted.last_day)
        wanted = wanted.model_copy(update={"start": start, "end": end})
    return summaries.list_auctions(tx, wanted)


@query(WATCHERS, "/auctions/{auction}")
def show_auction(tx: Transaction, key: Key, wanted: WhichAuction) -> AuctionDetail:
    """The terms and the forecast, then the awards and both payments. A participant sees its own."""
    return auction_detail(tx, wanted.auction, viewer(key))


@query(MEMBERS, "/auctions/{auction}/bids")
def list_bids(tx: Transaction, key: Key, wanted: WhichAuction) -> list[StoredBid]:
    """Every revision of a participant's own bid; for staff, of all bids, once the book is sealed."""
    return stored_bids(tx, wanted.auction, viewer(key))


@slow_query(MEMBERS, "/auctions/{auction}/explanations/{participant}")
def explain_award(store: Store, key: Key, wanted: WhichExplanation) -> ExplainedAward:
    """Why that award and those two payments. A participant gets only its own, and no rival is named."""
    own_account(key, wanted.participant)
    return explain(store, wanted.auction, wanted.participant, wanted.what_if, for_staff=viewer(key) is None)
