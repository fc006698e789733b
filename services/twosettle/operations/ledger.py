"""Cash, adjustments and their reversal, and what the ledger holds."""

from pydantic import Field

from twosettle.billing import adjustments, cash
from twosettle.billing.adjustments import Adjust, Reverse
from twosettle.billing.cash import AttachCash, RecordCash
from twosettle.billing.orders import find_by_id
from twosettle.billing.surplus import Surplus, SurplusFilter, find_surplus
from twosettle.core.model import Model
from twosettle.core.money import currency_warning, text_micros
from twosettle.core.phrases import amount
from twosettle.events.fields import Instant, LongId
from twosettle.events.ledger import TransferOrdered
from twosettle.operations.executor.definitions import Route, operation, query
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import MEMBERS, OPERATORS, STAFF, own_account
from twosettle.processors.ledger.queries import (
    Balance,
    EntryFilter,
    EntryPage,
    TrialBalance,
    find_balances,
    find_entries,
    trial_balance,
)
from twosettle.registry.keys import Key
from twosettle.runtime.transaction import Transaction


class AsOf(Model):
    as_of: Instant | None = Field(None, description="The ledger as it stood at this moment.")


class BalanceFilter(AsOf):
    participant: LongId | None = None


class RecordedCash(RecordCash):
    changed: bool = Field(description="If false, this payment was recorded before, and is not posted again.")


class AttachedCash(AttachCash):
    changed: bool = Field(description="If false, it was so already.")


def _described(transfer: TransferOrdered) -> str:
    micros = text_micros(transfer.amount)
    money, reference = amount(abs(micros), transfer.currency), transfer.source.partition(":")[2]
    if transfer.part == "cash":
        direction = "received from" if micros > 0 else "paid to"
        return f"the payment {reference}, of {money} {direction} {transfer.participant}"
    payer, payee = transfer.other_side, transfer.participant
    if micros < 0:
        payer, payee = payee, payer
    return f"the adjustment {reference}, of {money} from {payer} to {payee}"


def _warn_of_currency(work: Work, currency: str) -> None:
    if warning := currency_warning(currency):
        work.warnings.append(warning)


@operation("record cash", OPERATORS, Route("POST", "/ledger/cash", 202))
def record_cash(work: Work, order: RecordCash) -> RecordedCash:
    """Cash received from a participant or paid to one. The ledger posts it in a moment."""
    is_known = bool(find_by_id(work.tx, order.id))
    recorded = cash.record_cash(work.tx, order)
    if is_known:
        work.passed_over.append(f"{_described(recorded.as_transfer())}, was recorded before")
    else:
        against = f", against {order.statement}" if order.statement else ""
        work.steps.append(f"record {_described(recorded.as_transfer())}{against}")
        work.events.append(recorded)
        work.foresee()
    _warn_of_currency(work, order.currency)
    return RecordedCash(**dict(order), changed=not is_known)


@operation("attach cash", OPERATORS, Route("POST", "/ledger/attachments"))
def attach_cash(work: Work, order: AttachCash) -> AttachedCash:
    """Counts a cash payment against a statement, in place of any other. No balance changes."""
    before = cash.attach_cash(work.tx, order)
    counts = f"against {order.statement or 'no statement'}"
    if changed := work.compare(order.id, {"statement": before}, {"statement": order.statement}):
        work.steps.append(f"count the payment {order.id} {counts}")
    else:
        work.passed_over.append(f"the payment {order.id} already counts {counts}")
    return AttachedCash(**dict(order), changed=changed)


def _post(work: Work, verb: str, reference: str, transfers: list[TransferOrdered]) -> Effect:
    what = _described(find_by_id(work.tx, reference)[0])
    if transfers:
        work.steps.append(f"{verb} {what}")
        work.events += transfers
        work.foresee()
    else:
        work.passed_over.append(f"{what}, was {verb.removesuffix('e')}ed before")
    return work.effect()


@operation("adjust ledger", OPERATORS, Route("POST", "/ledger/adjustments"))
def adjust(work: Work, order: Adjust) -> Effect:
    """Moves an amount from one account to another. It goes on the next statement of each."""
    _warn_of_currency(work, order.currency)
    return _post(work, "post", order.id, adjustments.adjust(work.tx, order))


@operation("reverse entry", OPERATORS, Route("POST", "/ledger/reversals"))
def reverse(work: Work, order: Reverse) -> Effect:
    """Undoes a cash payment or an adjustment, with an entry that points to it."""
    return _post(work, "reverse", order.id, adjustments.reverse(work.tx, order))


@query(MEMBERS, "/ledger/balances")
def list_balances(tx: Transaction, key: Key, wanted: BalanceFilter) -> list[Balance]:
    return find_balances(tx, own_account(key, wanted.participant), wanted.as_of)


@query(MEMBERS, "/ledger/entries")
def list_entries(tx: Transaction, key: Key, wanted: EntryFilter) -> EntryPage:
    return find_entries(tx, wanted.model_copy(update={"participant": own_account(key, wanted.participant)}))


@query(STAFF, "/ledger/trial-balance")
def show_trial_balance(tx: Transaction, key: Key, wanted: AsOf) -> list[TrialBalance]:
    return trial_balance(tx, wanted.as_of)


@query(STAFF, "/ledger/surplus")
def list_surplus(tx: Transaction, key: Key, wanted: SurplusFilter) -> list[Surplus]:
    """The auctioneer's surplus or deficit, for each month or each auction."""
    return find_surplus(tx, wanted)
