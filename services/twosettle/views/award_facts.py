"""What the store holds of one participant's award, and what a reader of its explanation should know."""

from typing import NamedTuple

from twosettle import mechanisms
from twosettle.events.auctions import CANCELLED, AuctionSettled, BookSealed
from twosettle.events.readings import Realisation
from twosettle.mechanisms.interface import Json
from twosettle.processors.clearing.queries import Result, StoredAward, find_award
from twosettle.processors.intake.queries import find_set_aside
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary
from twosettle.views.posted import Posted, find_posted, is_paid
from twosettle.views.settled import find_settlement, periods_of, visible_realisations
from twosettle.views.solving import awarded_book, find_plan

# These are the same for everyone, so that nobody learns from them who has bid.
_TOO_EARLY = {
    "open": "The gate is still open. There is nothing to explain until the auction has cleared.",
    "closed": "The gate has closed, and the book is not sealed yet. Ask again when the auction has cleared.",
    "sealed": "The book is sealed, and has not been cleared yet. Ask again in a moment.",
}


class Facts(NamedTuple):
    participant: str
    award: StoredAward
    result: Result
    book: BookSealed
    plan: Json | None
    day_ahead: Posted
    real_time: Posted
    settled: AuctionSettled | None
    """The settlement of this run that the ledger has reached."""

    @property
    def is_paid(self) -> bool:
        return self.settled is not None and is_paid(self.settled, self.participant)

    @property
    def inputs(self) -> list[Realisation]:
        return visible_realisations(self.settled, self.participant) if self.settled and self.is_paid else []

    @property
    def installed_version(self) -> int:
        return mechanisms.find(self.book.auction.mechanism).version


def find_facts(tx: Transaction, auction: AuctionSummary, participant: str) -> Facts | str:
    """Gather what is stored of a participant's award, or say why there is nothing to explain."""
    if auction.state in _TOO_EARLY or not (award := find_award(tx, auction.id)):
        return _TOO_EARLY.get(auction.state, _TOO_EARLY["sealed"])
    undone = " Whatever an earlier run had posted is reversed." if award.run > 1 else ""
    if award.void_code == CANCELLED:
        return "The operator cancelled the auction. Whatever had been posted is reversed."
    if award.result is None:
        return f"The auction is void ({award.void_code}), so nothing was awarded or paid.{undone}"
    if why := award.set_aside_bids.get(participant):
        where = f"{why.field}: " if why.field else ""
        return (
            f"The bid of {participant} was set aside ({why.code}), and the auction cleared without it, "
            f"so it has no award and no payment.{undone} The cause: {where}{why.reason}"
        )
    result = Result.model_validate_json(award.result)
    if participant not in result.awards and participant != auction.auctioneer:
        if why := find_set_aside(tx, auction.id).get(participant):
            return f"This bid was set aside at the gate, so it has no award and no payment: {why.reason}."
        return f"{participant} has no bid in this auction's book, so it has no award and no payment."
    day_ahead, real_time = (
        find_posted(tx, auction, part, participant) for part in ("day_ahead", "real_time")
    )
    if day_ahead.version and day_ahead.version < award.run:
        return "The auction was cleared again, and the ledger has not caught up. Ask again in a moment."
    settled = find_settlement(tx, auction.id, real_time.version)
    current = settled if settled and settled.run == award.run else None
    book, plan = awarded_book(tx, award), find_plan(tx, auction.id)
    return Facts(participant, award, result, book, plan, day_ahead, real_time, current)


def notes_on(facts: Facts) -> list[str]:
    """List what a reader of the explanation should know of the state of the payments."""
    made_by, installed, settled = facts.award.mechanism_version, facts.installed_version, facts.settled
    states = {period.state for period in periods_of(settled)} if settled and facts.is_paid else set()
    notes = []
    if not facts.day_ahead.version:
        notes.append("The ledger has not posted the day-ahead payment yet.")
    if not facts.is_paid:
        notes.append("The real-time payment is waiting for readings, prices or calls.")
    elif settled and settled.periods and settled.state == "waiting":
        notes.append(
            "The real-time payment covers the periods settled so far. Some still wait for readings or prices."
        )
    if "provisional" in states or any(each.quality == "estimated" for each in facts.inputs):
        notes.append("The real-time payment is provisional: it rests on estimated readings.")
    if facts.award.run > 1:
        notes.append(
            f"The operator cleared the book again. This is run {facts.award.run}, and the totals include "
            "the differences from earlier runs."
        )
    if installed != made_by:
        notes.append(
            f"Version {made_by} of the mechanism made this award, and version {installed} explains it. "
            "The totals are the ledger's; the lines may differ from the reasoning of the time."
        )
    if facts.book.digest != facts.award.book_digest:
        notes.append("The stored bids are no longer those of the book that was cleared. Tell the operator.")
    return notes
