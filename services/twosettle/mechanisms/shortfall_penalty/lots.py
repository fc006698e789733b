"""Energy in lots: `random-power-vcg` selects, with each bid as one block whose loss is its penalty."""

from collections.abc import Sequence

import numpy as np

from twosettle.mechanisms.forecast.distribution import floats
from twosettle.mechanisms.random_power import payments
from twosettle.mechanisms.random_power.absences import clear_queue
from twosettle.mechanisms.random_power.queue import Blocks, Integers, Supply, line_up
from twosettle.mechanisms.shortfall_penalty.bids import ShortfallPenaltyBid
from twosettle.mechanisms.shortfall_penalty.sale import Sale
from twosettle.mechanisms.work import Work


def sell_lots(bids: Sequence[ShortfallPenaltyBid], draw: Integers, supply: Supply, work: Work | None) -> Sale:
    limit = supply.lots([bid.max_mwh or 0.0 for bid in bids])
    limited = np.array([bid.max_mwh is not None for bid in bids], bool)
    value, penalty = floats([bid.value for bid in bids]), floats([bid.penalty for bid in bids])
    # A lot that is sure to fail loses more than its value, so no bid can use more than the output spans.
    lots = np.where(limited, limit.clip(max=supply.span_lots()), supply.span_lots())
    queue = line_up(Blocks(np.arange(len(bids)), lots, value, penalty), draw, supply)
    clearing = clear_queue(queue, len(bids), supply, work)
    surplus = value * supply.mwh(clearing.won) + payments.day_ahead(clearing) + clearing.added_loss
    winners = queue.owner[clearing.award > 0]
    until_mwh = supply.mwh(clearing.won[winners].cumsum())
    return Sale([bids[winner] for winner in winners], until_mwh, surplus[winners])
