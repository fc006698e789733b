"""What an operation's function works with: its transaction, and the account that it gives of itself."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from twosettle.events.event import Event
from twosettle.operations.executor.outcome import Effect, Outcome, differences_of
from twosettle.operations.executor.rehearsal import TO_THE_LEDGER, Moves, rehearse
from twosettle.processors.wiring import Platform
from twosettle.registry.actions import Difference
from twosettle.registry.keys import Key
from twosettle.registry.scheduler import lock_registry
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.transaction import Transaction

Details = BaseModel | Mapping[str, Any] | None


def _as_json(details: Details) -> Mapping[str, Any]:
    return details.model_dump(mode="json") if isinstance(details, BaseModel) else details or {}


class Work:
    def __init__(self, platform: Platform, key: Key, is_preview: bool, held: ExitStack) -> None:
        self.key = key
        self.is_preview = is_preview
        self.store = platform.store
        """For slow reading, which belongs before the first use of `tx`."""
        self.events: list[Event] = []
        """They are sent if the transaction commits."""
        self.records: list[Outgoing] = []
        """The same, for what an outside sender signed."""
        self.is_logged = True
        self.log_detail: object = None
        """What the log keeps in place of the request, where that is secret or large."""
        self.grounds: list[object] = []
        """What a confirmation must find unchanged, besides all that the outcome says."""
        self.steps: list[str] = []
        self.passed_over: list[str] = []
        self.warnings: list[str] = []
        self.differences: list[Difference] = []
        self._moves = Moves()
        self._has_foreseen = False
        self._platform, self._held = platform, held

    @cached_property
    def tx(self) -> Transaction:
        """Returns the operation's one transaction. Its first use takes the registry's lock."""
        tx = self._held.enter_context(self.store.write())
        lock_registry(tx)
        return tx

    def partitions(self, topic: str) -> int:
        """Call it before the first use of `tx`, since it may wait for the broker."""
        return self._platform.transport.partitions(topic)

    def compare(self, subject: str, before: Details, after: Details) -> bool:
        """Notes each detail that differs, and says whether any does."""
        found = list(differences_of(subject, _as_json(before), _as_json(after)))
        self.differences += found
        return bool(found)

    def foresee(self, *events: Event) -> None:
        """Finds whose balance moves, by a rehearsal of `events` or else of those that are to be sent."""
        self._moves.add(rehearse(self.tx, TO_THE_LEDGER, events or self.events))
        self._has_foreseen = True

    def effect(self) -> Effect:
        return Effect(
            dry_run=self.is_preview,
            changed=bool(self.steps),
            changes=self._moves.changes(self.tx),
            auctions=self._moves.auctions(),
        )

    def outcome(self) -> Outcome:
        return Outcome(
            **dict(self.effect()),
            can_move_money=self._has_foreseen,
            steps=self.steps,
            differences=self.differences,
            passed_over=self.passed_over,
            warnings=self.warnings,
        )
