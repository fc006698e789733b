"""What lies behind one entry: the bid, and the very versions of the readings that it was settled on."""

from typing import NamedTuple

from twosettle.billing.cash import statement_paid_by
from twosettle.billing.models import Statement
from twosettle.billing.queries import require_statement
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled
from twosettle.events.readings import Realisation, meter_series
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.ledger.queries import Entry, EntryFilter, find_entries
from twosettle.processors.metering.queries import Reading, Span, readings_overlapping
from twosettle.registry.auctions import require_auction
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import StoredBid, stored_bids
from twosettle.views.settled import find_steps, periods_of, visible_realisations


class Input(NamedTuple):
    """`readings` is None where they are another's, of which the viewer sees only the sum."""

    realisation: Realisation
    readings: list[Reading] | None


class Evidence(NamedTuple):
    """`before` is the settlement that a correction replaced. Of a day, both have the periods that changed."""

    entry: Entry
    bid: StoredBid | None
    inputs: list[Input]
    before: list[Input]
    later: list[Entry]
    """The entries that have reversed or corrected it."""
    statement: Statement | None = None
    """The one that a cash payment now counts against, or that a tax entry belongs to."""
    is_of_portfolio: bool = False


def require_entry(tx: Transaction, sequence: int, viewer: str | None) -> Entry:
    """Returns the entry, or refuses. Another's entry looks the same as none."""
    found = find_entries(tx, EntryFilter(participant=viewer, after=sequence - 1, limit=1)).entries
    if not found or found[0].sequence != sequence:
        raise Refusal("not_found", f"there is no entry {sequence}")
    return found[0]


def _inputs(tx: Transaction, settled: AuctionSettled | None, whose: str, viewer: str | None) -> list[Input]:
    if settled is None:
        return []
    own = {
        (meter_series(meter), period.realisations[0].start)
        for period in periods_of(settled)
        for meter in period.meters.get(whose, ())
    }
    inputs = []
    for each in visible_realisations(settled, whose):
        if viewer and (each.series, each.start) not in own:
            inputs.append(Input(each, None))
            continue
        stored = readings_overlapping(tx, [each.series], Span(each.start, each.end))[each.series]
        used = set(each.readings)
        inputs.append(Input(each, [reading for reading in stored if reading.id in used]))
    return inputs


def _later_entries(tx: Transaction, entry: Entry) -> list[Entry]:
    reference = f"{entry.part}:{entry.cash or entry.adjustment or entry.statement}"
    wanted = EntryFilter(part=entry.part, participant=entry.participant, after=entry.sequence, limit=1_000)
    found = find_entries(tx, wanted.model_copy(update={"auction": entry.auction or reference})).entries
    return [each for each in found if each.participant == entry.participant]


def find_evidence(tx: Transaction, sequence: int, viewer: str | None) -> Evidence:
    """Gathers what lies behind an entry.

    The auctioneer sees the entry, but not the bidder's bid or meters.
    """
    entry = require_entry(tx, sequence, viewer)
    later = _later_entries(tx, entry)
    if entry.auction is None:
        statement = statement_paid_by(tx, entry.cash) if entry.cash else entry.statement
        return Evidence(
            entry, None, [], [], later, require_statement(tx, statement, None) if statement else None
        )
    if require_auction(tx, entry.auction).mechanism in PORTFOLIOS:
        return Evidence(entry, None, [], [], later, is_of_portfolio=True)
    whose = viewer or entry.participant
    bid = next((each for each in stored_bids(tx, entry.auction, whose) if each.standing), None)
    if entry.part != "real_time":
        return Evidence(entry, bid, [], [], later)
    replaced, settled = find_steps(tx, entry.auction, {entry.version}).get(entry.version, (None, None))
    before = _inputs(tx, replaced, whose, viewer) if entry.correction else []
    return Evidence(entry, bid, _inputs(tx, settled, whose, viewer), before, later)
