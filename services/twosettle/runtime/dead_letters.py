"""Keeps the records that could not be taken, so that the operator can look at them and send them again.

Anyone who can reach a topic can cause a dead letter, so each topic and code has a daily allowance. Past it,
one row counts the day's further records.
"""

import hashlib
import json
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import select, update

from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.errors import Refusal, printable
from twosettle.events.event import DeadLettered
from twosettle.runtime.allowances import Allowance
from twosettle.runtime.processor import Outgoing, Record
from twosettle.runtime.tables import dead_letters
from twosettle.runtime.transaction import Transaction

DAILY_BYTES = 2_500_000
LEAST_CHARGE_BYTES = 10_000
"""What a small letter uses of the allowance. This bounds the number of rows."""
EXCERPT_BYTES = 1_000
"""What is kept of a value that is too long ever to be sent again."""
PLATFORM_FAULTS = ("handler_failed", "bad_digest")
"""The codes of records that may be sound. Their letters need no allowance, and do not expire by default."""


def _letter_id(*fields: object, value: bytes = b"") -> str:
    heading = "".join(f"{field}\n" for field in fields)
    return hashlib.sha256(heading.encode() + value).hexdigest()[:24]


def dead_letter(processor: str, record: Record, refusal: Refusal) -> DeadLettered:
    return DeadLettered(
        id=_letter_id(processor, record.topic, record.partition, record.offset, value=record.value or b""),
        processor=processor,
        source_topic=record.topic,
        partition=record.partition,
        offset=record.offset,
        code=refusal.code,
        reason=printable(str(refusal)),
        value_base64=None if record.value is None else b64encode(record.value).decode(),
        headers={
            name: record.headers[name][:200] for name in ("sender", "signature") if name in record.headers
        },
    )


def _row(letter: DeadLettered, value: bytes | None, now: datetime, *, is_whole: bool) -> dict[str, Any]:
    return letter.model_dump(include={"id", "processor", "partition", "offset", "code", "reason"}) | {
        "topic": letter.source_topic,
        "headers": json.dumps(letter.headers),
        "value": value,
        "failed_at": now,
        "is_whole": is_whole,
    }


def _keep_one_kind(tx: Transaction, letters: Sequence[DeadLettered]) -> list[DeadLettered]:
    """Stores letters of one topic and code while their allowance lasts, and returns those."""
    topic, code = letters[0].source_topic, letters[0].code
    allowance = Allowance(tx, f"dead letters {topic} {code}", DAILY_BYTES)
    kept, rows, last_denied = [], [], None
    for letter in letters:
        value = None if letter.value_base64 is None else b64decode(letter.value_base64)
        is_whole = len(value or b"") <= MAX_MESSAGE_BYTES
        if value and not is_whole:
            value = value[:EXCERPT_BYTES]
            reason = f"{letter.reason}; only its first {EXCERPT_BYTES:,} bytes are kept"
            letter = letter.model_copy(update={"value_base64": b64encode(value).decode(), "reason": reason})
        if code in PLATFORM_FAULTS or allowance.take(max(len(value or b""), LEAST_CHARGE_BYTES)):
            kept.append(letter)
            rows.append(_row(letter, value, tx.now(), is_whole=is_whole))
        else:
            last_denied = letter
    if last_denied:
        reason = f"past the day's allowance, and not kept: {allowance.denied:,}. Last: {last_denied.reason}"
        tally = last_denied.model_copy(
            update={"id": _letter_id(topic, code, allowance.day), "reason": reason}
        )
        rows.append(_row(tally, None, tx.now(), is_whole=False))
    tx.upsert(dead_letters, rows)
    allowance.save()
    return kept


def keep(tx: Transaction, letters: Sequence[DeadLettered]) -> list[DeadLettered]:
    """Stores the letters that are new and within their allowance, and returns them to be published."""
    if not letters:
        return []
    tx.lock("dead letters", [""])
    by_id = {letter.id: letter for letter in letters}
    for row in tx.rows_in(select(dead_letters.c.id), dead_letters.c.id, by_id):
        del by_id[row.id]
    by_kind = defaultdict(list)
    for letter in by_id.values():
        by_kind[letter.source_topic, letter.code].append(letter)
    return [letter for same_kind in by_kind.values() for letter in _keep_one_kind(tx, same_kind)]


class KeptLetter(NamedTuple):
    failed_at: datetime
    record: Outgoing
    is_whole: bool


def require_dead_letter(tx: Transaction, letter_id: str) -> KeptLetter:
    row = tx.row(select(dead_letters).where(dead_letters.c.id == letter_id))
    if row is None:
        raise Refusal("not_found", f"there is no dead letter {letter_id}")
    record = Outgoing(row.topic, row.value, json.loads(row.headers), partition=row.partition)
    return KeptLetter(row.failed_at, record, row.is_whole)


def take_for_resending(tx: Transaction, letter_id: str) -> Outgoing:
    """Returns the record as it first came. It gets a new append time, so a bid past its gate stays out."""
    letter = require_dead_letter(tx, letter_id)
    if not letter.is_whole:
        raise Refusal(
            "conflict", f"the bytes of {letter_id} were not kept: only its sender can send it again"
        )
    tx.write(update(dead_letters).where(dead_letters.c.id == letter_id).values(resent_at=tx.now()))
    return letter.record
