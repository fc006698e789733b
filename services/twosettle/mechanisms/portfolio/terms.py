"""The terms of `portfolio`."""

from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from twosettle.core.model import PositiveQuantity, Price, fault
from twosettle.core.money import as_decimal
from twosettle.mechanisms.balance_group import EXACT, MemberContract
from twosettle.mechanisms.interface import Terms


class PriceRule(NamedTuple):
    """Holds a contract's price: fixed + spot_factor × spot, raised to `floor` and then cut to `cap`."""

    fixed: Decimal
    spot_factor: Decimal
    floor: Decimal | None
    cap: Decimal | None

    def at(self, spot: Decimal | None) -> Decimal | None:
        """Gives the price, or None if it follows a spot price that is not known."""
        price = self.fixed
        if self.spot_factor:
            if spot is None:
                return None
            price += self.spot_factor * spot
        if self.floor is not None and price < self.floor:
            price = self.floor
        if self.cap is not None and price > self.cap:
            price = self.cap
        return price


class ExactContract(NamedTuple):
    """Holds a contract in exact decimals. It has either `mwh` for the period or `share`."""

    id: str
    member: str
    seller: str
    buyer: str
    mwh: Decimal | None
    share: Decimal | None
    price_rule: PriceRule


def _optional(number: float | None) -> Decimal | None:
    return None if number is None else as_decimal(number)


class PortfolioTerms(Terms):
    hours: PositiveQuantity = Field(1, description="The length of the period.")
    imbalance: Literal["shared", "own"] = Field(
        "shared",
        description="A member's imbalance gets the price of the net's direction (shared), or of its own.",
    )
    contracts: list[MemberContract] = Field(default_factory=list)
    price_floor: Price | None = Field(
        None, description="The lowest imbalance price that a credit check allows for. By default 0."
    )
    price_cap: Price | None = Field(
        None, description="The highest. Without it, a member with a credit limit cannot sell to another."
    )

    @model_validator(mode="after")
    def _floor_is_under_cap(self) -> Self:
        if self.price_cap is not None and self.price_cap < (self.price_floor or 0):
            fault("the cap is below price_floor", "price_cap")
        return self

    def mended(self) -> list[str]:
        return [
            f"contracts[{place}].floor: it is above the cap, so the price is always the cap"
            for place, each in enumerate(self.contracts)
            if each.floor is not None and each.cap is not None and each.floor > each.cap
        ]

    def _exact(self, number: int, contract: MemberContract) -> ExactContract:
        seller, buyer = contract.member, contract.counterparty
        if contract.side == "buy":
            seller, buyer = buyer, seller
        mwh = None if contract.mw is None else EXACT.multiply(as_decimal(contract.mw), as_decimal(self.hours))
        price_rule = PriceRule(
            as_decimal(contract.fixed),
            as_decimal(contract.spot_factor),
            _optional(contract.floor),
            _optional(contract.cap),
        )
        name = contract.id or str(number)
        return ExactContract(name, contract.member, seller, buyer, mwh, _optional(contract.share), price_rule)

    @cached_property
    def exact_contracts(self) -> list[ExactContract]:
        """The contracts, converted once for all the periods that share these terms."""
        return [self._exact(number, contract) for number, contract in enumerate(self.contracts, start=1)]
