"""Events too large for one record travel in parts, with a count and a digest."""

import hashlib
from collections.abc import Sequence

from sqlalchemy import select, update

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


def _stored(tx: Transaction, processor: str, digest: str) -> dict[int, bool]:
    """By index, whether the part still has its text."""
    query = select(parts.c["index"], parts.c.text.is_not(None)).filter_by(processor=processor, digest=digest)
    return {index: bool(has_text) for index, has_text in tx.rows(query)}


def collect(store: Store, processor: str, in_hand: Sequence[Part]) -> bytes | None:
    """The whole, once all its parts are in hand or kept, and it has not been handled. Until then, keep these.

    They are committed before a second count, so of two workers that hold the last two, one sees them all.
    """
    digest, count = in_hand[0].digest, in_hand[0].count
    texts = {part.index: part.text for part in in_hand}
    for is_kept in (False, True):
        with store.read() as tx:
            stored = _stored(tx, processor, digest)
            if not all(stored.values()):
                return None
            if len(stored.keys() | texts.keys()) >= count:
                query = select(parts.c["index"].label("number"), parts.c.text)
                rows = tx.rows(query.where(parts.c.processor == processor, parts.c.digest == digest))
                texts |= {row.number: row.text for row in rows}
                break
        if is_kept:
            return None
        with store.write() as tx:
            heading = {"processor": processor, "digest": digest}
            tx.upsert(
                parts, [heading | {"index": n, "text": texts[n]} for n in sorted(texts)], keep_first=True
            )
    whole = "".join(texts[index] for index in sorted(texts)).encode()
    if hashlib.sha256(whole).hexdigest() != digest:
        raise Refusal("bad_digest", "the parts do not add up to their digest")
    return whole


def forget(tx: Transaction, processor: str, digest: str) -> None:
    """A row with no text stays, so that a late copy of any part is known."""
    tx.upsert(parts, [{"processor": processor, "digest": digest, "index": 0, "text": None}])
    held = update(parts).filter_by(processor=processor, digest=digest).where(parts.c.text.is_not(None))
    tx.write(held.values(text=None))
