"""A supply contract's terms: a price, an open worth curve, or the hash of a hidden one."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import NonNegativePrice, PositiveQuantity, fault, number
from twosettle.errors import Refusal
from twosettle.mechanisms.bounds import BoundedTerms
from twosettle.mechanisms.buying.payments import PenaltyCap
from twosettle.mechanisms.supply_contract.worth import Salt, Worth, WorthCurve, worth_hash


class ContractTerms(BoundedTerms):
    price: NonNegativePrice | None = None
    demand_mwh: PositiveQuantity | None = None
    winners: Annotated[int, Field(strict=True, ge=1, le=1_000_000)] = 1
    worth: WorthCurve | None = None
    worth_hash: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None
    salt: Salt | None = None
    worth_cap: Annotated[float, *number(gt=0, lt=MAX_AMOUNT)] | None = None
    """The most that the curve's highest and lowest points may differ by."""

    @model_validator(mode="after")
    def _check_worth(self) -> Self:
        has_curve = self.worth is not None or self.worth_hash is not None
        if not has_curve and self.price is None:
            fault("give a price, a worth curve or a worth_hash", "price")
        for name in ("price", "demand_mwh") if has_curve else ("worth_cap",):
            if getattr(self, name) is not None:
                fault(f"it does not go with {'a worth curve' if has_curve else 'a price'}", name)
        if self.salt is not None and self.worth_hash is None:
            fault("a salt goes only with a worth_hash", "salt")
        if self.worth and self.worth_cap and max(self.worth.amount) - min(self.worth.amount) > self.worth_cap:
            fault("the curve spans more than worth_cap", "worth", "amount")
        return self

    @model_validator(mode="after")
    def _check_hash(self) -> Self:
        """Check the revealed curve with the terms, so that an operator hears of a slip before the gate."""
        if self.worth and self.salt and worth_hash(self.worth, self.salt) != self.worth_hash:
            reason = "the revealed curve and salt do not give the published hash"
            raise Refusal("worth_hash_mismatch", reason, "worth_hash")
        return self

    def revealed_worth(self) -> Worth:
        """Return the buyer's worth curve. A hidden one must have been revealed with its salt."""
        if self.worth_hash is not None and (self.worth is None or self.salt is None):
            field = "auction.worth" if self.worth is None else "auction.salt"
            raise Refusal("worth_not_revealed", "the hidden curve and its salt are needed to clear", field)
        if self.worth is not None:
            return Worth(self.worth.mwh, self.worth.amount)
        assert self.price is not None
        if self.demand_mwh is None:
            return Worth([0.0], [0.0], self.price)
        return Worth([0.0, self.demand_mwh], [0.0, self.price * self.demand_mwh])


class PenaltyContractTerms(ContractTerms):
    penalty_cap: PenaltyCap | None = None

    @model_validator(mode="after")
    def _check_rise(self) -> Self:
        for index, (before, amount) in enumerate(pairwise([0.0, *self.worth.amount] if self.worth else [])):
            if amount < before:
                fault(
                    "the penalty form needs a worth that is never negative or falling",
                    "worth",
                    "amount",
                    index,
                )
        return self
