"""A generator's bid: a forecast, and the capacity that bounds it."""

import numpy as np

from twosettle.core.model import PositiveQuantity
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import Distribution, Forecast, read_forecast
from twosettle.mechanisms.forecast.kinds import notes_on
from twosettle.mechanisms.interface import Award, Bid, BidT, Book, TermsT

NO_AWARD = Award(0.0, 0.0)
NEGLIGIBLE = 1e-9
"""A worth this small is float error: it adds nothing, so it wins nothing."""
TIE = 1e-11
"""Two scores that differ by no more than this share are equal."""


class GeneratorBid(Bid):
    capacity_mwh: PositiveQuantity
    forecast: Forecast

    def output(self) -> Distribution:
        return bounded_output(self.forecast, self.capacity_mwh)

    def mended(self) -> list[str]:
        return notes_on(self.forecast, self.capacity_mwh)


def bounded_output(forecast: Forecast, capacity_mwh: float) -> Distribution:
    """Return a forecast's distribution, and refuse one that passes the generator's own capacity."""
    try:
        output = forecast.distribution(capacity_mwh)
    except Refusal as refusal:
        raise refusal.under("forecast") from None
    if output.top > capacity_mwh:
        reason = f"it allows {output.top:.12g} MWh, above the generator's capacity of {capacity_mwh:.12g} MWh"
        raise Refusal("above_capacity", reason, "forecast.capacity_mwh")
    return output


def other_forecasts(bid: BidT, output: Distribution, capacity_mwh: float) -> list[tuple[str, BidT]]:
    """List the same bid with forecasts that shade, inflate or hide the uncertainty of `output`."""
    members = output.quantile((np.arange(100) + 0.5) / 100)
    ensembles = {
        "forecast 20% less": members * 0.8,
        "forecast 20% more": members * 1.2,
        "forecast the mean for certain": np.array([output.mean]),
        "forecast full output for certain": np.array([capacity_mwh]),
    }
    alternatives = []
    for label, mwh in ensembles.items():
        forecast = read_forecast({"kind": "samples", "mwh": np.minimum(mwh, capacity_mwh).tolist()})
        alternatives.append((label, bid.model_copy(update={"forecast": forecast})))
    return alternatives


def bid_of(book: Book[TermsT, BidT], participant: str) -> BidT:
    for bid in book.bids:
        if bid.participant == participant:
            return bid
    raise Refusal("no_bid", f"{participant[:80]!r} has no bid in this auction", "participant")
