"""What the two stages take and give.

Money is signed from the participant's side: positive is paid to it. Amounts are not rounded here.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

Amount = float | Fraction
Json = dict[str, Any]


class Award(NamedTuple):
    quantity: Amount
    day_ahead: Amount


class Delivery(NamedTuple):
    real_time: Amount
    delivered: Amount | None = None


@dataclass(frozen=True)
class Outcome:
    """Holds the result of the first stage. `awards` lists every bidder, losers with zeros."""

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
    """Holds what happened in a period. `meter` is MWh by participant, negative only if `Needs.signed`."""

    meter: Mapping[str, float] = field(default_factory=dict)
    real_time_price: float | None = None
    called: Mapping[str, float] | None = None
    node_prices: Mapping[str, float] = field(default_factory=dict)
    period: int = 1
    """Which of the plan's periods this is, from 1."""
    terms: Any = None
    """The checked terms, where `Needs.terms` asks for them."""

    def price_at(self, node: str | None) -> float | None:
        """Return the node's own real-time price, or else the one for all nodes."""
        return self.node_prices.get(node or "", self.real_time_price)


class Needs(NamedTuple):
    """Says what the second stage waits for: whose meters, the real-time price, the operator's calls."""

    meters: tuple[str, ...] = ()
    real_time_price: bool = False
    calls: bool = False
    optional: tuple[str, ...] = ()
    """Those of `meters` that owe nothing if they have no meter at all. `Actuals.meter` then lacks them."""
    nodes: tuple[str, ...] = ()
    """Where the real-time price is needed: each node's own, or one for all."""
    periods: int = 1
    """Equal parts of the auction's time. Each is settled by its own call, on its own meters and prices."""
    terms: bool = False
    """For a second stage that needs something too large to copy into every plan, such as a grid."""
    signed: bool = False
    """Whether a meter may be negative, as a battery's is. If not, a negative reading counts as 0."""
    sides: Mapping[str, str | None] = {}
    """What each meter counts: `buy` for energy drawn, `sell` (the default) for output, None for both."""
    bid_mwh: Mapping[str, float] = {}
    """The most that each bid would trade in one period. A reading far beyond that waits for the operator."""
    node_of: Mapping[str, str] = {}
    """The node of each of `meters`, where a payment depends on the price at that node alone."""


class LiveAward(NamedTuple):
    """Holds what is needed to instruct an auction's parties while its period runs. Energy is in MWh."""

    median_mwh: Mapping[str, float] = {}
    """The plants whose output decides the deliveries, each with the median of its forecast."""
    most_mwh: Mapping[str, float] = {}
    """Those who are instructed, each with the most that it can be due."""
    dues: Callable[[Mapping[str, float]], Mapping[str, float]] = lambda outputs: {}
    """Is given each plant's output, and returns what the second stage then delivers to or calls from each."""
    suppliers: frozenset[str] = frozenset()
    """Those of `most_mwh` that make their due. The others take it."""


class Line(NamedTuple):
    label: str
    amount: Amount


@dataclass(frozen=True)
class Explanation:
    """Says why one participant got its award. Each list of lines adds up to that payment."""

    award: str
    day_ahead: list[Line]
    real_time: list[Line] | None


class Served(NamedTuple):
    """Holds a place in the queue for metered energy, and the share of it that is expected to come."""

    participant: str
    mwh: float
    reliability: float


def add_up(periods: Iterable[Mapping[str, Delivery]]) -> dict[str, Delivery]:
    """Add up each participant's deliveries over the periods.

    >>> add_up([{"mill": Delivery(5, 1)}, {"mill": Delivery(-2, 3), "farm": Delivery(1)}])
    {'mill': Delivery(real_time=3, delivered=4), 'farm': Delivery(real_time=1, delivered=None)}
    """
    totals: dict[str, Delivery] = {}
    for deliveries in periods:
        if not totals:
            totals = dict(deliveries)
            continue
        for name, each in deliveries.items():
            if (before := totals.get(name)) is not None:
                mwh = before.delivered if each.delivered is None else each.delivered + (before.delivered or 0)
                each = Delivery(before.real_time + each.real_time, mwh)
            totals[name] = each
    return totals
