"""Why one participant got its award and its two payments, in lines that add up to the ledger's entries."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.ledger import FEE_PARTS
from twosettle.mechanisms import PORTFOLIOS
from twosettle.mechanisms.balance_group import is_member_name
from twosettle.mechanisms.interface import Explanation, Line
from twosettle.registry.participants import require_participant
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary, find_summary
from twosettle.views.award_facts import Facts, find_facts, notes_on
from twosettle.views.lines import UNEXPLAINED, PaymentLine, balanced
from twosettle.views.portfolio.explanation import explain_account
from twosettle.views.posted import Correction, Posted, find_posted
from twosettle.views.solving import settled_actuals, solving, summary_of
from twosettle.views.visibility import seen_by
from twosettle.views.what_if import WhatIf, what_if

TOO_FEW_BIDS = (
    "So few others trade that the reasons would give away a bid. An operator or an auditor can see them."
)


class ExplainedPayment(Model):
    """Splits one payment into lines. A positive amount is paid to the participant."""

    lines: list[PaymentLine] = Field(description="They add up exactly to `total`.")
    total: str = Field(description="The sum of the participant's entries, corrections included.")
    entries: list[int] = Field(description="Their sequences. Not listed for the auctioneer.")


class ExplainedAward(Model):
    """Explains an award. A null part is not settled, or does not apply: `reason` and `notes` say which."""

    auction: AuctionSummary
    participant: str
    reason: str
    award: str | None = Field(None, description="For the auctioneer, all that was traded.")
    day_ahead: ExplainedPayment | None = None
    real_time: ExplainedPayment | None = None
    fee: ExplainedPayment | None = Field(None, description="Null where the market charges none.")
    corrections: list[Correction] = Field(default_factory=list)
    early: bool = Field(False, description="It rests on a reading sent before its period ended.")
    notes: list[str] = Field(default_factory=list)
    what_if: WhatIf | None = None

    @property
    def total(self) -> str:
        """Adds up all that the ledger holds for this participant in this auction."""
        parts = (self.day_ahead, self.real_time, self.fee)
        return micros_text(sum(text_micros(each.total) for each in parts if each))


def _other_side(amounts: dict[str, str]) -> list[Line]:
    micros = [text_micros(amount) for amount in amounts.values()]
    groups = {"Received from": [m for m in micros if m < 0], "Paid to": [m for m in micros if m > 0]}
    return [
        Line(
            f"{way} {len(group):,} {'bidder' if len(group) == 1 else 'bidders'}", Fraction(-sum(group), MICRO)
        )
        for way, group in groups.items()
        if group
    ]


def _as_auctioneer(facts: Facts) -> Explanation:
    reason = "This is the auctioneer, which makes no bid and takes the other side of every payment."
    real_time = _other_side(facts.settled.real_time) if facts.settled and facts.is_paid else None
    return Explanation(reason, _other_side(facts.result.day_ahead), real_time)


def _payment(lines: list[Line] | None, posted: Posted) -> ExplainedPayment | None:
    if lines is None or not posted.version:
        return None
    return ExplainedPayment(
        lines=balanced(lines, posted.micros), total=micros_text(posted.micros), entries=posted.entries
    )


def _by_older_rules(facts: Facts) -> str:
    award = facts.result.awards[facts.participant]
    return f"This bid was awarded {award} by rules that have since been corrected."


def _as_posted(facts: Facts, reason: str, label: str) -> Explanation:
    """Give each posted amount as one line."""
    day_ahead, real_time = (
        [Line(label, Fraction(posted.micros, MICRO))] if posted.micros else []
        for posted in (facts.day_ahead, facts.real_time)
    )
    return Explanation(reason, day_ahead, real_time if facts.is_paid else None)


def _payments(found: Explanation, facts: Facts) -> list[ExplainedPayment | None]:
    return [_payment(found.day_ahead, facts.day_ahead), _payment(found.real_time, facts.real_time)]


def _is_unexplained(payments: list[ExplainedPayment | None]) -> bool:
    return any(line.label == UNEXPLAINED for each in payments if each for line in each.lines)


def _as_bidder(facts: Facts, participant: str, with_what_if: bool) -> tuple[Explanation, WhatIf | None]:
    is_older = facts.award.mechanism_version < facts.installed_version
    try:
        with solving(facts.book, facts.plan) as (mechanism, book):
            periods = []
            if facts.settled and facts.plan is not None and facts.is_paid:
                periods = settled_actuals(facts.plan, facts.settled, participant, book.terms)
            found = mechanism.explain_periods(book, participant, periods)
            if is_older and _is_unexplained(_payments(found, facts)):
                found = replace(
                    found, award=f"{_by_older_rules(facts)} By today's it would read: {found.award}"
                )
            return found, what_if(mechanism, book, participant) if with_what_if else None
    except Refusal as refusal:
        if not is_older or refusal.code == "unavailable":
            raise
    return _as_posted(facts, _by_older_rules(facts), "As worked out at the time"), None


def _without_workings(facts: Facts) -> Explanation:
    """Gives the amounts alone, to a bidder to whom the reasons would show a rival's bid."""
    award = facts.result.awards[facts.participant]
    outcome = f"This bid was awarded {award}." if text_micros(award) else "This bid was awarded nothing."
    return _as_posted(facts, f"{outcome} {TOO_FEW_BIDS}", "By the mechanism's rule")


