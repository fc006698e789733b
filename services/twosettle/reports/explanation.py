"""Why one participant got its award and its two payments, in lines that add up to the ledger's entries."""

from fractions import Fraction
from typing import Any, NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.events.auctions import AuctionSettled, BookSealed
from twosettle.mechanisms.interface import Explanation, Json, Line
from twosettle.processors.clearing.result import Result
from twosettle.processors.clearing.tables import awards
from twosettle.processors.intake.books import sealed_book
from twosettle.registry.auctions import require_auction
from twosettle.registry.participants import require_participant
from twosettle.reports.auction import find_settlement
from twosettle.reports.auctions import AuctionSummary, find_summary
from twosettle.reports.lines import UNEXPLAINED, PaymentLine, balanced
from twosettle.reports.posted import Correction, Posted, find_posted
from twosettle.reports.solving import actuals_of, find_plan, solving
from twosettle.reports.volume import traded_micros
from twosettle.reports.what_if import WhatIf, what_if
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

# These are the same for everyone, so that nobody learns from them who has bid.
_TOO_EARLY = {
    "open": "The gate is still open. There is nothing to explain until the auction has cleared.",
    "closed": "The gate has closed, and the book is not sealed yet. Ask again when the auction has cleared.",
    "sealed": "The book is sealed, and has not been cleared yet. Ask again in a moment.",
}


class ExplainedPayment(Model):
    """Positive is paid to the participant."""

    lines: list[PaymentLine] = Field(description="They add up exactly to `total`.")
    total: str = Field(description="The sum of the participant's entries, corrections included.")
    entries: list[int] = Field(description="Their sequences. Not listed for the auctioneer.")


class ExplainedAward(Model):
    """A part that is null has not been settled, or does not apply: `reason` and `notes` say which."""

    auction: AuctionSummary
    participant: str
    reason: str
    award: str | None = Field(None, description="For the auctioneer, all that was traded.")
    day_ahead: ExplainedPayment | None = None
    real_time: ExplainedPayment | None = None
    corrections: list[Correction] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
    what_if: WhatIf | None = None


class _Facts(NamedTuple):
    mechanism_version: int
    book_digest: str
    result: Result
    book: BookSealed
    plan: Json | None
    day_ahead: Posted
    real_time: Posted
    settled: AuctionSettled | None
    """The settlement that the ledger has reached, unless it was taken back."""


def _facts(tx: Transaction, auction: AuctionSummary, participant: str) -> _Facts | str:
    """Or why there is nothing to explain."""
    if auction.state in _TOO_EARLY:
        return _TOO_EARLY[auction.state]
    award = tx.rows(select(awards).where(awards.c.auction == auction.id))[0]
    if award.void_code:
        return f"The auction is void ({award.void_code}), so nothing was awarded or paid."
    result = Result.model_validate_json(award.result)
    if participant not in result.awards and participant != auction.auctioneer:
        return f"{participant} has no bid in this auction's book, so it has no award and no payment."
    book = sealed_book(tx, require_auction(tx, auction.id))
    assert book is not None
    day_ahead, real_time = (
        find_posted(tx, auction, part, participant) for part in ("day_ahead", "real_time")
    )
    settled = find_settlement(tx, auction.id, real_time.version)
    stands = settled if settled and settled.state != "waiting" else None
    return _Facts(
        award.mechanism_version,
        award.book_digest,
        result,
        book,
        find_plan(tx, auction.id),
        day_ahead,
        real_time,
        stands,
    )


def _other_side(amounts: dict[str, str]) -> list[Line]:
    micros = [text_micros(amount) for amount in amounts.values()]
    groups = {"Received from": [m for m in micros if m < 0], "Paid to": [m for m in micros if m > 0]}
    return [
        Line(f"{way} {len(group):,} bidder{'s' * (len(group) != 1)}", Fraction(-sum(group), MICRO))
        for way, group in groups.items()
        if group
    ]


def _as_auctioneer(facts: _Facts) -> Explanation:
    reason = "This is the auctioneer, which makes no bid and takes the other side of every payment."
    real_time = _other_side(facts.settled.real_time) if facts.settled else None
    return Explanation(reason, _other_side(facts.result.day_ahead), real_time)


def _payment(lines: list[Line] | None, posted: Posted) -> ExplainedPayment | None:
    if lines is None or not posted.version:
        return None
    return ExplainedPayment(
        lines=balanced(lines, posted.micros), total=micros_text(posted.micros), entries=posted.entries
    )


def _notes(facts: _Facts, version: int, payments: list[ExplainedPayment | None]) -> list[str]:
    made_by = facts.mechanism_version
    applies = {
        "The ledger has not posted the day-ahead payment yet.": not facts.day_ahead.version,
        "The real-time payment is waiting for readings, prices or calls.": not facts.settled,
        "The real-time payment is provisional: it rests on estimated readings.": (
            facts.settled and facts.settled.state == "provisional"
        ),
        f"Version {made_by} of the mechanism made this award, and version {version} explains it. "
        "The totals are the ledger's; the lines may differ from the reasoning of the time.": (
            version != made_by
        ),
        "The stored bids are no longer those of the book that was cleared. Tell the operator.": (
            facts.book.digest != facts.book_digest
        ),
        "Working the auction out again does not give the amount that the ledger holds.": any(
            line.label == UNEXPLAINED for each in payments if each for line in each.lines
        ),
    }
    return [note for note, holds in applies.items() if holds]


def explain(store: Store, auction: str, participant: str, with_what_if: bool = False) -> ExplainedAward:
    """The caller decides who may ask. The answer names no other participant."""
    with store.read() as tx:
        summary = find_summary(tx, auction)
        if participant != summary.auctioneer:
            require_participant(tx, participant, "participant")
        facts = _facts(tx, summary, participant)
    fields: dict[str, Any] = {"auction": summary, "participant": participant}
    if isinstance(facts, str):
        return ExplainedAward(**fields, reason=facts)
    if participant == summary.auctioneer:
        found, version = _as_auctioneer(facts), facts.mechanism_version
        fields["award"] = micros_text(traded_micros(summary.mechanism, facts.result, facts.plan))
    else:
        fields["award"] = facts.result.awards[participant]
        actuals = actuals_of(facts.plan, facts.settled) if facts.settled and facts.plan is not None else None
        with solving(facts.book) as (mechanism, book):
            found, version = mechanism.explain(book, participant, actuals), mechanism.version
            fields["what_if"] = what_if(mechanism, book, participant) if with_what_if else None
    payments = [_payment(found.day_ahead, facts.day_ahead), _payment(found.real_time, facts.real_time)]
    return ExplainedAward(
        **fields,
        reason=found.award,
        day_ahead=payments[0],
        real_time=payments[1],
        corrections=facts.real_time.corrections,
        notes=_notes(facts, version, payments),
    )
