"""What a market's auctions brought: a line for each auction."""

from collections.abc import Iterable, Iterator, Set
from functools import cached_property

from pydantic import Field

from twosettle.core.money import micros_text, text_micros
from twosettle.events.fields import Instant
from twosettle.mechanisms import PORTFOLIOS
from twosettle.mechanisms.balance_group import is_member_name
from twosettle.mechanisms.interface import Json
from twosettle.processors.clearing.queries import ZERO, Result
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import Share, auction_detail
from twosettle.views.auctions import AuctionSummary, State
from twosettle.views.posted import fee_of, posted_fees
from twosettle.views.solving import find_plan, find_result
from twosettle.views.visibility import Seen, Traded, seen_by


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


class _AuctionLines:
    """Makes one auction's lines. It reads the result once, however many participants are asked for."""

    def __init__(self, tx: Transaction, auction: AuctionSummary, is_staff: bool) -> None:
        self._tx, self._auction, self._is_staff = tx, auction, is_staff
        self._fees = posted_fees(tx, auction)
        self._shares = auction_detail(tx, auction.id, None).participants if auction.state != "void" else {}

    @cached_property
    def _cleared(self) -> tuple[Result, Json | None] | None:
        result = find_result(self._tx, self._auction.id)
        return (result, find_plan(self._tx, self._auction.id)) if result else None

    def parties(self) -> set[str]:
        """Names the bidders or members, and the auctioneer, which has the other side."""
        return {*self._shares, self._auction.auctioneer} if self._shares else set()

    def _shares_of(self, whose: str | None) -> dict[str, Share]:
        if whose in (None, self._auction.auctioneer):
            return self._shares
        return {whose: self._shares[whose]} if whose in self._shares else {}

    def _portfolio_figures(self, whose: str | None) -> dict[str, str | None]:
        """Gives one member's figures, or the members' totals. The house gets the other side of them all."""
        shares = self._shares_of(whose)
        members = [share for name, share in shares.items() if is_member_name(name)]
        paid, sign = (list(shares.values()), -1) if whose == self._auction.auctioneer else (members, 1)
        return {
            "award": _total([share.award for share in members]),
            "delivered": _total([share.delivered for share in members]),
            "day_ahead": _total([share.day_ahead for share in paid], sign),
            "real_time": _total([share.real_time for share in paid], sign),
        }

    @cached_property
    def _seen_by_staff(self) -> Seen:
        assert self._cleared
        return seen_by(None, self._auction, *self._cleared)

    def _figures(self, whose: str | None) -> dict[str, str | None]:
        auction = self._auction
        if auction.state == "void":
            return dict.fromkeys(("volume", "award", "delivered", "day_ahead", "real_time"), ZERO)
        if auction.mechanism in PORTFOLIOS:
            return self._portfolio_figures(whose)
        if self._cleared is None:
            return {}
        seen = self._seen_by_staff if self._is_staff else seen_by(whose, auction, *self._cleared)
        shares, sees_totals = list(self._shares_of(whose).values()), whose in (None, auction.auctioneer)
        sign = -1 if whose == auction.auctioneer else 1
        award = micros_text(seen.summary.volume_micros) if sees_totals else _total([s.award for s in shares])
        # Where bidders trade with each other, their deliveries would count each MWh twice.
        is_counted_twice = sees_totals and seen.summary.is_two_sided
        return seen.traded.model_dump() | {
            "award": award,
            "delivered": None if is_counted_twice else _total([share.delivered for share in shares]),
            "day_ahead": _total([share.day_ahead for share in shares], sign),
            "real_time": _total([share.real_time for share in shares], sign),
        }

    def line(self, whose: str | None) -> AuctionResult:
        fee = text_micros(self._fees.get(whose, ZERO)) if whose else fee_of(self._fees, None)
        return AuctionResult(
            auction=self._auction.id,
            participant=whose,
            fee=micros_text(fee),
            **self._auction.model_dump(include={"start", "end", "state", "currency"}),
            **self._figures(whose),
        )


def results_of(
    tx: Transaction, auctions: Iterable[AuctionSummary], whose: str | None, *, is_staff: bool
) -> Iterator[AuctionResult]:
    """Yields each auction's line: one participant's, or the totals. The auctioneer gets the other side."""
    return (_AuctionLines(tx, auction, is_staff).line(whose) for auction in auctions)


def results_of_each(
    tx: Transaction, auctions: Iterable[AuctionSummary], participants: Set[str], *, is_staff: bool
) -> Iterator[AuctionResult]:
    """Yields a line for each auction, and each of these participants that has a part in its result."""
    for auction in auctions:
        lines = _AuctionLines(tx, auction, is_staff)
        yield from map(lines.line, sorted(lines.parties() & participants))
