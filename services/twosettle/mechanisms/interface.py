"""What every mechanism offers, and all that the processors know of one.

Money is signed from the participant's side: positive is paid to it. Amounts are not rounded here.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from twosettle.core.model import Model, Name

Amount = float | Fraction
Json = dict[str, Any]


class Terms(Model):
    """An auction's rules: the `auction` object of a case file, less `mechanism` and `id`."""


class Bid(Model):
    participant: Name


class Award(NamedTuple):
    quantity: Amount
    day_ahead: Amount


class Delivery(NamedTuple):
    real_time: Amount
    delivered: Amount | None = None


@dataclass(frozen=True)
class Outcome:
    """The first stage. `awards` lists every bidder, losers with zeros."""

    objective: Amount
    awards: dict[str, Award]
    plan: Json
    """All that the second stage needs, as plain finite JSON. It is stored, so its form is a contract."""
    report: Json = field(default_factory=dict)
    """Further results about the whole auction, such as `price`. They name no loser's figures."""
    details: dict[str, Json] = field(default_factory=dict)
    """Further results by participant, such as `discount`."""


@dataclass(frozen=True)
class Actuals:
    """What happened in the period. `meter` is MWh by participant, never negative."""

    meter: Mapping[str, float] = field(default_factory=dict)
    real_time_price: float | None = None
    called: Mapping[str, float] | None = None


class Needs(NamedTuple):
    """What the second stage waits for: whose meters, the real-time price, the operator's calls."""

    meters: tuple[str, ...] = ()
    real_time_price: bool = False
    calls: bool = False


class Line(NamedTuple):
    label: str
    amount: Amount


@dataclass(frozen=True)
class Explanation:
    """Why one participant got its award. Each list of lines adds up to that payment."""

    award: str
    day_ahead: list[Line]
    real_time: list[Line] | None


class Served(NamedTuple):
    """A place in the queue for metered energy, and the share of it that is expected to be delivered."""

    participant: str
    mwh: float
    reliability: float


class Guide(NamedTuple):
    """A mechanism's row in the table that helps an operator choose."""

    bids: str
    guarantee: str
    shortfall: str
    auctioneer_risk: str


TermsT = TypeVar("TermsT", bound=Terms)
BidT = TypeVar("BidT", bound=Bid)


@dataclass(frozen=True)
class Book(Generic[TermsT, BidT]):
    """One auction's checked bids, one a participant, sorted by participant."""

    auction: str
    terms: TermsT
    bids: Sequence[BidT]

    def draw(self, participant: str) -> bytes:
        """The lot that settles exact ties: the lowest wins."""
        return hashlib.sha256(f"{self.auction}\n{participant}".encode()).digest()


class Mechanism(ABC, Generic[TermsT, BidT]):
    """Pure arithmetic. Bad input raises `Refusal`; equal input gives equal output."""

    name: str
    version: ClassVar[int] = 1
    """Raised whenever the same book could get another answer."""
    hidden_fields: ClassVar[tuple[str, ...]] = ()
    """The terms that an operator may keep from bidders until the gate."""
    guide: Guide
    terms_model: type[TermsT]
    bid_model: type[BidT]

    def generator(self, terms: TermsT) -> str | None:
        """The seller, where there is one. It submits `terms.forecast` and takes the other side."""
        return None

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        """Which of `capacity_mwh` and `penalty` a running market takes from registration."""
        return ()

    def check_bid(self, terms: TermsT, bid: BidT) -> None:
        """Refuse a bid that breaks the terms. The forecast and hidden terms may still be missing."""
        return None

    @abstractmethod
    def worst_payment(self, terms: TermsT, bid: BidT) -> float | None:
        """The most that this bid can cost its bidder, net, or None where the terms set no bound."""

    @abstractmethod
    def clear(self, book: Book[TermsT, BidT]) -> Outcome: ...

    @abstractmethod
    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        """`called` is None until the calls are known; they may decide whose meters matter."""

    @abstractmethod
    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        """The second stage, once all of `needs` is there. Anyone left out gets nothing."""

    @abstractmethod
    def explain(self, book: Book[TermsT, BidT], participant: str, actuals: Actuals | None) -> Explanation:
        """In totals over the others, so that no rival is named."""

    @abstractmethod
    def alternatives(self, terms: TermsT, bid: BidT) -> list[tuple[str, BidT]]:
        """A few other valid bids that the bidder might have made, each with a label."""

    @abstractmethod
    def expected_payoff(self, book: Book[TermsT, BidT], truth: BidT) -> float:
        """What a bidder expects to gain from its bid in `book`, if `truth` is its real position."""

    def service_order(self, book: Book[TermsT, BidT]) -> list[Served]:
        """Who gets metered energy first. Empty where nothing is rationed."""
        return []
