"""Finds the readings and prices on which an account's period was settled, with their versions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from pydantic import Field
from sqlalchemy import func, select

from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text
from twosettle.events.auctions import AuctionSettled
from twosettle.events.fields import Instant
from twosettle.events.readings import Direction, Quality, is_meter_series, meter_series, price_series
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.ledger.queries import entries
from twosettle.processors.metering.queries import Reading, Span, readings_overlapping, realise
from twosettle.processors.settlement.queries import (
    PortfolioPeriod,
    directed,
    portfolio_periods,
    traded_wh,
    versions,
)
from twosettle.registry.auctions import Auction, require_auction
from twosettle.registry.participants import find_participants
from twosettle.runtime.transaction import Transaction
from twosettle.views.settled import find_settlement, meters_used, visible_realisations


class UsedReadings(Model):
    """The readings of one meter or price in a period that have the same version, quality and direction."""

    series: str = Field(description="meter:ID, or a price.")
    version: int
    quality: Quality
    direction: Direction | None
    readings: int
    value: str | None = Field(description="A meter's MWh, as read. A price only where it has one reading.")
    received_at: Instant = Field(description="When the last of them came.")


def _version_billed(tx: Transaction, auction: str, last_sequence: int, issued_at: datetime) -> int:
    """Gives the last settlement that the ledger then had, or that came before then and moved no money."""
    column, entry = versions.c, entries.c
    made = select(func.max(column.version)).where(column.auction == auction, column.settled_at <= issued_at)
    later = select(func.min(entry.version)).filter_by(source=auction, part="real_time")
    first_unbilled = tx.scalar(later.where(entry.sequence > last_sequence))
    return tx.scalar(made.where(column.version < first_unbilled) if first_unbilled else made) or 0


def _of_realisations(
    tx: Transaction, settled: AuctionSettled, account: str, span: Span, for_staff: bool
) -> Iterator[Reading]:
    """Yields the readings that a settlement names, of the account's meters and of the prices at its node.

    Only staff also get those of a generator whose output it bought.
    """
    participant, market = find_participants(tx, [account]).get(account), settled.auction.market
    own = {price_series(market, participant.node if participant else None)}
    own.update(map(meter_series, meters_used(settled, account)))

    def is_shown(series: str) -> bool:
        is_at_a_node = series.startswith(f"{price_series(market)}:")
        return series in own or (for_staff if is_meter_series(series) else not is_at_a_node)

    seen = [each for each in visible_realisations(settled, account) if is_shown(each.series)]
    ids = {id for each in seen for id in each.readings}
    for stored in readings_overlapping(tx, {each.series for each in seen}, span).values():
        yield from (reading for reading in stored if reading.id in ids)


def _as_of(
    stored: Mapping[str, Sequence[Reading]], moment: datetime, settled: PortfolioPeriod
) -> tuple[int, list[Reading]]:
    """Adds up the readings that had come by a moment. Gives the Wh fed in, and the readings that counted."""
    span, fed_in_wh, counted = Span(settled.auction.start, settled.auction.end), 0, []
    for series, readings in stored.items():
        if known := [each for each in readings if each.received_at <= moment]:
            found = realise(series, span, known)
            fed_in_wh += traded_wh(
                directed(found, settled.setup.directions.get(series.partition(":")[2])), False
            )
            counted += [each for each in known if each.id in found.readings]
    return fed_in_wh, counted


def _of_member(tx: Transaction, period: Auction, version: int, account: str) -> list[Reading]:
    """Finds the readings behind a portfolio's version, which keeps only their sum.

    They are the last to give that sum before it was made, or the first after, since two clocks may differ.
    """
    settled = next(portfolio_periods(tx, [period], {period.id: version}))
    if (metered_mwh := settled.inputs.metered_mwh.get(account)) is None:
        return []
    made_at = tx.scalar(select(versions.c.settled_at).filter_by(auction=period.id, version=version))
    meters = map(meter_series, settled.setup.meters[account])
    stored = readings_overlapping(tx, meters, Span(period.start, period.end))
    arrivals = {each.received_at for readings in stored.values() for each in readings}
    for moment in sorted(arrivals, key=lambda moment: (moment > made_at, abs(moment - made_at))):
        fed_in_wh, counted = _as_of(stored, moment, settled)
        if counted and fed_in_wh == metered_mwh * MICRO:
            return counted
    return []


def readings_used(
    tx: Transaction, auction: str, account: str, last_sequence: int, issued_at: datetime, for_staff: bool
) -> list[UsedReadings]:
    """Lists those behind a statement, which was drawn from the ledger up to `last_sequence`."""
    period, version = require_auction(tx, auction), _version_billed(tx, auction, last_sequence, issued_at)
    if (settled := find_settlement(tx, auction, version)) is None:
        return []
    used = list(_of_realisations(tx, settled, account, Span(period.start, period.end), for_staff))
    if period.mechanism in PORTFOLIOS:
        used += _of_member(tx, period, version, account)
    groups = defaultdict(list)
    for reading in used:
        groups[reading.series, reading.version, reading.quality, reading.direction].append(reading)
    return [
        UsedReadings(
            series=series,
            version=number,
            quality=quality,
            direction=direction or None,
            readings=len(same),
            value=micros_text(sum(each.value for each in same))
            if is_meter_series(series) or len(same) == 1
            else None,
            received_at=max(each.received_at for each in same),
        )
        for (series, number, quality, direction), same in sorted(groups.items())
    ]
