"""For `rewind`: the events into the ledger and out of it, made again from the store."""

import json
from collections import Counter
from collections.abc import Iterator

from sqlalchemy import select

from twosettle.billing.orders import Order, find_orders, read_order
from twosettle.billing.tables import orders
from twosettle.core.money import micros_text
from twosettle.events.ledger import AUCTION_PARTS, LedgerPart, PaymentsPosted
from twosettle.processors.clearing.awards import find_award
from twosettle.processors.ledger.tables import entries, postings
from twosettle.registry.auctions import require_auction
from twosettle.reports.settled import find_settlement
from twosettle.runtime.transaction import Transaction


def unposted_orders(tx: Transaction) -> Iterator[Order]:
    posted = select(postings).where(
        postings.c.source == orders.c.source, postings.c.version >= orders.c.version
    )
    rows = tx.rows(select(orders.c.body).where(~posted.exists()).order_by(orders.c.version))
    return (read_order(row.body) for row in rows)


def posting_again(tx: Transaction, source: str, part: LedgerPart, version: int) -> PaymentsPosted:
    last = tx.rows(select(postings).filter_by(source=source, part=part))[0]
    # A winner that paid nothing has no entry, and intake must still hear of it.
    changes: Counter[str] = Counter(dict.fromkeys(json.loads(last.amounts), 0))
    for entry in tx.rows(select(entries).filter_by(source=source, part=part, version=version)):
        changes.update({entry.debit: -entry.amount, entry.credit: entry.amount})
    order = require_auction(tx, source) if part in AUCTION_PARTS else find_orders(tx, source)[0]
    run, final = version if part in AUCTION_PARTS else 1, True
    if part == "real_time" and (settled := find_settlement(tx, source, version)):
        run, final = settled.run, settled.state == "settled"
    elif part == "day_ahead":
        final = _is_void(tx, source, version)
    return PaymentsPosted(
        source=source,
        part=part,
        version=version,
        run=run,
        currency=order.currency,
        changes={account: micros_text(change) for account, change in changes.items()},
        final=final,
    )


def _is_void(tx: Transaction, auction: str, run: int) -> bool:
    """Only the highest run decides what credit is held, so an earlier one need not be looked up."""
    award = find_award(tx, auction)
    return award is not None and award.run == run and award.void_code is not None
