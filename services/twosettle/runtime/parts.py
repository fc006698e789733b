"""Events too large for one record travel in parts, with a count and a digest."""

import hashlib

from sqlalchemy import ColumnElement, and_, func, select, update

from twosettle.errors import Refusal
from twosettle.events.event import Part
from twosettle.runtime.store import Store
from twosettle.runtime.tables import parts
from twosettle.runtime.transaction import Transaction

WHOLE_BYTES = 900_000
# A character takes at most four bytes, even when escaped: the text is JSON, so it has no control codes.
PART_CHARACTERS = 220_000


def split(value: bytes) -> list[bytes]:
    if len(value) <= WHOLE_BYTES:
        return [value]
    digest, text = hashlib.sha256(value).hexdigest(), value.decode()
    slices = [text[start : start + PART_CHARACTERS] for start in range(0, len(text), PART_CHARACTERS)]
    pieces = (Part(digest=digest, index=n, count=len(slices), text=each) for n, each in enumerate(slices))
    return [piece.model_dump_json().encode() for piece in pieces]


def _of(processor: str, digest: str) -> ColumnElement[bool]:
    return and_(parts.c.processor == processor, parts.c.digest == digest, parts.c.text.is_not(None))


def collect(store: Store, processor: str, part: Part) -> bytes | None:
    """Keep the part, and return the whole once all are there and it has not been handled.

    The part is committed before the count, so of two workers that hold the last two, one sees them all.
    """
    with store.write() as tx:
        row = {"processor": processor, "digest": part.digest, "index": part.index, "text": part.text}
        tx.upsert(parts, [row], keep_first=True)
    with store.read() as tx:
        if tx.scalar(select(func.count()).where(_of(processor, part.digest))) < part.count:
            return None
        rows = tx.rows(select(parts.c.text).where(_of(processor, part.digest)).order_by(parts.c["index"]))
    whole = "".join(row.text for row in rows).encode()
    if hashlib.sha256(whole).hexdigest() != part.digest:
        raise Refusal("bad_digest", "the parts do not add up to their digest")
    return whole


def forget(tx: Transaction, processor: str, digest: str) -> None:
    tx.write(update(parts).where(_of(processor, digest)).values(text=None))
