"""Runs a submission. A preview hands its messages to the real handlers, and rolls them back."""

import hashlib
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any, TypeVar

from anyio.to_thread import run_sync

from twosettle.core.model import Model
from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.events.packing import Packed, Summary, Tally, pack
from twosettle.events.readings import ReadingsDoubted
from twosettle.events.receipts import TAKEN, Receipt
from twosettle.formats.items import FileValues, Item
from twosettle.operations.executor.definitions import Submission
from twosettle.operations.executor.items import ITEMS_SHOWN, Items, Replacement, Submitted, curves
from twosettle.operations.executor.outcome import Outcome, Result
from twosettle.operations.executor.receipts import (
    PublicTopic,
    await_receipt,
    publish,
    signed_record,
    stored_receipt,
)
from twosettle.operations.executor.rehearsal import TO_THE_LEDGER, Moves, rehearse
from twosettle.operations.executor.stretches import in_rehearsals
from twosettle.operations.roles import require_role
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.runtime.store import Store

RequestT = TypeVar("RequestT", bound=Model)
RECEIPT_WAIT_SECONDS = 30
MESSAGES_AHEAD = 8


def _topic(items: Items) -> PublicTopic:
    return "bids" if items.field in ("bids", "forecasts", "standing_bids") else "readings"


def _first_items(items: Sequence[Item] | FileValues) -> dict[str, Any]:
    if isinstance(items, FileValues):
        return {"items": list(islice(items.singles(), ITEMS_SHOWN)), "curves": curves(items)}
    return {"items": items[:ITEMS_SHOWN]}


def _with_verdicts(replacements: Sequence[Replacement], receipts: Sequence[Receipt]) -> list[Replacement]:
    verdicts = [item for receipt in receipts for item in receipt.items]
    shown = {"status", "code", "field", "reason", "notes"}
    return [
        each.model_copy(update=verdict.model_dump(include=shown, exclude_none=True))
        for each, verdict in zip(replacements, verdicts, strict=False)
    ]


def _answer(items: Items, summary: Summary) -> Submitted:
    if items.account is None:
        return Submitted(**dict(summary))
    return Submitted(**dict(summary), understood=items.account.findings, warnings=items.account.warnings)


def _outcome(items: Items, answer: Submitted) -> Outcome:
    noun = items.field.replace("_", " ").removesuffix("s")
    taken = sum(answer.counts.get(status, 0) for status in (*TAKEN, "queued"))
    outcome = Outcome(changed=bool(taken), warnings=answer.warnings)
    if taken:
        outcome.steps.append(f"send {counted(taken, noun)}")
    if unchanged := answer.counts.get("unchanged"):
        outcome.passed_over.append(f"the market already has {counted(unchanged, noun)} as sent")
    return outcome


def _rehearse(store: Store, key: Key, items: Items) -> Result[Submitted]:
    topic, tally, moves, digest = _topic(items), Tally(), Moves(), hashlib.sha256()
    processors: Sequence[str] = ["intake"]
    if topic == "readings":
        # A feed must not learn anyone's payments.
        processors = TO_THE_LEDGER if key.role == "operator" else ["metering"]
    receipts: list[Receipt] = []
    doubts: list[str] = []
    for messages in in_rehearsals(store, items):
        records = [signed_record(store, topic, key, each.body) for each in messages]
        with store.write() as tx:
            events = rehearse(tx, processors, records)
        # These receipts bear the platform's signature, so they must never leave this function.
        by_id = {each.id: each for each in events if isinstance(each, Receipt)}
        if any(each.id not in by_id for each in messages):
            raise Refusal("forbidden", "this key can no longer sign messages: ask for a new one")
        receipts = [by_id[each.id] for each in messages]
        for message, receipt in zip(messages, receipts, strict=True):
            tally.add(message, receipt.model_dump(exclude_none=True))
            digest.update(message.body.replace(message.id.encode(), b"", 1))
        moves.add(events)
        doubts += [
            doubt.reason for each in events if isinstance(each, ReadingsDoubted) for doubt in each.doubts
        ]
    summary = tally.summary()
    shown = {
        "counts": {"read": len(items.items)} | summary.counts,
        **_first_items(items.items),
        "replacements": _with_verdicts(items.replacements, receipts),
    }
    answer = _answer(items, summary).model_copy(update=shown)
    with store.read() as tx:
        effect = {"dry_run": True, "changes": moves.changes(tx), "auctions": moves.auctions()}
    effect["can_move_money"] = "ledger" in processors
    verdicts = [(each.before, each.status, each.code) for each in answer.replacements]
    outcome = _outcome(items, answer).model_copy(update=effect)
    if doubts:
        periods = counted(len(doubts), "period")
        outcome.warnings.append(f"settlement would hold the readings of {periods}, the first as {doubts[0]}")
    return Result(answer, outcome.with_digest(digest.digest(), answer.counts, answer.replaced, verdicts))


