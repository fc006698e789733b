"""Turns plain JSON into a checked `Book`, the same way for a case file and for a running market."""

from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from operator import attrgetter

from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.interface import BidT, Book, Json, Mechanism, TermsT


def read_bid(mechanism: Mechanism[TermsT, BidT], terms: TermsT, data: object) -> BidT:
    """Check one bid against its model, the mechanism's rules and the terms' bounds."""
    bid = mechanism.bid_model.parse(data)
    if bid.participant == mechanism.generator(terms):
        raise Refusal("own_auction", "the generator cannot bid for its own output", "participant")
    mechanism.check_bid(terms, bid)
    if isinstance(terms, BoundedTerms):
        terms.check_size(mechanism.size(terms, bid))
    return bid


def valid_variants(
    mechanism: Mechanism[TermsT, BidT], terms: TermsT, bid: BidT, drafts: Mapping[str, Json]
) -> list[tuple[str, BidT]]:
    """Lay each draft's fields over `bid`, and keep the results that differ from it and are valid."""
    variants = []
    for label, fields in drafts.items():
        with suppress(Refusal):
            variants.append((label, read_bid(mechanism, terms, dict(bid) | fields)))
    return [(label, variant) for label, variant in variants if variant != bid]


def read_book(
    mechanism: Mechanism[TermsT, BidT], auction: str, terms_data: object, bids_data: Iterable[object]
) -> Book[TermsT, BidT]:
    """Check the terms and every bid. The first bad bid refuses the whole book."""
    terms = mechanism.terms_model.parse(terms_data, "auction")
    bids_data = list(bids_data)
    if checked := mechanism.read_bids(terms, bids_data):
        return Book(auction, terms, checked)
    bids: dict[str, BidT] = {}
    for index, data in enumerate(bids_data):
        try:
            bid = read_bid(mechanism, terms, data)
            if bids.setdefault(bid.participant, bid) is not bid:
                raise Refusal("repeated_participant", f"{bid.participant!r} is listed twice", "participant")
        except Refusal as refusal:
            raise refusal.under(f"bids[{index}]") from None
    return Book(auction, terms, sorted(bids.values(), key=attrgetter("participant")))


def kept_book(
    mechanism: Mechanism[TermsT, BidT],
    auction: str,
    terms_data: object,
    bids_data: Iterable[Json],
    set_aside: Container[str] = (),
) -> Book[TermsT, BidT]:
    """Read the book of a stored award. Its bids are not checked again, since the bounds may be newer."""
    terms = mechanism.terms_model.parse(terms_data, "auction")
    kept = [data for data in bids_data if data["participant"] not in set_aside]
    bids = mechanism.read_bids(terms, kept)
    return Book(
        auction, terms, bids or sorted(map(mechanism.bid_model.parse, kept), key=attrgetter("participant"))
    )
