"""Works out a rerun before it is ordered, so that one that would fail is refused and nothing is undone."""

import json
from typing import NamedTuple

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionCleared, BookSealed
from twosettle.mechanisms.interface import Json
from twosettle.processors.clearing.queries import clear_book
from twosettle.processors.intake.queries import (
    BookText,
    Claim,
    Overlaps,
    awarded_to,
    book_text,
    with_capacity,
)
from twosettle.registry.auctions import Auction, generator_of
from twosettle.registry.participants import find_participants
from twosettle.registry.runs import terms_of_run
from twosettle.registry.terms import count_periods, read_rules
from twosettle.runtime.transaction import Transaction
from twosettle.views.solving import solving


class Rerun(NamedTuple):
    """The same book twice: to be published, and to be tried here."""

    text: BookText
    book: BookSealed


def all_changes(tx: Transaction, auction: Auction, terms: Json) -> Json:
    """Lays these terms over those of the earlier runs. A forecast gets its capacity as at intake."""
    changes = terms_of_run(tx, auction.id, auction.run) | terms
    if isinstance(terms.get("forecast"), dict) and (name := generator_of(tx, auction)):
        generator = find_participants(tx, [name])[name]
        changes["forecast"] = with_capacity(
            terms["forecast"], json.loads(auction.terms) | changes, generator, auction
        )
    return changes


def draft_rerun(tx: Transaction, auction: Auction, changes: Json) -> Rerun:
    text = book_text(tx, auction, auction.run + 1, changes)
    if text is None:
        advice = (
            "try again in a moment" if auction.closed_at else "`twosettle auction amend` changes its terms"
        )
        raise Refusal("conflict", f"the book of {auction.id} is not sealed yet: {advice}")
    try:
        if read_rules(tx, auction, text.terms).generator != generator_of(tx, auction):
            raise Refusal(
                "conflict", "the bids were for that generator's output, so it cannot change", "generator"
            )
        given = text.terms if "periods" not in changes else {"periods": changes["periods"]}
        if count_periods(auction, given) != count_periods(auction, json.loads(auction.terms)):
            raise Refusal("conflict", "the bids were for those periods, so they cannot change", "hours")
    except Refusal as refusal:
        raise refusal.under("terms") from None
    return Rerun(text, text.opened(tx))


def try_rerun(rerun: Rerun) -> AuctionCleared:
    """Clears the book, and refuses if it would be void. Hold no transaction meanwhile."""
    with solving(rerun.book.model_copy(update={"bids": []})):
        try:
            return clear_book(rerun.book)[1]
        except Refusal as refusal:
            field = refusal.field.removeprefix("auction").removeprefix(".")
            raise Refusal(refusal.code, f"{refusal.reason}, so the rerun would be void", field).under(
                "terms"
            ) from None


def check_meters_are_free(tx: Transaction, auction: Auction, cleared: AuctionCleared) -> None:
    """While the auction was void, or a bid lost, another market may have taken the meters."""
    mechanism, holders = mechanisms.find(auction.mechanism), awarded_to(tx, [auction.id]).get(auction.id)
    metered = {
        *mechanism.needs(json.loads(cleared.plan), None).meters,
        *filter(None, [generator_of(tx, auction)]),
    }
    claims = [Claim(auction, name) for name in sorted(metered - (holders or set()))]
    overlaps = Overlaps(tx, claims)
    for claim in claims:
        if refusal := overlaps.refusal(*claim):
            raise refusal
