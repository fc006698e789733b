"""Works out the realisations that new readings or new periods change."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import count

from sqlalchemy import select

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.events.readings import PeriodsRealised, Realisation, Realised, RealisedPeriod
from twosettle.processors.metering import tables
from twosettle.processors.metering.history import windows
from twosettle.processors.metering.published import Published, moment
from twosettle.processors.metering.realise import realise_stored
from twosettle.processors.metering.spans import Span
from twosettle.runtime.transaction import Transaction, chunks, filled

REALISATIONS_IN_EVENT = 3_000
PERIODS_IN_EVENT = 1_000


def _periods_overlapping(tx: Transaction, span: Span) -> list[Span]:
    column = tables.periods.c
    near = (
        column.end > span.start,
        column.end < span.end + timedelta(days=MAX_PERIOD_DAYS),
        column.start < span.end,
    )
    return sorted(Span(row.start, row.end) for row in tx.rows(select(tables.periods).where(*near)))


def realise_changes(tx: Transaction, touched: Mapping[str, Sequence[Span]]) -> list[RealisedPeriod]:
    """Adds up again the periods in which each series was `touched`, and returns what changed, by time."""
    changed: dict[tuple[int, int], dict[str, Realised]] = defaultdict(dict)
    for window, spans in windows(touched):
        if not (periods := _periods_overlapping(tx, window)):
            continue
        published = Published(tx, Span(periods[0].start, window.end), spans.keys())
        for series, first, seconds, stretch in realise_stored(tx, periods, spans):
            for start, realised in zip(count(int(first.timestamp()), seconds), stretch):
                if numbered := published.numbered(series, start, seconds, realised):
                    changed[start, start + seconds][series] = numbered
        published.save()
    return [RealisedPeriod(moment(start), moment(end), changed[start, end]) for start, end in sorted(changed)]


def realise_lost(tx: Transaction, lost: Mapping[str, Sequence[Span]]) -> list[RealisedPeriod]:
    """Gives the realisations of these series and periods again, each with a higher sequence."""
    for window, spans in windows(lost):
        published = Published(tx, window, spans.keys())
        for series in spans:
            for period in lost[series]:
                if window.start <= period.start < window.end:
                    published.forget(series, period)
        published.save()
    return realise_changes(tx, lost)


def as_events(periods: Sequence[RealisedPeriod], called: Sequence[Realisation]) -> list[PeriodsRealised]:
    """Keeps each period in one event, so that settlement works on it once."""
    every = [*periods, *map(RealisedPeriod.of, called)]
    return [
        PeriodsRealised.of(batch)
        for some in filled(every, lambda period: len(period.series), REALISATIONS_IN_EVENT)
        for batch in chunks(some, PERIODS_IN_EVENT)
    ]
