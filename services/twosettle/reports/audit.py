"""Clears and settles again from the stored bids and readings, and compares with the ledger."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial

from pydantic import Field
from sqlalchemy import exists, literal, select

from twosettle import mechanisms
from twosettle.billing.tables import cash_orders
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import AuctionCleared, Heading
from twosettle.events.readings import Realisation, calls_series, meter_series, price_series
from twosettle.processors.clearing.result import clear_book
from twosettle.processors.clearing.tables import awards
from twosettle.processors.intake.books import sealed_book
from twosettle.processors.ledger.tables import entries
from twosettle.processors.metering import tables as metering
from twosettle.processors.metering.history import readings_overlapping
from twosettle.processors.metering.realise import realise
from twosettle.processors.metering.spans import Span
from twosettle.processors.settlement import tables as settlement
from twosettle.processors.settlement.meters import MeterFinder
from twosettle.processors.settlement.payments import settle
from twosettle.registry.auctions import require_auction
from twosettle.registry.tables import auctions
from twosettle.reports.auctions import AuctionFilter, AuctionSummary, list_auctions
from twosettle.runtime.transaction import Transaction

Amounts = Mapping[str, Mapping[str, str]]
"""By part, then by participant."""


class Finding(Model):
    source: str
    finding: str


class AuditPage(Model):
    checked: int
    in_progress: int = Field(
        description="Auctions passed over, because a processor is still at work on them."
    )
    findings: list[Finding] = Field(description="Empty where the ledger agrees.")
    next: str | None


def _realised(tx: Transaction, auction: Heading, meters: Sequence[str]) -> dict[str, Realisation]:
    period = Span(auction.start, auction.end)
    series = [price_series(auction.market), *map(meter_series, meters)]
    found = {
        name: realise(name, period, each) for name, each in readings_overlapping(tx, series, period).items()
    }
    calls = metering.calls.c
    latest = select(calls.called_mwh).where(calls.auction == auction.id).order_by(calls.version.desc())
    if called := tx.scalar(latest):
        name = calls_series(auction.market)
        found[name] = Realisation(
            series=name, start=auction.start, end=auction.end, called_mwh=json.loads(called)
        )
    return found


def _settle_again(tx: Transaction, cleared: AuctionCleared) -> Mapping[str, str]:
    auction, column = cleared.auction, settlement.auctions.c
    pinned = json.loads(tx.scalar(select(column.meters).where(column.auction == auction.id)) or "{}")
    meters_of = partial(MeterFinder(tx).find, auction, pinned)
    needed = mechanisms.find(auction.mechanism).needs(json.loads(cleared.plan), None).meters
    owned = meters_of([*needed, *cleared.awards])
    result = settle(
        cleared, _realised(tx, auction, [m for each in owned.values() for m in each]), meters_of, 1
    )
    return {} if isinstance(result, list) else result.real_time


def _differences(tx: Transaction, auction: Heading, due: Amounts) -> Iterator[str]:
    posted: Counter[tuple[str, str]] = Counter()
    for entry in tx.rows(select(entries).where(entries.c.source == auction.id)):
        if {entry.debit, entry.credit} != {
            entry.participant,
            auction.auctioneer,
        } or entry.currency != auction.currency:
            sides = f"{entry.participant} and {auction.auctioneer}"
            yield f"entry {entry.sequence} is not between {sides} in {auction.currency}"
        posted[entry.part, entry.participant] += (
            entry.amount if entry.credit == entry.participant else -entry.amount
        )
    expected = {
        (part, name): text_micros(amount) for part, each in due.items() for name, amount in each.items()
    }
    for part, name in sorted(posted.keys() | expected.keys()):
        if posted[part, name] != expected.get((part, name), 0):
            found, wanted = micros_text(posted[part, name]), micros_text(expected.get((part, name), 0))
            yield f"{name}, {part}: the ledger has {found}, and working it again gives {wanted}"


def _audit(tx: Transaction, auction: AuctionSummary) -> list[str]:
    award = tx.row(select(awards).where(awards.c.auction == auction.id))
    book = sealed_book(tx, require_auction(tx, auction.id))
    if award is None or book is None:
        return [*(["its sealed book is missing"] if award else []), *_differences(tx, auction, {})]
    findings = (
        [] if book.digest == award.book_digest else ["the stored bids or terms are not those that cleared"]
    )
    due: Amounts = {}
    # A solve that ran out of time might finish now, and the auction would be void all the same.
    if not award.void_code:
        try:
            cleared = clear_book(book)[1]
            due = {"day_ahead": cleared.day_ahead, "real_time": _settle_again(tx, cleared)}
        except Refusal as refusal:
            return [*findings, printable(f"it no longer clears: {refusal}")]
    findings += _differences(tx, auction, due)
    if findings and award.mechanism_version != (now := mechanisms.find(auction.mechanism).version):
        findings.append(
            f"version {award.mechanism_version} of {auction.mechanism} made the award; this is {now}"
        )
    return findings


def _realisation_on_its_way(tx: Transaction, start: datetime, end: datetime) -> bool:
    sent, got = metering.realisations.c, settlement.realisations.c
    arrived = exists().where(
        got.start == start, got.end == end, got.series == sent.series, got.sequence >= sent.sequence
    )
    return (
        tx.row(select(sent.series).where(sent.start == start, sent.end == end, ~arrived).limit(1)) is not None
    )


def _unfounded_sources(tx: Transaction) -> list[Finding]:
    sources = select(entries.c.source).distinct().subquery()
    is_auction = exists().where(auctions.c.id == sources.c.source)
    is_cash = exists().where(literal("cash:").concat(cash_orders.c.id) == sources.c.source)
    rows = tx.rows(select(sources.c.source).where(~is_auction, ~is_cash).limit(100))
    return [Finding(source=row.source, finding="no auction or cash payment stands behind it") for row in rows]


def audit(tx: Transaction, wanted: AuctionFilter) -> AuditPage:
    page = list_auctions(tx, wanted)
    findings = [] if wanted.after else _unfounded_sources(tx)
    in_progress = 0
    for auction in page.auctions:
        found = [] if auction.state == "cleared" else _audit(tx, auction)
        if auction.state == "cleared" or (found and _realisation_on_its_way(tx, auction.start, auction.end)):
            in_progress += 1
        else:
            findings += [Finding(source=auction.id, finding=each) for each in found]
    checked = len(page.auctions) - in_progress
    return AuditPage(checked=checked, in_progress=in_progress, findings=findings, next=page.next)
