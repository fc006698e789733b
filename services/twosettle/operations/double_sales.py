"""Refuses a change to a meter that would let two markets settle its energy for the same time.

Intake makes this check when a bid comes. A meter may also be registered or changed after the bids.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

from twosettle.core.phrases import moment
from twosettle.errors import Refusal
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.intake.queries import (
    Claim,
    claimed,
    portfolio_refusals,
    possible_claims,
    rivals_of,
    sells_energy,
    settles_whole_meter,
)
from twosettle.processors.settlement.queries import PeriodState, find_periods, last_settled_on
from twosettle.registry.auctions import Auction
from twosettle.registry.markets import Market, list_markets
from twosettle.registry.members import list_members
from twosettle.registry.meters import Meter, OwnedMeter, list_meters, meters_of, require_meter
from twosettle.runtime.transaction import Transaction
from twosettle.views.days import common_zone


class _Uses:
    """Says which auctions settle one meter. Before `since`, a period that has settled keeps its meters."""

    def __init__(
        self, tx: Transaction, meter: OwnedMeter, auctions: Sequence[Auction], since: datetime | None
    ) -> None:
        self._meter, self._since = meter, since
        self._periods = find_periods(tx, (each.id for each in auctions))
        self._claimed = claimed(tx, {Claim(each, meter.owner_at(each.start)) for each in auctions})

    def _is_pinned(self, period: PeriodState) -> bool:
        is_settled_again = self._since is not None and period.start >= self._since
        return not is_settled_again and self._meter.owner_at(period.start) in period.pinned.meters

    def will_settle(self, auction: Auction) -> bool:
        owner, periods = self._meter.owner_at(auction.start), self._periods.get(auction.id, {}).values()
        starts = [each.start for each in periods if not self._is_pinned(each)] if periods else [auction.start]
        counts = any(self._meter.counts_for(owner, auction.market, start) for start in starts)
        return counts and (auction.id, owner) in self._claimed

    def has_settled(self, auction: Auction) -> bool:
        return any(
            self._meter.id in period.pinned.meters[self._meter.owner_at(period.start)]
            for period in self._periods.get(auction.id, {}).values()
            if self._is_pinned(period)
        )


def check_no_other_market_settles(tx: Transaction, members: Mapping[str, datetime | None]) -> None:
    """Refuses members whose meters an auction settles in full: an unsettled one, or any from their time."""
    if not any(settles_whole_meter(market.mechanism) for market in list_markets(tx)):
        return
    tx.lock("intake", members)
    claims = [
        Claim(each, name) for name, since in members.items() for each in possible_claims(tx, name, since)
    ]
    refusals = portfolio_refusals(tx, claims, meters_of(tx, members))
    if taken := claimed(tx, {each for each in claims if (each.auction.id, each.participant) in refusals}):
        raise refusals[min(taken)]


def _cannot_share(one: Market, other: Market) -> bool:
    """Says whether two markets would both pay for a meter's energy, were it to count in both."""
    names = (one.mechanism, other.mechanism)
    if any(name in PORTFOLIOS for name in names):
        return any(map(settles_whole_meter, names))
    return not (one.shared_meters or other.shared_meters) and all(map(sells_energy, names))


def _check_leaves_settled_time(tx: Transaction, meter: Meter, since: datetime | None) -> None:
    """Refuses to give a meter to one market for a time that another has settled on it.

    Intake goes by the registry, which would then no longer show that the other market had the meter.
    """
    markets = {each.id: each for each in list_markets(tx)} if meter.market else {}
    own = markets.pop(meter.market or "", None)
    rivals = [name for name, each in markets.items() if own and _cannot_share(own, each)]
    if rivals and (found := last_settled_on(tx, meter, rivals, before=since)):
        auction, end = found
        raise Refusal(
            "meter_in_use",
            f"{auction} has settled the meter {meter.id}, so it can count in {meter.market} only from "
            f"{moment(end, common_zone(tx))}: give it that as its `since`",
            "market",
        )


def check_sold_once(tx: Transaction, meter_id: str, since: datetime | None = None) -> None:
    """Call it once the registry has the change. `since` is that of a reassignment."""
    registered = require_meter(tx, meter_id)
    owner = registered.participant
    _check_leaves_settled_time(tx, registered, since)
    # No bid of the owner's can then be taken on the meter as it was.
    tx.lock("intake", [owner])
    if list_members(tx, participants=[owner]):
        check_no_other_market_settles(tx, {owner: since})
    entered = possible_claims(tx, owner, since)
    rivals = rivals_of(tx, entered)
    if not any(rivals.values()):
        return
    meter = next(each for each in list_meters(tx, [owner]) if each.id == meter_id)
    uses = _Uses(tx, meter, [*entered, *(rival for each in rivals.values() for rival in each)], since)
    for auction in filter(uses.will_settle, entered):
        for rival in rivals.get(auction.id, ()):
            if uses.will_settle(rival) or uses.has_settled(rival):
                reason = (
                    f"the meter {meter_id} would be settled twice, in {auction.id} and in {rival.id}: "
                    "give it one market or a later start, or have one of the bids withdrawn"
                )
                raise Refusal("meter_in_use", reason, "market")
