"""Clears and settles again from the stored bids and readings, and compares with the ledger."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle import mechanisms
from twosettle.audit.clearing_ahead import AuditedAuction, ClearingAhead
from twosettle.audit.portfolios import PortfolioAudit, by_day
from twosettle.audit.record import check_record
from twosettle.audit.resettling import is_catching_up, settle_now
from twosettle.audit.transfers import fee_findings
from twosettle.core.model import Model
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import AuctionCleared, Heading
from twosettle.processors.clearing.queries import StoredAward
from twosettle.processors.ledger.queries import entries, fees_due
from twosettle.processors.metering.queries import unfounded_states
from twosettle.processors.settlement.queries import find_cleared, waits_since_an_older_release
from twosettle.registry.auctions import find_auctions, heading_of
from twosettle.runtime.spare_cores import Offer
from twosettle.runtime.transaction import AnyRow, Transaction
from twosettle.views.auctions import AuctionFilter, list_auctions

PARTS = ("day_ahead", "real_time")


class Finding(Model):
    source: str
    finding: str


class AuditPage(Model):
    checked: int
    in_progress: int = Field(
        description="Auctions passed over, because a processor is still at work on them."
    )
    taken_as_stored: int = Field(
        0,
        exclude_if=lambda count: not count,
        description="Of those checked: awards of an older mechanism, whose books would now clear otherwise.",
    )
    findings: list[Finding] = Field(description="Empty where the ledger agrees.")
    next: str | None


class _Verdict(NamedTuple):
    findings: list[str]
    is_taken_as_stored: bool = False


def _entries_of(tx: Transaction, auctions: Iterable[str]) -> dict[str, list[AnyRow]]:
    found = defaultdict(list)
    columns = entries.c["source", "sequence", "part", "participant", "debit", "credit", "amount", "currency"]
    for entry in tx.rows_in(select(*columns), entries.c.source, auctions):
        found[entry.source].append(entry)
    return found


def _differences(
    auction: Heading, stored: Sequence[AnyRow], due: Mapping[str, Mapping[str, str]]
) -> Iterator[str]:
    """Yields each way in which an auction's entries differ from `due`, which is by part and participant."""
    posted: Counter[tuple[str, str]] = Counter()
    for entry in (each for each in stored if each.part in PARTS):
        sides = {entry.participant, auction.auctioneer}
        if {entry.debit, entry.credit} != sides or entry.currency != auction.currency:
            between = f"{entry.participant} and {auction.auctioneer}"
            yield f"entry {entry.sequence} is not between {between} in {auction.currency}"
        sign = 1 if entry.credit == entry.participant else -1
        posted[entry.part, entry.participant] += sign * entry.amount
    expected = {
        (part, name): text_micros(amount) for part in PARTS for name, amount in due.get(part, {}).items()
    }
    for part, name in sorted(posted.keys() | expected.keys()):
        if posted[part, name] != expected.get((part, name), 0):
            found, wanted = micros_text(posted[part, name]), micros_text(expected.get((part, name), 0))
            yield f"{name}, {part}: the ledger has {found}, and working it again gives {wanted}"
    yield from fee_findings(auction, stored, due)


def _against_ledger(tx: Transaction, auction: Heading, cleared: AuctionCleared | None) -> list[str]:
    due = {}
    if cleared:
        due = {"day_ahead": cleared.day_ahead, "fee": fees_due(cleared)}
        if not waits_since_an_older_release(tx, auction.id):
            due |= settle_now(tx, cleared)
    return list(_differences(auction, _entries_of(tx, [auction.id])[auction.id], due))


def _cleared_again(
    tx: Transaction, auction: Heading, award: StoredAward, clearing: Offer[AuctionCleared]
) -> list[str]:
    try:
        cleared = clearing.answer()
    except Refusal as refusal:
        return [printable(f"it no longer clears: {refusal}")]
    was, now = award.set_aside_bids.keys(), cleared.set_aside.keys()
    findings = [f"the bid of {name} was set aside, and working it again keeps it" for name in was - now]
    findings += [f"the bid of {name} was kept, and working it again sets it aside" for name in now - was]
    return sorted(findings) + _against_ledger(tx, auction, cleared)


def _audit(tx: Transaction, audited: AuditedAuction) -> _Verdict:
    registered, award, book, clearing = audited
    auction = heading_of(registered)
    # A cancellation may come before the book, and then has no digest.
    if award is None or (award.void_code and not award.book_digest):
        return _Verdict(_against_ledger(tx, auction, None))
    if book is None:
        return _Verdict(["its sealed book is missing", *_against_ledger(tx, auction, None)])
    edited = ["the stored bids or terms are not those that cleared"] * (book.digest != award.book_digest)
    if clearing is None:
        return _Verdict(edited + _against_ledger(tx, auction, None))
    findings = _cleared_again(tx, auction, award, clearing)
    made_by, installed = award.mechanism_version, mechanisms.find(auction.mechanism).version
    stored = find_cleared(tx, auction.id) if findings and made_by < installed else None
    if is_taken := stored is not None and stored.mechanism_version == made_by:
        findings = _against_ledger(tx, auction, stored)
    if findings and made_by != installed:
        findings.append(f"version {made_by} of {auction.mechanism} made the award; this is {installed}")
    return _Verdict(edited + findings, is_taken)


def _audit_periods(tx: Transaction, periods: Iterable[str]) -> Iterator[tuple[str, _Verdict]]:
    """Audits portfolios' periods a day at a time, and passes over those on which settlement is behind."""
    portfolios = PortfolioAudit(tx)
    for day in by_day(find_auctions(tx, periods).values()):
        stored = _entries_of(tx, (period.id for period in day))
        findings = {
            period.id: list(_differences(heading_of(period), stored[period.id], due))
            for period, due in zip(day, portfolios.due(day), strict=True)
        }
        behind = portfolios.catching_up(day) if any(findings.values()) else set()
        yield from ((name, _Verdict(own)) for name, own in findings.items() if not (own and name in behind))


def audit(tx: Transaction, wanted: AuctionFilter) -> AuditPage:
    page = list_auctions(tx, wanted)
    posted = [auction for auction in page.auctions if auction.state != "cleared"]
    periods = {each.id for each in posted if each.mechanism in mechanisms.PORTFOLIOS}
    with closing(ClearingAhead(tx, [each.id for each in posted if each.id not in periods])) as auctions:
        # Spare cores can clear the first books while the signatures are checked.
        auctions.read_ahead()
        of_record = [] if wanted.after else [*check_record(tx, wanted), *unfounded_states(tx)]
        verdicts = dict(_audit_periods(tx, periods))
        for audited in auctions:
            verdict = _audit(tx, audited)
            if not (verdict.findings and is_catching_up(tx, heading_of(audited.registered))):
                verdicts[audited.registered.id] = verdict
    found = [(each.id, text) for each in posted if each.id in verdicts for text in verdicts[each.id].findings]
    return AuditPage(
        checked=len(verdicts),
        in_progress=len(page.auctions) - len(verdicts),
        taken_as_stored=sum(each.is_taken_as_stored for each in verdicts.values()),
        findings=[Finding(source=source, finding=finding) for source, finding in found + of_record],
        next=page.next,
    )
