"""Packs any number of items into messages, and adds up their receipts."""

import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import Field
from pydantic_core import to_json

from twosettle.core.model import Model

ITEMS_IN_MESSAGE = 2_000
BYTES_IN_MESSAGE = 800_000
PROBLEMS_SHOWN = 20


class Packed(NamedTuple):
    id: str
    body: bytes
    items: list[Mapping[str, Any]]


def pack(field: str, items: Iterable[Mapping[str, Any]]) -> Iterator[Packed]:
    """Ids are new each time, so that what was refused can be sent again. What was taken stays unchanged."""
    batch: list[Mapping[str, Any]] = []
    texts: list[bytes] = []
    size = 0

    def message() -> Packed:
        name = uuid.uuid4().hex
        return Packed(
            name, b'{"id":"%s","%s":[%s]}' % (name.encode(), field.encode(), b",".join(texts)), batch
        )

    for item in items:
        text = to_json(item)
        if batch and (len(batch) == ITEMS_IN_MESSAGE or size + len(text) > BYTES_IN_MESSAGE):
            yield message()
            batch, texts, size = [], [], 0
        batch.append(item)
        texts.append(text)
        size += len(text) + 1
    if batch:
        yield message()


class Summary(Model):
    counts: dict[str, int] = Field(
        description="Items accepted, unchanged, held, outranked, refused, or still queued."
    )
    replaced: int = Field(0, description="Of those accepted, how many replace an earlier value.")
    problems: list[str] = Field(description="The first few that were held, outranked or refused.")
    notes: list[str] = Field([], description="What the receipts remark on.")


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.replaced = 0
        self.problems: list[str] = []
        self.notes: dict[str, None] = {}

    def add(self, sent: Packed, receipt: Mapping[str, Any] | None) -> None:
        """Counts a message's items by its receipt, or as queued if none has come."""
        if not receipt:
            self.counts["queued"] += len(sent.items)
            return
        self.counts.update(receipt["counts"])
        self.replaced += receipt.get("replaced") or 0
        for part in (receipt, *receipt["items"]):
            self.notes |= dict.fromkeys(part.get("notes") or ())
        for verdict in receipt["items"]:
            if "reason" in verdict and len(self.problems) < PROBLEMS_SHOWN:
                item = sent.items[int(verdict["item"].partition("[")[2].rstrip("]") or 0)]
                what = " ".join(
                    str(item[name]) for name in ("auction", "meter", "market", "start") if name in item
                )
                cause = ": ".join(filter(None, (verdict.get("field"), verdict["reason"])))
                self.problems.append(f"{what}: {verdict['status']}: {cause}")

    def summary(self) -> Summary:
        notes = list(self.notes)[:PROBLEMS_SHOWN]
        return Summary(counts=dict(self.counts), replaced=self.replaced, problems=self.problems, notes=notes)
