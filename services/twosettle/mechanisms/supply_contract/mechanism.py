"""The two contract auctions as the platform sees them."""

import math
from collections.abc import Callable

from twosettle.mechanisms.buying.bids import NEGLIGIBLE, TIE, GeneratorBid
from twosettle.mechanisms.buying.mechanism import Selection, WorthMechanism
from twosettle.mechanisms.buying.payments import Payment, penalty_form
from twosettle.mechanisms.forecast import Distribution
from twosettle.mechanisms.forecast.kinds import point_count
from twosettle.mechanisms.interface import Book, Guide, Json, Size
from twosettle.mechanisms.supply_contract.terms import ContractTerms, PenaltyContractTerms
from twosettle.mechanisms.supply_contract.worth import Worth

_Book = Book[ContractTerms, GeneratorBid]


def _payment(terms: ContractTerms, rival: float, full: float) -> Payment:
    if isinstance(terms, PenaltyContractTerms):
        return penalty_form(rival, full, terms.penalty_cap, terms.worth.amount[0] if terms.worth else 0.0)
    return Payment(rival, full)


def _ranked(book: _Book, scores: dict[str, float]) -> list[str]:
    """Rank the bidders that add something, the best first. Tied scores go in the order of the draw."""
    level = float("inf")
    places = {}
    for participant in sorted(scores, key=scores.__getitem__, reverse=True):
        if scores[participant] > NEGLIGIBLE:
            level = scores[participant] if scores[participant] < level * (1 - TIE) else level
            places[participant] = (-level, book.draw(participant))
    return sorted(places, key=places.__getitem__)


class SupplyContract(WorthMechanism[ContractTerms, GeneratorBid]):
    bid_model = GeneratorBid
    hidden_fields = ("worth", "salt")

    def __init__(self, name: str, terms_model: type[ContractTerms], guide: Guide) -> None:
        self.name, self.terms_model, self.guide = name, terms_model, guide

    def size(self, terms: ContractTerms, bid: GeneratorBid) -> Size:
        """Measure a bid at the contract's price. A curve's amounts are bounded with the terms."""
        amount = (terms.price or 0.0) * min(bid.capacity_mwh, terms.demand_mwh or math.inf)
        return Size(bid.capacity_mwh, amount, point_count(bid.forecast))

    def select(self, book: _Book) -> Selection:
        worth = book.terms.revealed_worth()
        scores = {bid.participant: worth.expected(bid.output()) for bid in book.bids}
        ranked = _ranked(book, scores)
        winners = set(ranked[: book.terms.winners])
        rival = max((scores[loser] for loser in ranked[book.terms.winners :]), default=0.0)
        payments = {
            bid.participant: _payment(
                book.terms, min(rival, scores[bid.participant]), worth.at(bid.capacity_mwh)
            )
            for bid in book.bids
            if bid.participant in winners
        }
        return Selection(sum((scores[winner] for winner in payments), 0.0), payments, worth.json, {})

    def metered_worth(self, valuation: Json) -> Callable[[str, float], float]:
        worth = Worth(**valuation)
        return lambda _participant, mwh: worth.at(mwh)

    def expected_worth(self, valuation: Json, participant: str, output: Distribution) -> float:
        return Worth(**valuation).expected(output)

    def describe(self, book: _Book, selection: Selection, bid: GeneratorBid) -> str:
        score = self.expected_worth(selection.valuation, bid.participant, bid.output())
        opening = f"Your forecast has an expected worth of {score:,.2f}"
        if payment := selection.payments.get(bid.participant):
            return (
                f"{opening}, and won a contract for your capacity of {bid.capacity_mwh:g} MWh. "
                f"Without you, that place would have been worth {payment.rival:,.2f}."
            )
        if score <= NEGLIGIBLE:
            return f"{opening}, which adds nothing, so it won no contract."
        return f"{opening}. Every contract went to a forecast worth more, or to an equal one by the draw."

    def worst_payment(self, terms: ContractTerms, bid: GeneratorBid) -> float | None:
        """Bound the net loss, factor × (rival − got). A winner's rival is at most its own score."""
        cap = terms.penalty_cap if isinstance(terms, PenaltyContractTerms) else 1.0
        if terms.worth_hash is not None:
            return None if cap is None or terms.worth_cap is None else cap * terms.worth_cap
        worth = terms.revealed_worth()
        score = worth.expected(bid.output())
        if score <= NEGLIGIBLE:
            return 0.0
        # A forecast of certain full worth leaves no room between the rival and `full`: only a cap bounds λ.
        factor = _payment(terms, score, worth.at(bid.capacity_mwh)).factor or cap
        return None if factor is None else factor * max(score - worth.least(bid.capacity_mwh), 0.0)


_BIDS = "Generators: a forecast"
_GUARANTEE = "A true forecast is a dominant strategy; no expected loss; the best expected worths win"

CONTRACT_VCG = SupplyContract(
    "contract-vcg",
    ContractTerms,
    Guide(
        _BIDS,
        _GUARANTEE,
        "The buyer goes without; the generator is paid for what it makes, after a fee",
        "None: it keeps the fee, and pays only what the output is worth",
    ),
)
CONTRACT_PENALTY = SupplyContract(
    "contract-penalty",
    PenaltyContractTerms,
    Guide(
        _BIDS,
        _GUARANTEE,
        "The generator is paid for its capacity, and pays a penalty on what is missing",
        "It never pays more than the output is worth, but it pays in advance",
    ),
)
