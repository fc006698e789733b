"""Finds the auctions of a billing period whose payments may still change."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import cached_property

from twosettle.billing.models import UnsettledRow
from twosettle.billing.period import BillingPeriod
from twosettle.errors import Refusal
from twosettle.registry.inbox import InboxFile, waiting_trade_file
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary, unsettled_between
from twosettle.views.solving import find_result

WORDS_FOR_STATE = {
    "not_cleared": "not yet cleared",
    "cleared": "still being posted",
    "waiting": "waiting for a reading or a price",
    "provisional": "settled on estimates",
}


class Unsettled:
    """Reads them once, however many statements are issued."""

    def __init__(self, tx: Transaction, period: BillingPeriod) -> None:
        self._tx, self._period = tx, period

    @cached_property
    def _auctions(self) -> list[tuple[AuctionSummary, frozenset[str] | None]]:
        """Lists each auction with its parties, which are unknown until it is cleared."""
        found = []
        for auction in unsettled_between(self._tx, self._period.start, self._period.end):
            result = find_result(self._tx, auction.id)
            found.append((auction, frozenset({*result.day_ahead, auction.auctioneer}) if result else None))
        return found

    @cached_property
    def _trade_file(self) -> InboxFile | None:
        return waiting_trade_file(self._tx)

    def check_no_trades_wait(self) -> None:
        """Refuses while a file of trades waits. A period settles without them, so nothing else shows it."""
        if file := self._trade_file:
            reason = f"{file.name} waits, so the period may lack trades"
            remedy = "send or dismiss it (see `twosettle waiting`), or issue as it stands (--unsettled)"
            raise Refusal("period_not_settled", f"{reason}: {remedy}", "unsettled")

    def of_account(self, account: str, currency: str, markets: Collection[str]) -> list[UnsettledRow]:
        """Count those that the account is a party to, or may be since it trades in their market."""
        starts: dict[tuple[str, str], list[datetime]] = defaultdict(list)
        for auction, parties in self._auctions:
            goes_by_market = parties is None or ":" in account
            is_party = auction.market in markets if goes_by_market else account in (parties or ())
            if is_party and auction.currency == currency:
                state = auction.state if auction.state in WORDS_FOR_STATE else "not_cleared"
                starts[auction.market, state].append(auction.start)
        return [
            UnsettledRow(market=market, state=state, auctions=len(each), first=min(each), last=max(each))
            for (market, state), each in sorted(starts.items())
        ]


def describe(row: UnsettledRow) -> str:
    count = "1 auction" if row.auctions == 1 else f"{row.auctions:,} auctions"
    return f"{count} of {row.market} {WORDS_FOR_STATE[row.state]}"


def check_settled(account: str, rows: Sequence[UnsettledRow]) -> None:
    if rows:
        reason = f"the period is not settled for {account}, with {', and '.join(map(describe, rows))}"
        remedy = "see `twosettle waiting`, or issue it as it stands (--unsettled)"
        raise Refusal("period_not_settled", f"{reason}: {remedy}", "unsettled")
