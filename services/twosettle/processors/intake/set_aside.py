"""Keeps which bids took no part after all, and tells their senders and the operator."""

import logging
from collections.abc import Mapping

from sqlalchemy import select

from twosettle.events.auctions import SetAside
from twosettle.events.claims import receipt_claim
from twosettle.events.receipts import ItemReceipt, Receipt
from twosettle.processors.intake import tables
from twosettle.registry.receipts import keep_receipts
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import Transaction

AT_THE_GATE = 0
log = logging.getLogger(__name__)


def find_set_aside(tx: Transaction, auction: str, run: int = AT_THE_GATE) -> dict[str, SetAside]:
    rows = tx.rows(select(tables.set_aside).filter_by(auction=auction, run=run).order_by("participant"))
    return {row.participant: SetAside(code=row.code, field=row.field, reason=row.reason) for row in rows}


def set_bids_aside(tx: Transaction, auction: str, run: int, bids: Mapping[str, SetAside]) -> list[Receipt]:
    """Records that these bids take no part in a run, and returns a receipt for each sender.

    The receipt has an id of its own, so that nobody takes it for the answer to a message.
    """
    if not bids or find_set_aside(tx, auction, run):
        return []
    rows = [(auction, run, name, why.code, why.field, why.reason, tx.now()) for name, why in bids.items()]
    tx.append(tables.set_aside, rows)
    log.warning("%s: the bids of %s were set aside", auction, ", ".join(sorted(bids)[:20]))
    receipts = [
        Receipt(
            sender=name,
            id=f"set-aside:{auction}" + (f":{run}" if run > 1 else ""),
            source_topic="bids",
            received_at=tx.now(),
            status="refused",
            counts={"refused": 1},
            items=[
                ItemReceipt(
                    item="",
                    status="refused",
                    auction=auction,
                    code=why.code,
                    field=why.field or None,
                    reason=f"your bid was set aside: {why.reason}",
                )
            ],
        )
        for name, why in bids.items()
    ]
    key = platform_key(tx)
    receipts = [
        each.model_copy(update={"signature": key.sign(receipt_claim(each, None, None))}) for each in receipts
    ]
    keep_receipts(tx, tables.receipts, receipts)
    return receipts
