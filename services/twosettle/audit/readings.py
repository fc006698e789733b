"""Checks each stored reading, price, call and trade against the messages that its sender signed then."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from heapq import merge
from itertools import count, groupby
from typing import Any

from sqlalchemy import Table, func, select

from twosettle.audit.signatures import Fault, SignatureVerifier, unsound
from twosettle.core.jsontext import read_json
from twosettle.core.money import rounded_text
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.readings import AnyPrices, AnyReadings, SubmitCalls
from twosettle.events.receipts import TAKEN, Receipt, split_place
from twosettle.events.trades import SubmitTrade, TradeVersion
from twosettle.processors.metering.queries import Details, Strip, as_sent, calls, read_strip, strips, trades
from twosettle.registry.messages import read_items
from twosettle.registry.signed import MESSAGES, KeptMessage
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import AnyRow

_kept = MESSAGES["readings"].c


def _arrival(row: AnyRow) -> tuple[datetime, str]:
    return row.received_at, row.sender


def _rows_in_order(verifier: SignatureVerifier) -> Iterator[AnyRow]:
    def in_order(table: Table, query: Any) -> Iterator[AnyRow]:
        sender = table.c.sender.collate("BINARY" if verifier.tx.is_sqlite else "C")
        return verifier.stream(query.order_by(table.c.received_at, sender))

    wanted = verifier.wanted
    measured = select(strips).where(strips.c.end > wanted.start) if wanted.start else select(strips)
    # A period that starts before the filter's end may run on past it.
    if wanted.end:
        last = verifier.tx.scalar(select(func.max(auctions.c.end)).where(auctions.c.start < wanted.end))
        measured = measured.where(strips.c.start < (last or wanted.end))
    traded = select(trades).where(trades.c.market == wanted.market) if wanted.market else select(trades)
    if wanted.start:
        traded = traded.where(trades.c.end > wanted.start)
    streams = [
        in_order(trades, traded.where(trades.c.start < wanted.end) if wanted.end else traded),
        in_order(strips, measured),
        in_order(calls, select(calls).where(*verifier.chosen(calls.c.auction))),
    ]
    if verifier.is_whole:
        streams.append(in_order(MESSAGES["readings"], select(_kept.sender, _kept.received_at)))
    return merge(*streams, key=_arrival)


def _timed(start: datetime, seconds: int, values: Sequence[int]) -> Iterator[tuple[int, int]]:
    return zip(count(int(start.timestamp()), seconds), values)


class _Signed:
    """What one sender's messages of one moment hold, less what their receipts refused."""

    def __init__(self) -> None:
        self.values: dict[Details, set[tuple[int, int]]] = defaultdict(set)
        """Each reading and price, as its start in seconds and its value."""
        self.others: set[tuple[object, ...]] = set()
        """Each trade, and each auction's calls with their version."""

    def add(self, message: KeptMessage, receipt: Receipt) -> None:
        refused: dict[str, set[int]] = defaultdict(set)
        for place, values in (split_place(each.item) for each in receipt.items if each.status == "refused"):
            refused[place].update(values)
        for place, item in read_items("readings", read_json(message.value)):
            with suppress(Refusal):
                if isinstance(item, AnyReadings | AnyPrices):
                    details, start, sent = as_sent(item)
                    timed = _timed(start, details.seconds, sent)
                    if place in refused:
                        timed = (each for number, each in enumerate(timed) if number not in refused[place])
                    self.values[details].update(timed)
                elif place in refused:
                    continue
                elif isinstance(item, SubmitTrade):
                    self.others.add(item.as_stored())
                elif isinstance(item, SubmitCalls):
                    called = {name: rounded_text(mwh) for name, mwh in sorted(item.called_mwh.items())}
                    self.others.add((item.auction, item.version, json.dumps(called)))


def _is_inherited(verifier: SignatureVerifier, reading: Strip) -> bool:
    fields = (reading.start, reading.end, reading.version, reading.quality, reading.value)
    scope = f"{reading.series} {reading.start.date()}"
    return not (reading.overrules or reading.direction) and verifier.inherited.has(
        "metering_readings", scope, *fields
    )


def _unsigned_readings(verifier: SignatureVerifier, strip: Strip, signed: _Signed) -> Iterator[Fault]:
    if not strip.is_consistent:
        yield Fault(strip.series, f"the row of its readings from {instant_text(strip.start)} is damaged")
        return
    known = signed.values[Details._make(getattr(strip, name) for name in Details._fields)]
    for place, timed in enumerate(_timed(strip.start, strip.seconds, strip.values)):
        if timed not in known and not _is_inherited(verifier, reading := strip.part(place, place + 1)):
            name = f"version {strip.version} of the reading from {instant_text(reading.start)}"
            yield Fault(strip.series, f"{name} is in no message that {strip.sender} signed")


def _unsigned_trade(row: AnyRow, signed: _Signed) -> Iterator[Fault]:
    if TradeVersion(*(getattr(row, name) for name in TradeVersion._fields)) not in signed.others:
        name = f"version {row.version} of the trade {row.id}"
        yield Fault(row.market, f"{name} is in no message that {row.sender} signed")


def _unsigned_calls(verifier: SignatureVerifier, row: AnyRow, signed: _Signed) -> Iterator[Fault]:
    called = (row.auction, row.version, row.called_mwh)
    if called not in signed.others and not verifier.inherited.has(calls.name, *called):
        yield Fault(
            row.auction, f"version {row.version} of its calls is in no message that {row.sender} signed"
        )


def _compare(
    verifier: SignatureVerifier, at: datetime, sender: str, rows: Sequence[AnyRow]
) -> Iterator[Fault]:
    signed, taken, stored = _Signed(), 0, 0
    for row in verifier.tx.rows(
        verifier.messages("readings").where(_kept.sender == sender, _kept.received_at == at)
    ):
        message, receipt = verifier.check("readings", row)
        if receipt is None:
            yield Fault(sender, unsound(message))
            continue
        signed.add(message, receipt)
        taken += sum(receipt.counts.get(status, 0) for status in TAKEN)
    for row in rows:
        if "packed_values" in row._fields:
            yield from _unsigned_readings(verifier, strip := read_strip(row), signed)
            stored += len(strip.values)
        else:
            yield from (
                _unsigned_trade(row, signed)
                if "seller" in row._fields
                else _unsigned_calls(verifier, row, signed)
            )
            stored += 1
    if verifier.is_whole and stored < taken:
        sent = f"{taken:,} items that were accepted at {instant_text(at)}"
        yield Fault(sender, f"of {sent}, the store has {stored:,}")


def reading_findings(verifier: SignatureVerifier) -> Iterator[Fault]:
    for (at, sender), group in groupby(_rows_in_order(verifier), _arrival):
        yield from _compare(verifier, at, sender, [row for row in group if "version" in row._fields])
    yield from verifier.missing_messages("readings")
