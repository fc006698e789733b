"""All that code outside metering may read of it.

The tables are here for queries that join them with those of other processors. Only metering writes to them.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from sqlalchemy import or_, select

from twosettle.events.auctions import Heading
from twosettle.events.readings import Realisations, Realised, calls_series
from twosettle.processors.metering.history import read_strip, windows
from twosettle.processors.metering.listing import (
    ReadingPage,
    ReadingWindow,
    StoredReading,
    held_readings,
    list_readings,
    once_held,
    readings_overlapping,
    require_reading,
)
from twosettle.processors.metering.publish import as_events, realise_lost
from twosettle.processors.metering.published import Published
from twosettle.processors.metering.realise import realise, realise_stored
from twosettle.processors.metering.sent import Details, as_sent
from twosettle.processors.metering.spans import Span
from twosettle.processors.metering.strips import SECOND, Reading, Strip
from twosettle.processors.metering.tables import calls, periods, published, receipts, strips
from twosettle.processors.metering.trades import (
    IS_HIGHEST,
    highest_trades,
    overlapping_trades,
    trade_events,
    trades,
    trades_between,
    why_implausible_trade,
)
from twosettle.registry.tables import strikes
from twosettle.runtime.transaction import Transaction

__all__ = [
    "IS_HIGHEST",
    "Details",
    "Published",
    "Reading",
    "ReadingPage",
    "ReadingWindow",
    "Span",
    "StoredReading",
    "Strip",
    "as_events",
    "as_sent",
    "calls",
    "held_readings",
    "highest_trades",
    "list_readings",
    "once_held",
    "overlapping_trades",
    "periods",
    "published",
    "read_strip",
    "readings_overlapping",
    "realise",
    "realise_again",
    "realise_lost",
    "realise_periods",
    "receipts",
    "require_reading",
    "strips",
    "trade_events",
    "trades",
    "trades_between",
    "unfounded_states",
    "why_implausible_trade",
]


def unfounded_states(tx: Transaction) -> list[tuple[str, str]]:
    """Finds readings whose state has no cause, as pairs of series and finding. No signature covers it."""
    column, struck = strips.c, {reading for (reading,) in tx.rows(select(strikes.c.reading))}

    def doubts(reading: Reading) -> Iterator[str]:
        if reading.state == "struck" and reading.id not in struck:
            yield "is struck, and no operator struck it"
        if reading.state not in ("accepted", "struck") and reading.held_for is None:
            yield "is kept out, and was never held"
        if reading.early and reading.received_at >= reading.end:
            yield "is flagged as early, and came after its end"

    is_suspect = or_(
        column.state == "struck",
        (column.state != "accepted") & column.held_for.is_(None),
        column.early & (column.received_at > column.start),
    )
    found = (
        (reading.series, f"the reading {reading.id} {doubt}")
        for row in tx.rows(select(strips).where(is_suspect))
        for reading in read_strip(row).parts(1)
        for doubt in doubts(reading)
    )
    return list(islice(found, 100))


def realise_periods(
    tx: Transaction, spans: Sequence[Span], series: Iterable[str]
) -> dict[Span, dict[str, Realised]]:
    """Adds the stored readings of these series up to these periods anew. It writes nothing."""
    found: dict[Span, dict[str, Realised]] = {span: {} for span in spans}
    for window, touched in windows(dict.fromkeys(series, spans)):
        inside = [span for span in spans if window.start <= span.start < window.end]
        for name, start, seconds, stretch in realise_stored(tx, inside, touched):
            for realised in stretch:
                found[Span(start, start := start + seconds * SECOND)][name] = realised
    return found


def realise_again(
    tx: Transaction, auction: Heading, spans: Sequence[Span], series: Iterable[str]
) -> dict[Span, Realisations]:
    """Realises an auction's periods anew, with its latest calls. It writes nothing."""
    found = realise_periods(tx, spans, series)
    latest = select(calls.c.called_mwh).where(calls.c.auction == auction.id).order_by(calls.c.version.desc())
    if called := tx.scalar(latest):
        whole = found.setdefault(Span(auction.start, auction.end), {})
        whole[calls_series(auction.market)] = Realised(0, None, [], called_mwh=json.loads(called))
    return {span: Realisations(*span, light) for span, light in found.items()}
