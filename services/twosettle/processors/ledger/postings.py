"""Turns each event into the totals by participant that the ledger is to hold."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from twosettle.core.money import text_micros
from twosettle.events.auctions import AuctionCleared, AuctionEvent, AuctionSettled
from twosettle.events.event import Event
from twosettle.events.ledger import CashRecorded, LedgerPart, TransferOrdered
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


def _of_transfer(order: TransferOrdered) -> Posting:
    amounts = {} if order.is_reversal else {order.participant: order.amount}
    posting = Posting(order.source, order.part, order.version, order.currency, order.other_side, amounts)
    return posting._replace(statement=order.statement, reason=order.reason)


def postings_of(event: Event | None) -> list[Posting]:
    """Gives an event's postings: a transfer, or a real-time or day-ahead part with its fees."""
    if isinstance(event, CashRecorded | TransferOrdered):
        return [_of_transfer(event.as_transfer())]
    assert isinstance(event, AuctionEvent)
    auction = event.auction
    base = Posting(auction.id, "day_ahead", event.run, auction.currency, auction.auctioneer, {})
    base = base._replace(market=auction.market, start=auction.start, run=event.run)
    if isinstance(event, AuctionSettled):
        corrected = None if event.corrected is None else set(event.corrected)
        base = base._replace(part="real_time", version=event.version, corrected=corrected)
        found = [base._replace(amounts=event.real_time, is_final=event.state == "settled")]
        if auction.fee_per_metered_mwh:
            fees = metered_fees_due(auction, event.metered_mwh)
            found.append(
                base._replace(part="metered_fee", other_side=fee_account(auction.market), amounts=fees)
            )
        if event.day_ahead is None:
            return found
        # A portfolio has no bids, so its day-ahead part is final: it must tie up no bid's credit.
        return [base._replace(part="day_ahead", amounts=event.day_ahead), *found]
    cleared = event if isinstance(event, AuctionCleared) else None
    found = [base._replace(amounts=cleared.day_ahead, is_final=False) if cleared else base]
    # A later run may have dropped the fees of an earlier one.
    if has_award_fees(auction) or event.run > 1:
        found.append(
            base._replace(part="fee", other_side=fee_account(auction.market), amounts=fees_due(cleared))
        )
    return found


def difference(now: Mapping[str, str], before: Mapping[str, str]) -> dict[str, int]:
    changes = {name: text_micros(amount) for name, amount in now.items()}
    for name, amount in before.items():
        changes[name] = changes.get(name, 0) - text_micros(amount)
    return changes
