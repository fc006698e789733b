"""Every transfer that an operator ordered, kept with the platform's signature for the audit."""

from typing import Annotated

from pydantic import AfterValidator, Field, TypeAdapter
from sqlalchemy import select

from twosettle.billing.tables import orders
from twosettle.core.model import Advice
from twosettle.core.money import text_micros
from twosettle.core.proofs import claim
from twosettle.errors import Refusal
from twosettle.events.ledger import CashRecorded, TransferOrdered
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import Transaction


def _checked_reference(text: str) -> str:
    reference = text.strip()
    if not (reference[:1].isalnum() and reference.isprintable() and len(reference) <= 128):
        raise ValueError("write a reference such as INV 2026/11: a letter or digit, then up to 127 more")
    return reference


Reason = Annotated[
    str,
    Field(
        max_length=1_000,
        pattern=r"^ *[^\x00-\x20\x7f][^\x00-\x1f\x7f]*$",
        description="Why, in one line. It is logged with your name.",
    ),
    Advice("say why in one line, of up to 1,000 characters"),
]
Reference = Annotated[str, AfterValidator(_checked_reference)]
"""The id of a cash payment or an adjustment, which is often a bank's own reference."""
Order = CashRecorded | TransferOrdered
_READER: TypeAdapter[Order] = TypeAdapter(Annotated[Order, Field(discriminator="type")])


def read_order(body: str) -> Order:
    return _READER.validate_json(body)


def order_claim(body: str) -> bytes:
    return claim("order", body)


def find_orders(tx: Transaction, source: str) -> list[TransferOrdered]:
    """Returns a source's order, and then its reversal if it has one."""
    rows = tx.rows(select(orders.c.body).where(orders.c.source == source).order_by(orders.c.version))
    return [read_order(row.body).as_transfer() for row in rows]


def find_by_id(tx: Transaction, id: str) -> list[TransferOrdered]:
    """Cash and adjustments share their ids, so that an id alone says what to reverse."""
    return find_orders(tx, f"cash:{id}") or find_orders(tx, f"adjustment:{id}")


def keep_order(tx: Transaction, order: Order) -> None:
    transfer, body = order.as_transfer(), order.model_dump_json()
    tx.append(orders, [(transfer.source, transfer.version, body, platform_key(tx).sign(order_claim(body)))])


def place_once(tx: Transaction, id: str, order: Order) -> bool:
    """Stores the order unless it is there already, and says whether it is new."""
    known = find_by_id(tx, id)
    if not known:
        keep_order(tx, order)
    elif known[-1].is_reversal:
        raise Refusal("conflict", "the payment with this id was reversed: use a new id", "id")
    elif known[0] != order.as_transfer():
        raise Refusal("conflict", "this id was used before, for another payment", "id")
    return not known


def reverse_order(tx: Transaction, order: TransferOrdered, reason: str) -> TransferOrdered:
    reversal = order.model_copy(update={"version": 2, "reason": reason})
    keep_order(tx, reversal)
    return reversal


def moved_micros(order: TransferOrdered) -> int:
    return -text_micros(order.amount) if order.is_reversal else text_micros(order.amount)
