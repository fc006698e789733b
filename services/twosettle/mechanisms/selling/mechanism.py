"""What the two auctions that sell one generator's random output have in common."""

from collections.abc import Mapping

from twosettle.mechanisms.interface import BidT, Json, Mechanism, Needs
from twosettle.mechanisms.selling.terms import SellingTermsT

WARM_UP_TERMS = {"generator": "farm", "lot_mwh": 1, "forecast": {"kind": "samples", "mwh": [1, 10, 20, 20]}}


class SellingMechanism(Mechanism[SellingTermsT, BidT]):
    version = 3
    price_kinds = ()
    takes_calls = False

    def generator(self, terms: SellingTermsT) -> str:
        return terms.generator

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(meters=(plan["generator"],))


def mwh_text(mwh: float) -> str:
    return f"{mwh:,.6f}".rstrip("0").rstrip(".") + " MWh"
