"""A generator's bid for one link of a bundle."""

from twosettle.core.model import Name
from twosettle.mechanisms.buying.bids import GeneratorBid

MAX_FORECAST_POINTS = 1_000


class BundleBid(GeneratorBid):
    link: Name
