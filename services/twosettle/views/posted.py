"""What the ledger holds for one participant in one auction, and why its corrections were made."""

import json
from collections import Counter, defaultdict
from datetime import datetime
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.events.auctions import AuctionSettled, Heading
from twosettle.events.fields import Instant, instant_text
from twosettle.events.ledger import FEE_PARTS
from twosettle.events.readings import Realisation
from twosettle.processors.ledger import queries as ledger
from twosettle.processors.ledger.queries import has_award_fees
from twosettle.processors.settlement.queries import shortened
from twosettle.runtime.transaction import Transaction
from twosettle.views.settled import Step, find_steps, meters_used, visible_realisations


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
    """Returns each input's figure, under the words for it."""

    def name(each: Realisation) -> str:
        series = each.series.replace(":", " ", 1).replace(":", " at ", each.series.startswith("price:"))
        return f"{series} from {instant_text(each.start)}" if settled.periods else series

    def figure(each: Realisation) -> str:
        if each.called_mwh is not None:
            return f"{each.called_mwh[participant]} MWh"
        return f"{each.value} MWh" if each.series.startswith("meter:") else str(each.value)

    return {name(each): figure(each) for each in visible_realisations(settled, participant)}


def is_paid(settled: AuctionSettled, participant: str) -> bool:
    if settled.state != "waiting":
        return True
    return (
        bool(settled.real_time)
        if participant == settled.auction.auctioneer
        else participant in settled.real_time
    )


def _cause(step: Step | None, participant: str) -> str:
    before, after = step or (None, None)
    if before and after and before.run != after.run:
        return f"The operator replaced run {before.run} of the auction with run {after.run}."
    if after and not is_paid(after, participant):
        return "An input was put in doubt, so the payment was taken back."
    if not before or not after or not is_paid(before, participant):
        return "The doubt was cleared, so the payment was made again."
    old, new = _inputs(before, participant), _inputs(after, participant)
    changes = [
        f"{name} went from {old[name]} to {figure}"
        for name, figure in new.items()
        if old.get(name, figure) != figure
    ]
    changes += [f"{name} no longer counts" for name in old if name not in new]
    gained = set(meters_used(after, participant)) - set(meters_used(before, participant))
    changes += [f"meter {meter} now counts" for meter in sorted(gained)]
    return f"Revised: {'; '.join(shortened(changes))}." if changes else "An input was revised."


def find_posted(tx: Transaction, auction: Heading, part: str, participant: str) -> Posted:
    entry, posting = ledger.entries.c, ledger.postings.c
    version = tx.scalar(select(posting.version).where(posting.source == auction.id, posting.part == part))
    query = select(ledger.entries).where(entry.source == auction.id, entry.part == part)
    is_bidder = participant != auction.auctioneer or part in FEE_PARTS
    rows = tx.rows(query.where(entry.participant == participant) if is_bidder else query)
    total = 0
    corrected: dict[tuple[int, datetime], int] = defaultdict(int)
    for row in rows:
        total += (micros := row.amount if row.credit == participant else -row.amount)
        if row.correction and part == "real_time":
            corrected[row.version, row.posted_at] += micros
    steps = find_steps(tx, auction.id, {version for version, _ in corrected})
    corrections = [
        Correction(
            version=each,
            posted_at=posted_at,
            amount=micros_text(micros),
            cause=_cause(steps.get(each), participant),
        )
        for (each, posted_at), micros in sorted(corrected.items())
    ]
    entries = sorted(row.sequence for row in rows) if is_bidder else []
    return Posted(version or 0, total, entries, corrections)


def posted_fees(tx: Transaction, auction: Heading) -> dict[str, str]:
    """Gives each participant's fees as the ledger has them, which is negative, since it pays."""
    if not (has_award_fees(auction) or auction.fee_per_metered_mwh):
        return {}
    posting, fees = ledger.postings.c, Counter[str]()
    for row in tx.rows(
        select(posting.amounts).where(posting.source == auction.id, posting.part.in_(FEE_PARTS))
    ):
        fees.update({name: text_micros(fee) for name, fee in json.loads(row.amounts).items()})
    return {name: micros_text(micros) for name, micros in fees.items()}


def fee_of(fees: dict[str, str], whose: str | None) -> int:
    """Gives one participant's fee in millionths, or for None that of all bidders together."""
    return sum(text_micros(fee) for name, fee in fees.items() if whose in (None, name))
