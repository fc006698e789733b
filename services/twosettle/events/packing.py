"""Packs any number of items into messages, and adds up their receipts."""

import re
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from itertools import groupby
from typing import Any, NamedTuple

from pydantic import Field
from pydantic_core import to_json

from twosettle.core.limits import MAX_VALUES_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.events.fields import instant_text
from twosettle.events.receipts import split_place

ITEMS_IN_MESSAGE = 2_000
BYTES_IN_MESSAGE = 800_000
PROBLEMS_SHOWN = 20
CAUSES_SHOWN = 50
_FIGURES = re.compile(r"\S*[0-9]\S*")


class Packed(NamedTuple):
    id: str
    body: bytes
    items: list[Mapping[str, Any]]


def count_values(items: Iterable[Mapping[str, Any]]) -> int:
    """Counts items as receipts do: a strip is as many as it has values."""
    return sum(len(item["values"]) if "values" in item else 1 for item in items)


def pack(
    field: str, items: Iterable[Mapping[str, Any]], ids: Iterator[str] | None = None
) -> Iterator[Packed]:
    """Packs items into messages. Without `ids` each gets a new one, so a refused item can be sent again.

    An item's `on_behalf_of` becomes its message's, so each participant's items have messages of their own.
    """
    for participant, own in groupby(items, lambda item: item.get("on_behalf_of")):
        yield from _pack(field, own, ids, participant)


def _pack(
    field: str, items: Iterable[Mapping[str, Any]], ids: Iterator[str] | None, participant: str | None
) -> Iterator[Packed]:
    whose = b'"on_behalf_of":%s,' % to_json(participant) if participant else b""
    batch: list[Mapping[str, Any]] = []
    texts: list[bytes] = []
    size = values = 0

    def message() -> Packed:
        name = next(ids) if ids else uuid.uuid4().hex
        return Packed(
            name, b'{"id":"%s",%s"%s":[%s]}' % (name.encode(), whose, field.encode(), b",".join(texts)), batch
        )

    for item in items:
        text = to_json(item, exclude={"on_behalf_of"} if participant else None)
        is_full = size + len(text) > BYTES_IN_MESSAGE or values + count_values([item]) > MAX_VALUES_IN_MESSAGE
        if batch and (is_full or len(batch) == ITEMS_IN_MESSAGE):
            yield message()
            batch, texts, size, values = [], [], 0, 0
        values += count_values([item])
        batch.append(item)
        texts.append(text)
        size += len(text) + 1
    if batch:
        yield message()


class Cause(Model):
    """Items that were held, outranked or refused for one kind of reason."""

    status: str
    code: str | None = None
    count: int
    first: list[str] = Field(description="The first one's auction, meter or market, and its start.")
    reason: str = Field(description="The first one's.")


class Summary(Model):
    counts: dict[str, int] = Field(
        description="Items accepted, unchanged, held, outranked, refused, or still queued."
    )
    replaced: int = Field(0, description="Of those accepted, how many replace an earlier value.")
    problems: list[str] = Field(description="The first few that were held, outranked or refused.")
    causes: list[Cause] = Field([], description="All of those, counted by cause.")
    notes: list[str] = Field([], description="What the receipts remark on.")


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.replaced = 0
        self.problems: list[str] = []
        self._causes: dict[tuple[str, ...], Cause] = {}
        self._counts_by_cause: Counter[tuple[str, ...]] = Counter()
        self.notes: dict[str, None] = {}

    def add(self, sent: Packed, receipt: Mapping[str, Any] | None) -> None:
        """Counts a message's items by its receipt, or as queued if none has come."""
        if not receipt:
            self.counts["queued"] += count_values(sent.items)
            return
        self.counts.update(receipt["counts"])
        self.replaced += receipt.get("replaced") or 0
        for part in (receipt, *receipt["items"]):
            self.notes |= dict.fromkeys(part.get("notes") or ())
        for verdict in receipt["items"]:
            if "reason" in verdict:
                place, values = split_place(verdict["item"])
                item = sent.items[int(place.partition("[")[2].rstrip("]") or 0)]
                if values.start:
                    later = values.start * timedelta(seconds=item["interval_seconds"])
                    item = {**item, "start": instant_text(datetime.fromisoformat(item["start"]) + later)}
                self._add_problem(item, verdict, len(values))

    def _add_problem(self, item: Mapping[str, Any], verdict: Mapping[str, Any], count: int) -> None:
        what = [
            str(item[name])
            for name in ("on_behalf_of", "auction", "meter", "market", "id", "start")
            if name in item
        ]
        status, reason = verdict["status"], ": ".join(filter(None, (verdict.get("field"), verdict["reason"])))
        if len(self.problems) < PROBLEMS_SHOWN:
            more = f", and the {count - 1:,} after it" if count > 1 else ""
            self.problems.append(f"{' '.join(what)}{more}: {status}: {reason}")
        # Reasons of one kind differ only in their figures. An unknown meter is a cause of its own.
        kind: tuple[str, ...] = (
            status,
            str(item.get("meter") or item.get("on_behalf_of")),
            _FIGURES.sub("", reason),
        )
        if kind not in self._causes and len(self._causes) >= CAUSES_SHOWN:
            kind, reason = (status,), f"various causes, such as: {reason}"
        if kind not in self._causes:
            self._causes[kind] = Cause(
                status=status, code=verdict.get("code"), count=0, first=what, reason=reason
            )
        self._counts_by_cause[kind] += count

    def summary(self) -> Summary:
        commonest = self._counts_by_cause.most_common()
        return Summary(
            counts=dict(self.counts),
            replaced=self.replaced,
            problems=self.problems,
            causes=[self._causes[kind].model_copy(update={"count": count}) for kind, count in commonest],
            notes=list(self.notes)[:PROBLEMS_SHOWN],
        )
