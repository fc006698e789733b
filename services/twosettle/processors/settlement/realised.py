"""Keeps what metering has published for each period.

Each arrival is a row of its own, with all the series that came together. So storing one costs the same
whether a month comes period by period or meter by meter.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import delete, select

from twosettle.events.readings import Realisations, Realised, RealisedPeriod
from twosettle.processors.settlement.tables import realised
from twosettle.runtime.transaction import Transaction, chunks

MERGED_EVERY = 8
"""A period's rows are merged whenever a series' sequence is a multiple of this, so few old values remain."""
_BODY = TypeAdapter(dict[str, Realised])
Period = tuple[datetime, datetime]


def _highest(tx: Transaction, starts: Iterable[datetime]) -> dict[Period, dict[str, Realised]]:
    known: dict[Period, dict[str, Realised]] = defaultdict(dict)
    query = select(realised.c.start, realised.c.end, realised.c.body)
    for start, end, body in tx.keeping_locks(tx.rows_in(query, realised.c.start, starts)):
        period = known[start, end]
        for series, each in _BODY.validate_json(body).items():
            if series not in period or each.sequence > period[series].sequence:
                period[series] = each
    return known


class _Known(dict[Period, Realisations]):
    def __missing__(self, period: Period) -> Realisations:
        return Realisations(*period, {})


def known_realisations(tx: Transaction, starts: Iterable[datetime]) -> Mapping[Period, Realisations]:
    """Finds all that is known of the periods with these starts. Any other period has no realisation."""
    return _Known({period: Realisations(*period, light) for period, light in _highest(tx, starts).items()})


def _add(tx: Transaction, periods: Iterable[tuple[Period, dict[str, Realised]]]) -> None:
    rows = []
    for (start, end), series in periods:
        body = _BODY.dump_json(series)
        digest = hashlib.sha256(body).hexdigest()[:20]
        rows.append({"start": start, "end": end, "digest": digest, "body": body.decode()})
    tx.upsert(realised, rows, keep_first=True)


def keep_realised(tx: Transaction, arrived: Sequence[RealisedPeriod]) -> None:
    """Stores what has arrived, however often it comes. Hold the locks on the periods' starts."""
    _add(tx, (((each.start, each.end), each.series) for each in arrived))
    revised = {
        each.start
        for each in arrived
        if any(one.sequence % MERGED_EVERY == 0 for one in each.series.values())
    }
    for starts in chunks(sorted(revised), 100):
        known = _highest(tx, starts)
        tx.write(delete(realised).where(tx.among(realised.c.start, starts)))
        _add(tx, known.items())
