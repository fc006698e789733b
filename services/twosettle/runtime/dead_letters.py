"""Records that could not be taken are kept, with their bytes, to be looked at and sent again."""

import hashlib
import json
from base64 import b64decode, b64encode
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select, update

from twosettle.errors import Refusal, printable
from twosettle.events.event import DeadLettered
from twosettle.runtime.processor import Outgoing, Record
from twosettle.runtime.tables import dead_letters
from twosettle.runtime.transaction import Transaction


def dead_letter(processor: str, record: Record, refusal: Refusal) -> DeadLettered:
    place = f"{processor}\n{record.topic}\n{record.partition}\n{record.offset}\n".encode()
    return DeadLettered(
        id=hashlib.sha256(place + (record.value or b"")).hexdigest()[:24],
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


def keep(tx: Transaction, letters: Sequence[DeadLettered]) -> None:
    rows = [
        letter.model_dump(include={"id", "processor", "partition", "offset", "code", "reason"})
        | {
            "topic": letter.source_topic,
            "headers": json.dumps(letter.headers),
            "value": None if letter.value_base64 is None else b64decode(letter.value_base64),
            "failed_at": tx.now(),
        }
        for letter in letters
    ]
    tx.upsert(dead_letters, rows, keep_first=True)


class KeptLetter(NamedTuple):
    failed_at: datetime
    record: Outgoing


def require_dead_letter(tx: Transaction, letter_id: str) -> KeptLetter:
    row = tx.row(select(dead_letters).where(dead_letters.c.id == letter_id))
    if row is None:
        raise Refusal("not_found", f"there is no dead letter {letter_id}")
    record = Outgoing(row.topic, row.value, json.loads(row.headers), partition=row.partition)
    return KeptLetter(row.failed_at, record)


def take_for_resending(tx: Transaction, letter_id: str) -> Outgoing:
    """The record as it first came. It gets a new append time, so a bid past its gate stays out."""
    letter = require_dead_letter(tx, letter_id)
    tx.write(update(dead_letters).where(dead_letters.c.id == letter_id).values(resent_at=tx.now()))
    return letter.record
