"""Checks a rerun's winners as intake checks a bid, since a rerun can make a loser pay."""

from contextlib import suppress

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionCleared, BookSealed
from twosettle.mechanisms.book import read_bid
from twosettle.processors.intake.checks import worst_micros
from twosettle.processors.intake.credit import Credit, with_limits
from twosettle.processors.intake.postings import Account, awarded_to, posted_in
from twosettle.processors.intake.tables import bids, is_highest
from twosettle.registry.participants import Registration, Suspensions, find_participants
from twosettle.registry.terms import Rules
from twosettle.runtime.transaction import Transaction


def _worst_cases(book: BookSealed, names: set[str]) -> dict[str, int | None]:
    """Works out what each of these bids could cost under the rerun's terms."""
    mechanism = mechanisms.find(book.auction.mechanism)
    rules = Rules(mechanism, mechanism.terms_model.parse(book.terms))
    worst = {}
    for bid in book.bids:
        if bid["participant"] in names:
            with suppress(Refusal):
                worst[bid["participant"]] = worst_micros(
                    rules, book.auction, read_bid(mechanism, rules.terms, bid)
                )
    return worst


def _over_limit(
    tx: Transaction, book: BookSealed, cleared: AuctionCleared, winners: dict[str, Registration]
) -> dict[str, Refusal]:
    auction, limited = book.auction, with_limits(winners.values())
    if not limited:
        return {}
    credit, posted = Credit(tx, limited), posted_in(tx, auction.id)
    involved = awarded_to(tx, [auction.id]).get(auction.id) or set()
    query = select(bids.c.participant, bids.c.worst_payment).where(
        bids.c.auction == auction.id, is_highest(bids)
    )
    checked = {row.participant: row.worst_payment for row in tx.rows_in(query, bids.c.participant, limited)}
    found = {}
    for name, worst in _worst_cases(book, limited).items():
        account, limit = Account(name, auction.currency), winners[name].credit_limit or 0
        day_ahead = -text_micros(cleared.day_ahead[name])
        paid = -sum(part[name] for part in posted.values())
        held = credit.held_for(account, auction.id)
        if name in involved and worst == checked[name]:
            # The same worst case passed the credit check, so only a higher day-ahead payment is new.
            needed = paid + max(held, day_ahead + posted["day_ahead"][name])
        else:
            needed = max(day_ahead, worst or 0)
        debt, exposure = credit.position(account)
        in_use = debt + (exposure or 0) - paid - held + needed
        if needed > paid + held and (in_use > limit or exposure is None):
            reason = (
                f"{name} could owe {micros_text(in_use)} {auction.currency}, "
                f"and its credit limit is {micros_text(limit)}"
            )
            found[name] = Refusal("credit_limit", reason)
    return found


def unfit_winners(tx: Transaction, book: BookSealed, cleared: AuctionCleared) -> dict[str, Refusal]:
    """Finds the winners of a proposed award who are suspended, or whom it would take past their credit limit.

    `cleared` is the award that `book` gives. Call this before the rerun is ordered. It writes nothing.
    """
    names = {
        name
        for name, mwh in cleared.awards.items()
        if text_micros(mwh) or text_micros(cleared.day_ahead[name])
    }
    suspended = Suspensions(tx, tx.now()).everyone_at(tx.now())
    found = _over_limit(tx, book, cleared, find_participants(tx, names))
    found |= {name: refusal for name, refusal in suspended.items() if name in names}
    return dict(sorted(found.items()))
