"""What the ledger holds for one participant in one auction, and why its corrections were made."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.events.auctions import AuctionSettled, Heading
from twosettle.events.fields import Instant
from twosettle.events.readings import Realisation
from twosettle.processors.ledger import tables
from twosettle.reports.auction import find_settlement, visible_realisations
from twosettle.runtime.transaction import Transaction


class Correction(Model):
    """A change to the real-time payment. The payment's lines and total already include it."""

    version: int = Field(description="The settlement that made it.")
    posted_at: Instant
    amount: str
    cause: str


class Posted(NamedTuple):
    """One part. Version 0 means that the ledger does not have it yet."""

    version: int
    micros: int
    entries: list[int]
    corrections: list[Correction]


def _inputs(settled: AuctionSettled, participant: str) -> dict[str, str]:
    def figure(each: Realisation) -> str:
        if each.called_mwh is not None:
            return f"{each.called_mwh[participant]} MWh"
        return f"{each.value} MWh" if each.series.startswith("meter:") else str(each.value)

    return {each.series: figure(each) for each in visible_realisations(settled, participant)}


def _cause(tx: Transaction, auction: str, version: int, participant: str) -> str:
    before, after = (find_settlement(tx, auction, each) for each in (version - 1, version))
    if after and after.state == "waiting":
        return "An input was put in doubt, so the payment was taken back."
    if not before or not after or before.state == "waiting":
        return "The doubt was cleared, so the payment was made again."
    old, new = _inputs(before, participant), _inputs(after, participant)
    changes = [
        f"{series.replace(':', ' ', 1)} went from {old[series]} to {figure}"
        for series, figure in new.items()
        if old.get(series, figure) != figure
    ]
    return f"Revised: {'; '.join(changes)}." if changes else "An input was revised."


def find_posted(tx: Transaction, auction: Heading, part: str, participant: str) -> Posted:
    entry, posting = tables.entries.c, tables.postings.c
    version = tx.scalar(select(posting.version).where(posting.source == auction.id, posting.part == part))
    query = select(tables.entries).where(entry.source == auction.id, entry.part == part)
    is_bidder = participant != auction.auctioneer
    rows = tx.rows(query.where(entry.participant == participant) if is_bidder else query)
    by_version: dict[int, int] = defaultdict(int)
    corrected: dict[int, datetime] = {}
    for row in rows:
        by_version[row.version] += row.amount if row.credit == participant else -row.amount
        if row.correction:
            corrected[row.version] = row.posted_at
    corrections = [
        Correction(
            version=each,
            posted_at=posted_at,
            amount=micros_text(by_version[each]),
            cause=_cause(tx, auction.id, each, participant),
        )
        for each, posted_at in sorted(corrected.items())
    ]
    entries = sorted(row.sequence for row in rows) if is_bidder else []
    return Posted(version or 0, sum(by_version.values()), entries, corrections)
