"""`assignment-vcg` and `assignment-ask` (Tang and Jain, section VI): generators bear their own shortfall."""

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.core.model import NonNegativePrice, PositiveQuantity
from twosettle.errors import Refusal
from twosettle.mechanisms.assignment.stages import Assignment, AssignmentTerms
from twosettle.mechanisms.buying.generator import GeneratorBid, other_forecasts
from twosettle.mechanisms.forecast.distribution import Distribution, floats
from twosettle.mechanisms.forecast.piecewise import Piecewise
from twosettle.mechanisms.interface import Bid, Guide

_SHORTFALL = "The generator buys what is missing at the spot price"
_RISK = "Not in expectation, against buying all of its demand at spot; demand may fall short of the awards"


class AssignmentVcg(Assignment[GeneratorBid]):
    name = "assignment-vcg"
    bid_model = GeneratorBid
    own_cost_label = "The expected cost of your shortfall"
    guide = Guide(
        "Generators: a forecast",
        "A true forecast is a dominant strategy; no expected loss; the least expected cost",
        _SHORTFALL,
        _RISK,
    )

    def supply(self, terms: AssignmentTerms, bid: GeneratorBid) -> Distribution:
        return bid.output()

    def check_bid(self, terms: AssignmentTerms, bid: GeneratorBid) -> None:
        bid.output()

    def alternatives(self, terms: AssignmentTerms, bid: GeneratorBid) -> list[tuple[str, GeneratorBid]]:
        return other_forecasts(bid, bid.output(), bid.capacity_mwh)


class AskBid(Bid):
    ask: NonNegativePrice
    max_mwh: PositiveQuantity
    capacity_mwh: PositiveQuantity | None = None


class AssignmentAsk(Assignment[AskBid]):
    name = "assignment-ask"
    bid_model = AskBid
    own_cost_label = "Your award at your ask"
    guide = Guide(
        "Generators: an ask and a greatest quantity",
        "An efficient Nash equilibrium exists; no bid is dominant; a winner is paid at least its ask",
        _SHORTFALL,
        _RISK,
    )

    def supply(self, terms: AssignmentTerms, bid: AskBid) -> Distribution:
        """An ask costs the same as a plant that makes `max_mwh`, or nothing with a chance of ask / spot."""
        failure = bid.ask / terms.spot_price if bid.ask < terms.spot_price else 1.0
        return Piecewise(floats([0, 0, bid.max_mwh, bid.max_mwh]), floats([0, failure, failure, 1]))

    def check_bid(self, terms: AssignmentTerms, bid: AskBid) -> None:
        if bid.capacity_mwh is not None and bid.max_mwh > bid.capacity_mwh:
            reason = f"{bid.max_mwh:.12g} MWh is above the capacity of {bid.capacity_mwh:.12g} MWh"
            raise Refusal("above_capacity", reason, "max_mwh")

    def alternatives(self, terms: AssignmentTerms, bid: AskBid) -> list[tuple[str, AskBid]]:
        changes = {
            "ask 20% less": {"ask": bid.ask * 0.8},
            "ask 20% more": {"ask": min(bid.ask * 1.2, MAX_PRICE)},
            "offer 20% less": {"max_mwh": bid.max_mwh * 0.8},
            "offer 20% more": {"max_mwh": min(bid.max_mwh * 1.2, bid.capacity_mwh or MAX_MWH)},
        }
        others = ((label, bid.model_copy(update=change)) for label, change in changes.items())
        return [(label, other) for label, other in others if other != bid]


ASSIGNMENT_VCG = AssignmentVcg()
ASSIGNMENT_ASK = AssignmentAsk()
