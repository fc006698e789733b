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
from twosettle.registry.messages import read_items
from twosettle.runtime.transaction import Transaction, chunks
from twosettle.views.own_bids import standing_bids, standing_bids_due

Kind = Literal["bids", "forecasts", "standing_bids"]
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


def replacing(tx: Transaction, key: Key, kind: Kind, items: Sequence[Item]) -> Items:
    """Numbers each item that has no `revision`. One that says what already stands changes nothing."""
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
    return Items(kind, numbered, replacements)
