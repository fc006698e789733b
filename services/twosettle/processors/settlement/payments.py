"""From an award and its inputs to the real-time payments, which get their one rounding here."""

import json
import logging
from collections.abc import Mapping

from twosettle import mechanisms
from twosettle.core.money import rounded_text
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import AuctionCleared, AuctionSettled
from twosettle.events.readings import Realisation
from twosettle.processors.settlement.inputs import MetersOf, gather
from twosettle.runtime.faults import is_record_fault

log = logging.getLogger(__name__)


def settle(
    cleared: AuctionCleared, realised: Mapping[str, Realisation], meters_of: MetersOf, version: int
) -> AuctionSettled | list[str]:
    """The settlement, or what it waits for."""
    mechanism, plan = mechanisms.find(cleared.auction.mechanism), json.loads(cleared.plan)
    try:
        inputs = gather(mechanism, plan, cleared.auction, realised, meters_of)
        if inputs.waiting_for:
            return inputs.waiting_for
        deliveries = mechanism.settle(plan, inputs.actuals)
        real_time = {name: rounded_text(each.real_time) for name, each in deliveries.items()}
        delivered = {name: rounded_text(mwh) for name, (_, mwh) in deliveries.items() if mwh is not None}
    except Refusal as refusal:
        return [printable(f"a corrected input: {refusal}")]
    except Exception as error:
        # One auction's fault must not take with it the realisations that others share.
        if not is_record_fault(error):
            raise
        log.exception("could not settle %s", cleared.auction.id)
        return [f"a repair: {type(error).__name__}, see the log of settlement"]
    return AuctionSettled(
        auction=cleared.auction,
        version=version,
        state="provisional" if any(each.quality == "estimated" for each in inputs.used) else "settled",
        real_time=real_time,
        delivered_mwh=delivered,
        meters=inputs.meters,
        realisations=inputs.used,
    )


def taken_back(cleared: AuctionCleared, version: int) -> AuctionSettled:
    """Without this, balances would depend on whether a doubtful reading came before the good one or after."""
    return AuctionSettled(
        auction=cleared.auction,
        version=version,
        state="waiting",
        real_time={},
        delivered_mwh={},
        meters={},
        realisations=[],
    )
