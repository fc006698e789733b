"""What each bid trades and at what price."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from twosettle.mechanisms.interface import Amount, Json
from twosettle.mechanisms.uniform_price.bids import UniformBid
from twosettle.mechanisms.uniform_price.crossing import cross


class Trades(NamedTuple):
    """Holds the day-ahead result. Its lists have one item for each bid, in their order."""

    welfare: Amount
    awards_mwh: Sequence[Amount]
    prices: Sequence[float | None]
    report: Json
    price_parts: Callable[[int], Sequence[tuple[str, float]]] | None = None
    """For a node's number, the causes of its price and how much each adds. None where no line binds."""


def at_one_price(bids: Sequence[UniformBid]) -> Trades:
    crossing = cross(bids)
    report = {"price": crossing.price, "volume_mwh": float(crossing.volume_mwh)}
    return Trades(crossing.welfare, crossing.awards_mwh, [crossing.price] * len(bids), report)
