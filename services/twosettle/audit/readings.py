"""Checks each stored reading, price, call and trade against the messages that its sender signed then."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from heapq import merge
from itertools import groupby
from typing import Any

from sqlalchemy import Table, func, select

from twosettle.audit.signatures import Fault, SignatureVerifier, unsound
from twosettle.core.jsontext import read_json
from twosettle.core.money import rounded_text
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.readings import SubmitCalls, SubmitPrice, SubmitReading
from twosettle.events.receipts import TAKEN
from twosettle.events.trades import SubmitTrade, TradeVersion
from twosettle.processors.metering.queries import SentValue, as_stored, calls, readings, trades
from twosettle.registry.messages import read_items
from twosettle.registry.signed import MESSAGES, KeptMessage
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import AnyRow

_kept = MESSAGES["readings"].c
Content = SentValue | TradeVersion | tuple[str, int, str]
"""A reading or a price, a trade, or an auction's calls with their version."""


def _arrival(row: AnyRow) -> tuple[datetime, str]:
    return row.received_at, row.sender


def _rows_in_order(verifier: SignatureVerifier) -> Iterator[AnyRow]:
    def in_order(table: Table, query: Any) -> Iterator[AnyRow]:
        sender = table.c.sender.collate("BINARY" if verifier.tx.is_sqlite else "C")
        return verifier.stream(query.order_by(table.c.received_at, sender))

    wanted = verifier.wanted
    measured = select(readings).where(readings.c.end > wanted.start) if wanted.start else select(readings)
    # A period that starts before the filter's end may run on past it.
    if wanted.end:
        last = verifier.tx.scalar(select(func.max(auctions.c.end)).where(auctions.c.start < wanted.end))
        measured = measured.where(readings.c.start < (last or wanted.end))
    traded = select(trades).where(trades.c.market == wanted.market) if wanted.market else select(trades)
    if wanted.start:
        traded = traded.where(trades.c.end > wanted.start)
    streams = [
        in_order(trades, traded.where(trades.c.start < wanted.end) if wanted.end else traded),
        in_order(readings, measured),
        in_order(calls, select(calls).where(*verifier.chosen(calls.c.auction))),
    ]
    if verifier.is_whole:
        streams.append(in_order(MESSAGES["readings"], select(_kept.sender, _kept.received_at)))
    return merge(*streams, key=_arrival)


def _contents(message: KeptMessage, refused: set[str]) -> Iterator[Content]:
    for place, item in read_items("readings", read_json(message.value)):
        with suppress(Refusal):
            if place in refused:
                continue
            if isinstance(item, SubmitReading | SubmitPrice):
                yield as_stored(item)
            elif isinstance(item, SubmitTrade):
                yield item.as_stored()
            elif isinstance(item, SubmitCalls):
                called = {name: rounded_text(mwh) for name, mwh in sorted(item.called_mwh.items())}
                yield item.auction, item.version, json.dumps(called)


def _unsigned(verifier: SignatureVerifier, row: AnyRow, signed: set[Content]) -> Fault | None:
    if "seller" in row._fields:
        if TradeVersion(*(getattr(row, name) for name in TradeVersion._fields)) in signed:
            return None
        name = f"version {row.version} of the trade {row.id}"
        return Fault(row.market, f"{name} is in no message that {row.sender} signed")
    if "called_mwh" in row._fields:
        if (row.auction, row.version, row.called_mwh) in signed:
            return None
        if verifier.inherited.has(calls, row.auction, row.version, row.called_mwh):
            return None
        return Fault(
            row.auction, f"version {row.version} of its calls is in no message that {row.sender} signed"
        )
    sent = SentValue(*(getattr(row, name) for name in SentValue._fields))
    fields = (row.start, row.end, row.version, row.quality, row.value)
    if sent in signed or (
        not (row.overrules or row.direction)
        and verifier.inherited.has(readings, f"{row.series} {row.start.date()}", *fields)
    ):
        return None
    name = f"version {row.version} of the reading from {instant_text(row.start)}"
    return Fault(row.series, f"{name} is in no message that {row.sender} signed")


def _compare(
    verifier: SignatureVerifier, at: datetime, sender: str, rows: Sequence[AnyRow]
) -> Iterator[Fault]:
    signed: set[Content] = set()
    taken = 0
    for row in verifier.tx.rows(
        verifier.messages("readings").where(_kept.sender == sender, _kept.received_at == at)
    ):
        message, receipt = verifier.check("readings", row)
        if receipt is None:
            yield Fault(sender, unsound(message))
            continue
        signed.update(_contents(message, {item.item for item in receipt.items if item.status == "refused"}))
        taken += sum(receipt.counts.get(status, 0) for status in TAKEN)
    yield from filter(None, (_unsigned(verifier, row, signed) for row in rows))
    if verifier.is_whole and len(rows) < taken:
        sent = f"{taken:,} items that were accepted at {instant_text(at)}"
        yield Fault(sender, f"of {sent}, the store has {len(rows):,}")


def reading_findings(verifier: SignatureVerifier) -> Iterator[Fault]:
    for (at, sender), group in groupby(_rows_in_order(verifier), _arrival):
        yield from _compare(verifier, at, sender, [row for row in group if "version" in row._fields])
    yield from verifier.missing_messages("readings")
