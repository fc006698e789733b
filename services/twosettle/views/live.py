"""The periods that are running, and what a participant was told in one beside what it was delivered."""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.money import rounded_text
from twosettle.events.telemetry import Instruction
from twosettle.processors.clearing.queries import Result, find_award
from twosettle.processors.dispatch.queries import (
    RunningPeriod,
    find_period,
    instructions_sent,
    running_awards,
)
from twosettle.registry.auctions import Auction, find_auctions, heading_of
from twosettle.runtime.transaction import Transaction
from twosettle.views.auction import auction_detail
from twosettle.views.solving import find_plan
from twosettle.views.visibility import seen_by


class PlantNow(NamedTuple):
    name: str
    mw: float
    projected_mwh: float
    last_heard_at: datetime | None
    stale: bool


class PartyNow(NamedTuple):
    name: str
    is_supplier: bool
    award_mwh: float
    due_mwh: float
    mw: float
    stale: bool

    @property
    def short_mwh(self) -> float:
        return 0.0 if self.is_supplier else round(self.award_mwh - self.due_mwh, 6)


class PeriodNow(NamedTuple):
    """A running period as it was last revised, without anything that the viewer may not see."""

    auction: Auction
    revised_at: datetime
    plants: list[PlantNow]
    parties: list[PartyNow]
    """Those who go shortest come first."""
    promised_mwh: float | None
    short_mwh: float | None


class Told(Model):
    """What one participant was told in a period, beside what it was delivered."""

    auction: str
    participant: str
    told: str | None = Field(description="The MWh that its instructions add up to. Null if it had none.")
    delivered: str | None = Field(description="The MWh that settlement found. Null until then.")
    instructions: list[Instruction] = Field(description="In order. They are kept for 7 days.")
    next: int | None = Field(description="For the next page, pass this as `after`.")


def _plants(period: RunningPeriod, moment: datetime) -> list[PlantNow]:
    feeds = defaultdict(list)
    for feed in period.feeds.values():
        feeds[feed.plant].append(feed)
    return [
        PlantNow(
            name=plant,
            mw=sum(feed.power_mw(moment) for feed in feeds[plant]),
            projected_mwh=mwh,
            last_heard_at=max((feed.at for feed in feeds[plant] if feed.at), default=None),
            stale=any(feed.is_stale(moment) for feed in feeds[plant]),
        )
        for plant, mwh in sorted(period.projected_mwh(moment).items())
    ]


def _shows_market(tx: Transaction, auction: Auction, viewer: str) -> bool:
    award = find_award(tx, auction.id)
    if award is None or award.result is None:
        return False
    result = Result.model_validate_json(award.result)
    return seen_by(viewer, heading_of(auction), result, find_plan(tx, auction.id)).shows_market


def _period_now(tx: Transaction, auction: Auction, viewer: str | None) -> PeriodNow | None:
    """Staff see all. The auctioneer also sees the totals, and a bidder the volume where that is public."""
    period = find_period(tx, auction.id)
    if period is None or period.revised_at is None:
        return None
    plants = _plants(period, period.revised_at)
    parties = [
        PartyNow(name, each.is_supplier, each.award_mwh, each.due_mwh, each.mw or 0.0, each.stale)
        for name, each in period.parties.items()
    ]
    parties.sort(key=lambda party: (-party.short_mwh, party.name))
    promised_mwh = sum((party.award_mwh for party in parties if not party.is_supplier), 0.0)
    short_mwh = sum((party.short_mwh for party in parties), 0.0)
    whole = PeriodNow(auction, period.revised_at, plants, parties, promised_mwh, short_mwh)
    if viewer is None:
        return whole
    own = whole._replace(
        plants=[each for each in plants if each.name == viewer],
        parties=[each for each in parties if each.name == viewer],
    )
    if viewer == auction.auctioneer:
        return own
    if not (own.plants or own.parties):
        return None
    if not _shows_market(tx, auction, viewer):
        return own._replace(promised_mwh=None, short_mwh=None)
    sellers = [each for each in plants if each.name in (viewer, auction.auctioneer)]
    return own._replace(plants=sellers, short_mwh=None)


def periods_now(tx: Transaction, viewer: str | None) -> list[PeriodNow]:
    """List the running periods in which `viewer` has a part. For staff, who are None, that is all."""
    auctions = find_auctions(tx, (award.auction for award in running_awards(tx)))
    return [found for name in sorted(auctions) if (found := _period_now(tx, auctions[name], viewer))]


def told_by_participant(tx: Transaction, auction: str, viewer: str | None) -> dict[str, str]:
    """Add up each participant's instructions in a period, to its end, in MWh."""
    if (period := find_period(tx, auction)) is None:
        return {}
    seen = (name for name in period.parties if viewer in (None, name))
    return {name: rounded_text(period.told_in_all_mwh(name)) for name in seen}


def find_told(tx: Transaction, auction: str, participant: str, after: int, limit: int) -> Told:
    share = auction_detail(tx, auction, participant).participants.get(participant)
    sent = instructions_sent(tx, auction, participant, after, limit + 1)
    return Told(
        auction=auction,
        participant=participant,
        told=told_by_participant(tx, auction, participant).get(participant),
        delivered=share.delivered if share else None,
        instructions=list(sent[:limit]),
        next=sent[limit - 1].sequence if len(sent) > limit else None,
    )
