"""What a day of a market brought: a line for each auction."""

from datetime import date, datetime, timedelta

from pydantic import Field

from twosettle.core.money import micros_text, text_micros
from twosettle.events.fields import Instant
from twosettle.mechanisms import PORTFOLIOS
from twosettle.mechanisms.balance_group import is_member_name
from twosettle.processors.clearing.queries import ZERO
from twosettle.registry.markets import require_market
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import auction_detail
from twosettle.views.auctions import AuctionSummary, State
from twosettle.views.days import find_day
from twosettle.views.posted import fee_of, posted_fees
from twosettle.views.solving import find_plan, find_result
from twosettle.views.visibility import Traded, seen_by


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


def _total(amounts: list[str | None], sign: int = 1) -> str | None:
    known = [text_micros(amount) for amount in amounts if amount is not None]
    return micros_text(sign * sum(known)) if len(known) == len(amounts) else None


def _portfolio_figures(tx: Transaction, auction: AuctionSummary, whose: str | None) -> dict[str, str | None]:
    """Give one member's figures, or the members' totals. The house gets the other side of every payment."""
    shares = auction_detail(tx, auction.id, whose).participants
    members = [share for name, share in shares.items() if is_member_name(name)]
    paid, sign = (list(shares.values()), -1) if whose == auction.auctioneer else (members, 1)
    return {
        "award": _total([share.award for share in members]),
        "delivered": _total([share.delivered for share in members]),
        "day_ahead": _total([share.day_ahead for share in paid], sign),
        "real_time": _total([share.real_time for share in paid], sign),
    }


def _figures(
    tx: Transaction, auction: AuctionSummary, whose: str | None, is_staff: bool
) -> dict[str, str | None]:
    if auction.state == "void":
        return dict.fromkeys(("volume", "award", "delivered", "day_ahead", "real_time"), ZERO)
    if auction.mechanism in PORTFOLIOS:
        return _portfolio_figures(tx, auction, whose)
    if (result := find_result(tx, auction.id)) is None:
        return {}
    plan, sees_totals = find_plan(tx, auction.id), whose in (None, auction.auctioneer)
    seen = seen_by(None if is_staff else whose, auction, result, plan)
    summary = seen.summary
    shares = list(auction_detail(tx, auction.id, None if sees_totals else whose).participants.values())
    sign = -1 if whose == auction.auctioneer else 1
    # Where bidders trade with each other, their deliveries would count each MWh twice.
    is_counted_twice = sees_totals and summary.is_two_sided
    return seen.traded.model_dump() | {
        "award": micros_text(summary.volume_micros)
        if sees_totals
        else _total([share.award for share in shares]),
        "delivered": None if is_counted_twice else _total([share.delivered for share in shares]),
        "day_ahead": _total([share.day_ahead for share in shares], sign),
        "real_time": _total([share.real_time for share in shares], sign),
    }


def _dated(auction: AuctionSummary) -> datetime:
    """Returns the moment that dates it. A whole day opened in another zone may start the evening before."""
    length = auction.end - auction.start
    is_whole_day = timedelta(hours=23) <= length <= timedelta(hours=25)
    return auction.start + length / 2 if is_whole_day else auction.start


def day_results(
    tx: Transaction, market: str, day: date | None, whose: str | None, *, is_staff: bool
) -> list[AuctionResult]:
    """Gives a line for each auction of the market's local day. The auctioneer gets the other side."""
    found = find_day(tx, require_market(tx, market), day)
    return [
        AuctionResult(
            auction=auction.id,
            participant=whose,
            fee=micros_text(fee_of(posted_fees(tx, auction), whose)),
            **auction.model_dump(include={"start", "end", "state", "currency"}),
            **_figures(tx, auction, whose, is_staff),
        )
        for auction in found.auctions
        if found.start <= _dated(auction) < found.end or (day is None and auction.start >= found.start)
    ]
