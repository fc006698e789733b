"""Opening auctions, closing their gates, and seeing their terms, bids and results."""

import io
import json
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any, Literal

from pydantic import Field

from twosettle.billing.spreadsheet import write_csv
from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.core.phrases import counted, moment
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant, LongId, Zone
from twosettle.operations.executor.definitions import Document, Route, operation, query, slow_query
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
from twosettle.registry.participants import require_participant
from twosettle.registry.portfolios import refuse_portfolio
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views import auctions as summaries
from twosettle.views.auction import AuctionDetail, StoredBid, auction_detail, stored_bids
from twosettle.views.auctions import AuctionFilter, AuctionPage
from twosettle.views.days import zone_of
from twosettle.views.explanation import ExplainedAward, explain
from twosettle.views.results import AuctionResult, day_results

MAX_DAYS_OPENED = 62
_RESULT_WORDS = ("auction", "start", "end", "state", "currency", "participant")
_RESULT_FIGURES = ("award", "delivered", "day_ahead", "real_time", "volume", "price", "fee")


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


class OpenedAuctions(Model):
    auctions: list[str]
    void: list[str] = Field([], exclude_if=lambda ids: not ids, description="Those that were void already.")
    warnings: Warnings


class HideTerms(WhichAuction):
    terms: dict[str, Any]


class WhichExplanation(WhichAuction):
    participant: LongId
    what_if: bool = Field(False, description="Also try other bids. Each clears the book again.")


class ResultFilter(Model):
    market: Id
    day: date | None = Field(
        None, ge=date(1971, 1, 1), le=date(2199, 12, 31), description="Local. By default, the latest."
    )
    participant: Id | None = None
    format: Literal["json", "csv"] = "json"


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
    return _open(work, market, wanted)


@operation("close gates", OPERATORS, Route("POST", "/gates"))
def close_gates(work: Work, order: AuctionIds) -> AuctionIds:
    """Closes these auctions now. Every bid that the broker already has is in the book."""
    partitions = work.partitions("bids")
    found = find_auctions(work.tx, order.auctions)
    if unknown := set(order.auctions) - found.keys():
        raise Refusal("not_found", f"there is no auction {min(unknown)}", "auctions")
    for each in found.values():
        refuse_portfolio(each)
    if still_open := [each.id for each in found.values() if not each.closed_at]:
        work.steps.append(f"close the gate of {named(still_open)}")
    if closed := [each.id for each in found.values() if each.closed_at]:
        work.passed_over.append(f"closed already: {named(closed)}")
    work.events += auctions.close_gates(work.tx, order.auctions, partitions)
    return order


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
def list_auctions(tx: Transaction, key: Key, wanted: AuctionFilter) -> AuctionPage:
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


def _as_csv(results: list[AuctionResult]) -> Document:
    out, lines = io.StringIO(), (each.model_dump(mode="json") for each in results)
    rows = (
        [*map(line.get, _RESULT_WORDS), *(line[name] and Decimal(line[name]) for name in _RESULT_FIGURES)]
        for line in lines
    )
    write_csv(out, _RESULT_WORDS + _RESULT_FIGURES, rows)
    return Document(out.getvalue().encode(), "text/csv")


@query(MEMBERS, "/results", "text/csv")
def show_results(tx: Transaction, key: Key, wanted: ResultFilter) -> list[AuctionResult] | Document:
    """A line for each auction of the day. A participant gets its own; staff get totals, or anyone's."""
    whose = own_account(key, wanted.participant)
    if wanted.participant:
        require_participant(tx, wanted.participant, "participant")
    results = day_results(tx, wanted.market, wanted.day, whose, is_staff=viewer(key) is None)
    return _as_csv(results) if wanted.format == "csv" else results
