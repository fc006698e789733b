"""An operator's note of cash received from a participant or paid to one."""

from pydantic import Field
from sqlalchemy import select

from twosettle.billing.tables import cash_orders
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import Currency, Id, LongId, Money
from twosettle.events.ledger import CashRecorded
from twosettle.registry.participants import require_participant
from twosettle.runtime.transaction import Transaction


class RecordCash(Model):
    id: LongId = Field(description="Such as the bank's reference. The same id is posted once.")
    participant: Id
    currency: Currency
    amount: Money = Field(
        description="Positive when received from the participant, negative when paid to it."
    )
    statement: LongId | None = None


def record_cash(tx: Transaction, order: RecordCash) -> CashRecorded:
    require_participant(tx, order.participant, "participant")
    if not (micros := text_micros(order.amount)):
        raise Refusal("invalid_field", "it must not be zero", "amount")
    event = CashRecorded(**order.model_dump() | {"amount": micros_text(micros)})
    stored = tx.scalar(select(cash_orders.c.body).where(cash_orders.c.id == order.id))
    if stored is None:
        tx.append(cash_orders, [(order.id, event.model_dump_json())])
    elif CashRecorded.model_validate_json(stored) != event:
        raise Refusal("conflict", "this id was used before, for another payment", "id")
    return event
