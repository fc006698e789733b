"""What a reserve bidder is told: why it was paid that, and what other bids would have brought."""

import math
from contextlib import suppress

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Line
from twosettle.mechanisms.reserve.bids import ReserveBid, check_offers
from twosettle.mechanisms.reserve.clearing import Clearing
from twosettle.mechanisms.reserve.problem import Take
from twosettle.mechanisms.reserve.terms import Pricing, ReserveTerms


def award_story(clearing: Clearing, participant: str) -> str:
    takes = clearing.takes.get(participant)
    if not takes:
        return (
            "None of these offers was taken: none would have lowered the expected cost of the reserve. "
            "Equally cheap awards go by the draw."
        )
    sold = " and ".join(f"{take.mw:.12g} MW of {take.offer.product}" for take in takes)
    story = f"The cheapest way to meet the requirements takes {sold} from this bid."
    if clearing.problem.pivotal({participant}):
        story += " The supplier is pivotal: without it some reserve would be missing, at the shortage price."
    return story


def day_ahead_lines(clearing: Clearing, participant: str, pricing: Pricing) -> list[Line]:
    takes = clearing.takes.get(participant, [])
    lines = [Line(f"{take.mw:.12g} MW of {take.offer.product}, as offered", take.cost) for take in takes]
    if takes and pricing != "pay-as-bid":
        saving = clearing.vcg_gains[participant]
        lines.append(Line("What the reserve would cost without this bid, less what it costs with it", saving))
        if cut := clearing.gains(pricing)[participant] - saving:
            lines.append(
                Line("Less its share of what a set of winners would gain beyond their joint saving", cut)
            )
    return lines


def other_bids(terms: ReserveTerms, bid: ReserveBid) -> list[tuple[str, ReserveBid]]:
    offers = [offer.model_dump() for offer in bid.offers]
    changes = {
        f"Costs {abs(percent)}% {'higher' if percent > 0 else 'lower'}": [
            {**offer, "cost": offer["cost"] + abs(offer["cost"]) * percent / 100} for offer in offers
        ]
        for percent in (-20, 10, 25, 50)
    }
    changes["Without the largest offer of each group"] = [
        offer.model_dump() for group in bid.groups() for offer in group[:-1]
    ]
    found = []
    for label, changed in changes.items():
        with suppress(Refusal):
            other = ReserveBid.parse({"participant": bid.participant, "offers": changed})
            check_offers(terms, other)
            if other != bid:
                found.append((label, other))
    return found


def true_cost(truth: ReserveBid, takes: list[Take], shortage_price: float) -> float:
    """Return what `takes` cost a supplier whose real offers are `truth`. Other MW cost the shortage price."""
    costs = []
    for take in takes:
        able = [
            offer
            for offer in truth.offers
            if (offer.product, offer.group) == (take.offer.product, take.offer.group) and offer.mw >= take.mw
        ]
        # The offer that was taken is the one delivered, even where a larger one is cheaper.
        same = [offer for offer in able if (offer.mw, offer.min_mw) == (take.offer.mw, take.offer.min_mw)]
        parts = [
            Take(take.owner, offer, max(take.mw, offer.mw if offer.min_mw is None else offer.min_mw))
            for offer in same or able
        ]
        costs.append(min((part.cost for part in parts), default=take.mw * shortage_price))
    return math.fsum(costs)
