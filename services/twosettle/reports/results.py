"""What a day of a market brought: a line for each auction."""

from collections import Counter, defaultdict
from datetime import date, datetime, timedelta

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.events.fields import Instant
from twosettle.mechanisms.interface import Summary
from twosettle.processors.clearing.result import ZERO, Result
from twosettle.processors.ledger.fees import fee_account
from twosettle.processors.ledger.tables import entries
from twosettle.registry.markets import require_market
from twosettle.reports.auction import auction_detail
from twosettle.reports.auctions import AuctionSummary, State
from twosettle.reports.days import MarketDay, find_day
from twosettle.reports.solving import find_plan, find_result
from twosettle.reports.volume import summary_of
from twosettle.runtime.transaction import Transaction


class Traded(Model):
    """What every member may know of an auction."""

    volume: str | None = Field(None, description="Null where it would give away a single bid.")
    price: str | None = Field(None, description="The clearing price, or else the mean day-ahead payment.")


class AuctionResult(Traded):
    """Positive is paid to the participant. A figure is null until it is known."""

    auction: str
    start: Instant
    end: Instant
    state: State
    currency: str
    participant: str | None = Field(description="Null where the figures are the totals over all bidders.")
    award: str | None = None
    delivered: str | None = None
    day_ahead: str | None = None
    real_time: str | None = None
    fee: str = Field(ZERO, description="The market's fees, as posted so far.")


def _hides_every_bid(result: Result, volume: int) -> bool:
    """With two winners on a side, each could work out the other's award. Sides are told by who pays."""
    sides = defaultdict(list)
    for name, award in result.awards.items():
        sides[text_micros(result.day_ahead[name]) > 0].append(abs(text_micros(award)))
    return all(
        sum(sorted(awards)[-2:]) < volume and sum(map(bool, awards)) not in (1, 2)
        for awards in sides.values()
    )


def traded(result: Result, summary: Summary, sees_all: bool) -> Traded:
    if not (volume := summary.volume_micros):
        return Traded(volume=ZERO)
    if not sees_all and not _hides_every_bid(result, volume):
        return Traded()
    price = summary.expected_price if summary.price is None else summary.price
    if price is None:
        paid = [text_micros(amount) for amount in result.day_ahead.values()]
        price = max(sum(each for each in paid if each > 0), -sum(each for each in paid if each < 0)) / volume
    return Traded(volume=micros_text(volume), price=micros_text(round(price * MICRO)))


def _total(amounts: list[str | None], sign: int = 1) -> str | None:
    known = [text_micros(amount) for amount in amounts if amount is not None]
    return micros_text(sign * sum(known)) if len(known) == len(amounts) else None


def _figures(
    tx: Transaction, auction: AuctionSummary, whose: str | None, is_staff: bool
) -> dict[str, str | None]:
    if auction.state == "void":
        return dict.fromkeys(("volume", "award", "delivered", "day_ahead", "real_time"), ZERO)
    if (result := find_result(tx, auction.id)) is None:
        return {}
    plan, sees_totals = find_plan(tx, auction.id), whose in (None, auction.auctioneer)
    summary = summary_of(auction.mechanism, result, plan)
    shares = list(auction_detail(tx, auction.id, None if sees_totals else whose).participants.values())
    sign = -1 if whose == auction.auctioneer else 1
    # Where bidders trade with each other, their deliveries would count each MWh twice.
    is_counted_twice = sees_totals and summary.is_two_sided
    return traded(result, summary, is_staff or sees_totals).model_dump() | {
        "award": micros_text(summary.volume_micros)
        if sees_totals
        else _total([share.award for share in shares]),
        "delivered": None if is_counted_twice else _total([share.delivered for share in shares]),
        "day_ahead": _total([share.day_ahead for share in shares], sign),
        "real_time": _total([share.real_time for share in shares], sign),
    }


def _fees(tx: Transaction, market: str, day: MarketDay, whose: str | None) -> Counter[str]:
    """By auction. All the bidders together pay what the market's fee account gets."""
    account, sign = (whose, 1) if whose else (fee_account(market), -1)
    column, found = entries.c, Counter[str]()
    query = select(column.source, column.credit, column.amount).where(
        column.part == "fee", (column.credit == account) | (column.debit == account)
    )
    for row in tx.rows_in(query, column.source, (auction.id for auction in day.auctions)):
        found[row.source] += sign * row.amount if row.credit == account else -sign * row.amount
    return found


def _dated(auction: AuctionSummary) -> datetime:
    """A whole day that was opened in another zone than the market's may start the evening before."""
    length = auction.end - auction.start
    is_whole_day = timedelta(hours=23) <= length <= timedelta(hours=25)
    return auction.start + length / 2 if is_whole_day else auction.start


def day_results(
    tx: Transaction, market: str, day: date | None, whose: str | None, *, is_staff: bool
) -> list[AuctionResult]:
    """The auctions of the market's local day. The auctioneer gets the other side."""
    found = find_day(tx, require_market(tx, market), day)
    fees = _fees(tx, market, found, whose)
    return [
        AuctionResult(
            auction=auction.id,
            participant=whose,
            fee=micros_text(fees[auction.id]),
            **auction.model_dump(include={"start", "end", "state", "currency"}),
            **_figures(tx, auction, whose, is_staff),
        )
        for auction in found.auctions
        if found.start <= _dated(auction) < found.end or (day is None and auction.start >= found.start)
    ]
