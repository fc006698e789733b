"""An operator's own entries: an adjustment between two accounts, and the reversal of one or of cash."""

import re

from pydantic import Field

from twosettle.billing.orders import Reason, Reference, find_by_id, place_once, reverse_order
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import Currency, LongId, NonNegativeMoney
from twosettle.events.ledger import CASH_ACCOUNT, TAX_ACCOUNT, Supply, TransferOrdered
from twosettle.registry.markets import known_markets
from twosettle.registry.participants import require_participant
from twosettle.runtime.transaction import Transaction

_OWN_ACCOUNT = re.compile(r"operator:[A-Za-z0-9][A-Za-z0-9._-]*")
_FROM_THE_OTHER_SIDE: dict[Supply, Supply] = {"energy": "self_billed", "self_billed": "energy"}


class Adjust(Model):
    id: Reference = Field(description="Of your choice. The same id is posted once.")
    debit: LongId = Field(description="The account that pays: a participant, or such as operator:goodwill.")
    credit: LongId = Field(description="The account that is paid.")
    amount: NonNegativeMoney
    currency: Currency
    reason: Reason
    supply: Supply | None = Field(
        None,
        description="Whose tax it takes: that of energy sold to the participant, of its self-billed energy, "
        "of fees, or none.",
    )


class Reverse(Model):
    id: Reference = Field(description="That of a cash payment or an adjustment.")
    reason: Reason


def _check_account(tx: Transaction, account: str, field: str) -> None:
    kind, colon, name = account.partition(":")
    if not colon:
        require_participant(tx, account, field)
    elif kind in ("market", "fees"):
        if not known_markets(tx, [name]):
            raise Refusal("unknown_market", f"there is no market {name}", field)
    elif account not in (CASH_ACCOUNT, TAX_ACCOUNT) and not _OWN_ACCOUNT.fullmatch(account):
        kinds = f"a participant, market:ID, fees:ID, operator:NAME, {CASH_ACCOUNT} or {TAX_ACCOUNT}"
        raise Refusal("invalid_field", f"an account is {kinds}", field)


def adjust(tx: Transaction, order: Adjust) -> list[TransferOrdered]:
    """Nothing, for a repeat."""
    _check_account(tx, order.debit, "debit")
    _check_account(tx, order.credit, "credit")
    if order.debit == order.credit:
        raise Refusal("invalid_field", "it must be another account than the debit", "credit")
    if not (micros := text_micros(order.amount)):
        raise Refusal("invalid_field", "it must not be zero", "amount")
    participant, other_side = order.credit, order.debit
    if ":" in participant and ":" not in other_side:
        participant, other_side, micros = other_side, participant, -micros
    transfer = TransferOrdered(
        source=f"adjustment:{order.id}",
        part="adjustment",
        participant=participant,
        other_side=other_side,
        currency=order.currency,
        amount=micros_text(micros),
        reason=order.reason,
        supply=order.supply,
    )
    return [transfer] if place_once(tx, order.id, transfer) else []


def supply_of(adjustment: TransferOrdered, account: str) -> Supply | None:
    """Says which supply an adjustment changes on an account's statement, or None if nothing shows that."""
    if adjustment.supply and account != adjustment.participant:
        return _FROM_THE_OTHER_SIDE.get(adjustment.supply, adjustment.supply)
    if adjustment.supply:
        return adjustment.supply
    if adjustment.other_side in (CASH_ACCOUNT, TAX_ACCOUNT):
        return "none"
    return "fees" if adjustment.other_side.startswith("fees:") else None


def reverse(tx: Transaction, order: Reverse) -> list[TransferOrdered]:
    """Nothing, for a repeat."""
    known = find_by_id(tx, order.id)
    if not known:
        advice = "an auction's entries are reversed by `auction cancel`"
        raise Refusal("not_found", f"no cash payment or adjustment has the id {order.id}; {advice}", "id")
    return [] if known[-1].is_reversal else [reverse_order(tx, known[0], order.reason)]
