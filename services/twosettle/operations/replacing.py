"""Gives bids, forecasts and standing bids the revisions with which they replace what their sender has."""

import json
from collections.abc import Sequence
from typing import Any, Literal

from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.bids import Schedule
from twosettle.formats.items import Item
from twosettle.operations.executor.items import Items, Replacement
from twosettle.processors.intake import queries as intake
from twosettle.processors.intake.queries import (
    BidChecker,
    CheckedBid,
    CheckedStanding,
    CheckResult,
    Submission,
    highest_revisions,
)
from twosettle.registry.keys import Key
from twosettle.registry.mandates import acting_for
from twosettle.registry.messages import checked_principal, read_items
from twosettle.runtime.transaction import Transaction, chunks
from twosettle.views.own_bids import standing_bids, standing_bids_due

Kind = Literal["bids", "forecasts", "standing_bids"]
Numbered = tuple[Sequence[Item], list[Replacement]]
Content = dict[str, Any] | None
_USE_STANDING = {"use_standing": True}
_OF_STANDING_BID = {"bid", *Schedule.model_fields}


def _subject(item: Item) -> tuple[str, ...]:
    if "auction" in item:
        return (str(item["auction"]),)
    return str(item.get("market")), str(item.get("name", "default"))


def _stored(
    tx: Transaction, sender: str, kind: Kind, items: Sequence[Item]
) -> dict[tuple[str, ...], tuple[int, Content]]:
    """Finds the sender's highest revision and its content, for each subject that has one."""
    if kind == "standing_bids":
        return {
            (each.market, each.name): (each.revision, each.bid and each.model_dump(include=_OF_STANDING_BID))
            for each in standing_bids(tx, sender)
        }
    table = intake.bids if kind == "bids" else intake.forecasts
    found = highest_revisions(tx, table, [(_subject(item)[0], sender) for item in items])
    return {
        (auction,): (
            each.revision,
            _USE_STANDING if each.by_standing_bid else json.loads(each.body or "null"),
        )
        for (auction, _), each in found.items()
    }


def _as_intake_stores(item: Item, checked: CheckResult) -> Content:
    """Checks a bid as intake would. It gains fields from registration, so only that form can be compared."""
    if item.get("use_standing"):
        return _USE_STANDING
    if isinstance(checked, CheckedBid):
        content: Content = json.loads(checked.body or "null")
        return content
    if isinstance(checked, CheckedStanding):
        return checked.item.bid and checked.item.model_dump(include=_OF_STANDING_BID)
    return item.get("bid") or item.get("forecast")


def _replacing_own(tx: Transaction, key: Key, kind: Kind, items: Sequence[Item]) -> Numbered:
    batches = (read_items("bids", {kind: list(batch)}) for batch in chunks(items, MAX_ITEMS_IN_MESSAGE))
    sent = Submission(key.holder, key.role, tx.now(), [item for batch in batches for _, item in batch])
    stored = _stored(tx, key.holder, kind, items)
    by_default = standing_bids_due(tx, key.holder) if kind == "bids" else {}
    numbered, replacements = [], []
    for item, checked in zip(items, BidChecker(tx, [sent]).check(sent), strict=True):
        revision, before = stored.get(_subject(item), (0, None))
        after = _as_intake_stores(item, checked)
        if not revision or after != before or isinstance(checked, Refusal):
            revision += 1
        numbered.append({"revision": revision} | item)
        worst = checked.worst_payment if isinstance(checked, CheckedBid) else 0
        replacements.append(
            Replacement(
                subject=_subject(item)[-1],
                before=by_default.get(_subject(item)[0], before),
                after=after if isinstance(after, dict) else None,
                worst_payment=None if worst is None else micros_text(worst),
            )
        )
    return numbered, replacements


def _replacing_for(
    tx: Transaction, key: Key, participant: str, kind: Kind, items: Sequence[Item]
) -> Numbered:
    """Numbers an agent's items for one participant.

    With no mandate they go all the same, so that intake refuses them and the others' items count.
    """
    whose = {"on_behalf_of": checked_principal(participant)}
    try:
        numbered, replacements = _replacing_own(tx, acting_for(tx, key, participant), kind, items)
    except Refusal as refusal:
        if refusal.code != "no_mandate":
            raise
        numbered = items
        replacements = [Replacement(subject=_subject(item)[-1], before=None, after=None) for item in items]
    return [whose | item for item in numbered], [each.model_copy(update=whose) for each in replacements]


def replacing(tx: Transaction, key: Key, kind: Kind, items: Sequence[Item]) -> Items:
    """Numbers each item that has no `revision`. One that says what already stands changes nothing.

    An agent's item names its participant as `on_behalf_of`, unless the key already stands for that one.
    """
    by_participant: dict[str | None, list[Item]] = {}
    for item in map(dict, items):
        named = item.pop("on_behalf_of", None) or (key.holder if key.acting_from else None)
        by_participant.setdefault(named and str(named), []).append(item)
    parts = [
        _replacing_for(tx, key, name, kind, own) if name else _replacing_own(tx, key, kind, own)
        for name, own in by_participant.items()
    ]
    numbered = [item for own, _ in parts for item in own]
    return Items(kind, numbered, [each for _, own in parts for each in own])
