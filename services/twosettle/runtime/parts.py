"""Splits an event that is too large for one record into parts, with a count and a digest, and joins them."""

import hashlib
from collections.abc import Sequence

from sqlalchemy import delete, select

from twosettle.errors import Refusal
from twosettle.events.event import Part
from twosettle.runtime.store import Store
from twosettle.runtime.tables import parts
from twosettle.runtime.transaction import Transaction

WHOLE_BYTES = 900_000
# A character takes at most four bytes, even when escaped: the text is JSON, so it has no control codes.
PART_CHARACTERS = 220_000


def split(value: bytes) -> list[bytes]:
    """Returns the values of the records that carry this event."""
    if len(value) <= WHOLE_BYTES:
        return [value]
    digest, text = hashlib.sha256(value).hexdigest(), value.decode()
    slices = [text[start : start + PART_CHARACTERS] for start in range(0, len(text), PART_CHARACTERS)]
    pieces = (Part(digest=digest, index=n, count=len(slices), text=each) for n, each in enumerate(slices))
    return [piece.model_dump_json().encode() for piece in pieces]


def _all_texts(store: Store, processor: str, in_hand: Sequence[Part]) -> dict[int, str] | None:
    """Returns every part's text by index; an empty dictionary if some are missing; None if it was handled."""
    texts = {part.index: part.text for part in in_hand}
    index, same_event = parts.c["index"], {"processor": processor, "digest": in_hand[0].digest}
    with store.read() as tx:
        has_text = dict(map(tuple, tx.rows(select(index, parts.c.text.is_not(None)).filter_by(**same_event))))
        if not all(has_text.values()):
            return None
        if len(has_text.keys() | texts.keys()) < in_hand[0].count:
            return {}
        return texts | dict(map(tuple, tx.rows(select(index, parts.c.text).filter_by(**same_event))))


def collect(store: Store, processor: str, in_hand: Sequence[Part]) -> bytes | None:
    """Returns the whole event once all its parts have come, unless it was handled. Else stores these."""
    digest = in_hand[0].digest
    texts = _all_texts(store, processor, in_hand)
    if texts == {}:
        rows = [
            {"processor": processor, "digest": digest, "index": part.index, "text": part.text}
            for part in sorted(in_hand, key=lambda part: part.index)
        ]
        with store.write() as tx:
            tx.upsert(parts, rows, keep_first=True)
        # Two workers may hold the last two parts. Each looks again after its commit, so one sees them all.
        texts = _all_texts(store, processor, in_hand)
    if not texts:
        return None
    whole = "".join(texts[index] for index in sorted(texts)).encode()
    if hashlib.sha256(whole).hexdigest() != digest:
        raise Refusal("bad_digest", "the parts do not add up to their digest")
    return whole


def mark_handled(tx: Transaction, processor: str, digest: str) -> None:
    """Replaces an event's parts with one row that has no text, by which a late copy of any part is known."""
    same_event = {"processor": processor, "digest": digest}
    tx.upsert(parts, [same_event | {"index": 0, "text": None, "handled_at": tx.now()}])
    tx.write(delete(parts).filter_by(**same_event).where(parts.c["index"] > 0))
