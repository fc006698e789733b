"""Turns each event into the totals by participant that the ledger is to hold."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from twosettle.core.money import text_micros
from twosettle.events.auctions import AuctionCleared, AuctionSettled, AuctionVoided, Heading
from twosettle.events.event import Event
from twosettle.events.ledger import CashRecorded, LedgerPart, PaymentsPosted, TransferOrdered
from twosettle.processors.ledger.fees import fee_account, fees_due, has_award_fees, metered_fees_due


class Posting(NamedTuple):
    """One part of one auction's payments, or one transfer. `amounts` are totals, as decimal strings.

    One with no amounts reverses whatever came before it.
    """

    source: str
    part: LedgerPart
    version: int
    currency: str
    other_side: str
    amounts: Mapping[str, str]
    market: str | None = None
    start: datetime | None = None
    statement: str | None = None
    is_final: bool = True
    run: int = 1
    corrected: Collection[str] | None = None
    """Those for whom a later version is a correction, where that is not everyone."""
    reason: str | None = None

    def posted(self, changes: dict[str, str]) -> PaymentsPosted:
        """Tells intake how far this posting moved each account."""
        return PaymentsPosted(
            source=self.source,
            part=self.part,
            version=self.version,
            run=self.run,
            currency=self.currency,
            changes=changes,
            final=self.is_final,
        )


def _of_transfer(order: TransferOrdered) -> Posting:
    amounts = {} if order.is_reversal else {order.participant: order.amount}
    posting = Posting(order.source, order.part, order.version, order.currency, order.other_side, amounts)
    return posting._replace(statement=order.statement, reason=order.reason)


def _day_ahead(auction: Heading, run: int) -> Posting:
    posting = Posting(auction.id, "day_ahead", run, auction.currency, auction.auctioneer, {})
    return posting._replace(market=auction.market, start=auction.start, run=run)


def _of_settlement(event: AuctionSettled) -> list[Posting]:
    auction, corrected = event.auction, None if event.corrected is None else set(event.corrected)
    base = _day_ahead(auction, event.run)._replace(version=event.version, corrected=corrected)
    found = [base._replace(part="real_time", amounts=event.real_time, is_final=event.state == "settled")]
    if auction.fee_per_metered_mwh:
        fees = metered_fees_due(auction, event.metered_mwh)
        found.append(base._replace(part="metered_fee", other_side=fee_account(auction.market), amounts=fees))
    if event.day_ahead is None:
        return found
    # A portfolio has no bids, so its day-ahead part is final: it must tie up no bid's credit.
    return [base._replace(amounts=event.day_ahead), *found]


def award_postings(auction: Heading, run: int, *, is_void: bool) -> list[Posting]:
    """Gives the postings of an auction's run, with no amounts: its day-ahead part, and any fees."""
    base = _day_ahead(auction, run)
    found = [base._replace(is_final=is_void)]
    # A later run may have dropped the fees of an earlier one.
    if has_award_fees(auction) or run > 1:
        found.append(base._replace(part="fee", other_side=fee_account(auction.market)))
    return found


def postings_of(event: Event | None) -> list[Posting]:
    """Gives an event's postings: a transfer, or a real-time or day-ahead part with its fees."""
    if isinstance(event, CashRecorded | TransferOrdered):
        return [_of_transfer(event.as_transfer())]
    if isinstance(event, AuctionSettled):
        return _of_settlement(event)
    assert isinstance(event, AuctionCleared | AuctionVoided)
    found = award_postings(event.auction, event.run, is_void=isinstance(event, AuctionVoided))
    if isinstance(event, AuctionVoided):
        return found
    return [
        each._replace(amounts=fees_due(event) if each.part == "fee" else event.day_ahead) for each in found
    ]


def difference(now: Mapping[str, str], before: Mapping[str, str]) -> dict[str, int]:
    changes = {name: text_micros(amount) for name, amount in now.items()}
    for name, amount in before.items():
        changes[name] = changes.get(name, 0) - text_micros(amount)
    return changes