def _items(store: Store, key: Key, submission: Submission[RequestT], request: RequestT) -> Items:
    items: Items = submission.function(store, require_role(key, submission.roles), request)
    return items


def preview_submission(
    platform: Platform, key: Key, submission: Submission[RequestT], request: RequestT
) -> Result[Submitted]:
    """Says what would become of each item, and for an operator whose balance would move."""
    return _rehearse(platform.store, key, _items(platform.store, key, submission, request))


async def _send(platform: Platform, key: Key, items: Items, ids: Iterator[str]) -> Submitted:
    """Bids have a gate to meet, so all go at once. Readings may be millions, and go as they are answered."""
    topic, tally, wait_seconds = _topic(items), Tally(), RECEIPT_WAIT_SECONDS
    messages = (
        items.items.messages(ids)
        if isinstance(items.items, FileValues)
        else pack(items.field, items.items, ids)
    )
    unanswered: deque[Packed] = deque()
    sent: list[str] = []

    def publish_next() -> Packed | None:
        if message := next(messages, None):
            publish(platform, topic, key, message.body)
        return message

    async def count_oldest() -> None:
        nonlocal wait_seconds
        message = unanswered.popleft()
        receipt = await await_receipt(platform, topic, key, message.id, wait_seconds)
        if receipt is None:
            wait_seconds = 0
        tally.add(message, receipt.model_dump(exclude_none=True) if receipt else None)

    while message := await run_sync(publish_next):
        sent.append(message.id)
        unanswered.append(message)
        if topic == "readings" and len(unanswered) > MESSAGES_AHEAD:
            await count_oldest()
    while unanswered:
        await count_oldest()
    return _answer(items, tally.summary()).model_copy(update={"messages": sent})


async def perform_submission(
    platform: Platform,
    key: Key,
    submission: Submission[RequestT],
    request: RequestT,
    *,
    expect: str | None = None,
    request_id: str | None = None,
) -> Result[Submitted]:
    """Sends the items, and waits for their receipts. `expect` and `request_id` are as for an operation.

    The messages are named after the request, so a copy of it gets the first receipts again.
    """
    store = platform.store
    items = await run_sync(_items, store, key, submission, request)
    name = hashlib.sha256(f"{key.id} {request_id or uuid.uuid4()}".encode(errors="replace")).hexdigest()[:32]

    def is_answered() -> bool:
        return bool(request_id and stored_receipt(store, _topic(items), key, f"{name}-1"))

    is_repeat, foreseen = await run_sync(is_answered), {}
    if expect and not is_repeat:
        now = (await run_sync(_rehearse, store, key, items)).outcome
        # A copy that ran at the same time, as after a double click, may be the very cause of a change.
        if not (is_repeat := await run_sync(is_answered)):
            now.require(expect)
            foreseen = {name: getattr(now, name) for name in ("can_move_money", "changes", "auctions")}
    answer = await _send(platform, key, items, (f"{name}-{number}" for number in count(1)))
    return Result(answer, _outcome(items, answer).model_copy(update={"repeated": is_repeat, **foreseen}))
