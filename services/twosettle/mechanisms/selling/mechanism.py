"""What the two auctions that sell one generator's random output have in common."""

from collections.abc import Mapping
from contextlib import suppress

from twosettle.errors import Refusal
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.interface import BidT, Json, Mechanism, Needs
from twosettle.mechanisms.selling.terms import SellingTermsT


class SellingMechanism(Mechanism[SellingTermsT, BidT]):
    version = 2

    def generator(self, terms: SellingTermsT) -> str:
        return terms.generator

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(meters=(plan["generator"],))

    def valid_variants(
        self, terms: SellingTermsT, bid: BidT, drafts: dict[str, Json]
    ) -> list[tuple[str, BidT]]:
        """`bid` with the fields of each draft in turn, where that is another bid and the terms allow it."""
        variants = []
        for label, fields in drafts.items():
            with suppress(Refusal):
                variant = read_bid(self, terms, bid.model_dump() | fields)
                if variant != bid:
                    variants.append((label, variant))
        return variants


def mwh_text(mwh: float) -> str:
    return f"{mwh:,.6f}".rstrip("0").rstrip(".") + " MWh"
