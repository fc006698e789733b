"""Finds out what records or events would bring about, by running the real handlers and rolling them back."""

from collections import Counter
from collections.abc import Iterable, Sequence

from twosettle.core.money import micros_text, text_micros
from twosettle.events.event import Event
from twosettle.events.ledger import AUCTION_PARTS, PaymentsPosted
from twosettle.operations.executor.outcome import BalanceChange
from twosettle.processors.ledger.queries import balances_of
from twosettle.processors.wiring import find_processor
from twosettle.runtime.chores import subjects_waiting
from twosettle.runtime.processor import Incoming, Outgoing, Processor, Record
from twosettle.runtime.transaction import Transaction

TO_THE_LEDGER = ("metering", "settlement", "ledger")
"""The processors between a reading or an award and its entries, in the order of the data."""


def _arriving(tx: Transaction, sent: Event | Outgoing) -> Incoming:
    if isinstance(sent, Outgoing):
        return Incoming(Record(sent.topic, 0, 0, tx.now(), sent.value, sent.headers), None)
    return Incoming(Record(sent.topic, 0, 0, tx.now(), None, {}), sent)


def _run(tx: Transaction, processor: Processor, batch: Sequence[Incoming]) -> list[Event]:
    """Runs the handler, and then the chores that it left."""
    waited_before = {kind: subjects_waiting(tx, processor.name, kind) for kind in processor.chores}
    events = list(processor.handle(tx, processor.check(tx, batch) if processor.check else batch))
    for kind, chore in processor.chores.items():
        left = subjects_waiting(tx, processor.name, kind) - waited_before[kind]
        while left:
            done = chore(tx, sorted(left))
            events += done.events
            left -= set(done.subjects)
    return events


def rehearse(tx: Transaction, processors: Sequence[str], sent: Sequence[Event | Outgoing]) -> list[Event]:
    """Returns the events that these processors would give. Nothing that they write is kept."""
    given: list[Event] = []
    waiting = {name: list(sent) for name in processors}
    with tx.trial() as trial:
        while name := next((name for name in processors if waiting[name]), None):
            processor, arrived, waiting[name] = find_processor(name), waiting[name], []
            if batch := [_arriving(trial, each) for each in arrived if each.topic in processor.topics]:
                given += (events := _run(trial, processor, batch))
                for queue in waiting.values():
                    queue += events
    return given


class Moves:
    """Adds up what the ledger posts in one rehearsal or several."""

    def __init__(self) -> None:
        self._micros: Counter[tuple[str, str]] = Counter()
        self._auctions: set[str] = set()

    def add(self, events: Iterable[Event]) -> None:
        for posted in events:
            if isinstance(posted, PaymentsPosted):
                moved = {(name, posted.currency): text_micros(each) for name, each in posted.changes.items()}
                self._micros.update(moved)
                if posted.part in AUCTION_PARTS and any(moved.values()):
                    self._auctions.add(posted.source)

    def auctions(self) -> list[str]:
        return sorted(self._auctions)

    def changes(self, tx: Transaction) -> list[BalanceChange]:
        balances = balances_of(tx, {account for account, _ in self._micros})
        return [
            BalanceChange(
                account=account,
                currency=currency,
                before=micros_text(balances[account, currency]),
                change=micros_text(micros),
                after=micros_text(balances[account, currency] + micros),
            )
            for (account, currency), micros in sorted(self._micros.items())
            if micros
        ]