def _fees(auction: AuctionSummary, award: str, on_award: Posted, on_meter: Posted) -> ExplainedPayment | None:
    lines = []
    if on_award.micros:
        quantity, rate = abs(Fraction(award)), Fraction(auction.fee_per_mwh or 0)
        lines.append(Line("The market's fee for an award", -Fraction(auction.fee_fixed or 0)))
        lines.append(
            Line(f"The market's fee on {float(quantity):g} MWh, at {float(rate):g}", -quantity * rate)
        )
    if on_meter.micros:
        fee, rate = Fraction(on_meter.micros, MICRO), Fraction(auction.fee_per_metered_mwh or 1)
        lines.append(Line(f"The market's fee on {float(-fee / rate):g} MWh metered, at {float(rate):g}", fee))
    if not lines:
        return None
    both = Posted(1, on_award.micros + on_meter.micros, sorted(on_award.entries + on_meter.entries), [])
    return _payment([line for line in lines if line.amount], both)


def _in_portfolio(tx: Transaction, auction: AuctionSummary, account: str, for_staff: bool) -> ExplainedAward:
    """Explain an account's period of a portfolio. Its award is what it sold, less what it bought."""
    # Only staff may ask for the house or an outside account by name.
    if account != auction.auctioneer and (is_member_name(account) or not for_staff):
        require_participant(tx, account, "participant")
        if not is_member_name(account):
            return ExplainedAward(auction=auction, participant=account, reason=f"{account} is no member.")
    if isinstance(found := explain_account(tx, auction, account), str):
        return ExplainedAward(auction=auction, participant=account, reason=found)
    return ExplainedAward(
        auction=auction,
        participant=account,
        reason=found.explanation.award,
        award=found.net_sold_mwh,
        day_ahead=_payment(found.explanation.day_ahead, found.day_ahead),
        real_time=_payment(found.explanation.real_time, found.real_time),
        fee=_fees(auction, "0", *(find_posted(tx, auction, part, account) for part in FEE_PARTS)),
        corrections=found.corrections,
        notes=found.notes,
    )


def explain(
    store: Store, auction: str, participant: str, with_what_if: bool = False, *, for_staff: bool = False
) -> ExplainedAward:
    """Explain a participant's award, naming no other. The caller decides who may ask."""
    with store.read() as tx:
        summary = find_summary(tx, auction)
        if summary.mechanism in PORTFOLIOS:
            return _in_portfolio(tx, summary, participant, for_staff)
        if participant != summary.auctioneer:
            require_participant(tx, participant, "participant")
        facts = find_facts(tx, summary, participant)
        fees = [find_posted(tx, summary, part, participant) for part in FEE_PARTS]
    fields: dict[str, Any] = {"auction": summary, "participant": participant}
    if isinstance(facts, str):
        return ExplainedAward(**fields, reason=facts)
    is_what_if_secret = False
    if participant == summary.auctioneer:
        found = _as_auctioneer(facts)
        fields["award"] = micros_text(summary_of(summary.mechanism, facts.result, facts.plan).volume_micros)
    else:
        seen = seen_by(None if for_staff else participant, summary, facts.result, facts.plan)
        is_what_if_secret = not seen.shows_what_if
        if seen.shows_workings:
            found, fields["what_if"] = _as_bidder(facts, participant, with_what_if and seen.shows_what_if)
        else:
            found = _without_workings(facts)
        fields["award"] = facts.result.awards[participant]
    fields["fee"] = _fees(summary, fields["award"], *fees)
    payments = _payments(found, facts)
    notes = notes_on(facts)
    if with_what_if and is_what_if_secret:
        notes.append("There is no what-if, since so few others trade that it would give away a bid.")
    if _is_unexplained(payments):
        notes.append("Working the auction out again does not give the amount that the ledger holds.")
    return ExplainedAward(
        **fields,
        reason=found.award,
        day_ahead=payments[0],
        real_time=payments[1],
        corrections=facts.real_time.corrections,
        early=any(each.early for each in facts.inputs),
        notes=notes,
    )
