import json
from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from twosettle.billing.effects import Reason
from twosettle.core.model import Model
from twosettle.core.money import currency_warning
from twosettle.errors import Refusal, printable
from twosettle.events.event import Event
from twosettle.events.fields import Id
from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.registry import markets, participants, scheduler
from twosettle.registry.auctions import count_open
from twosettle.registry.days import stated_minutes
from twosettle.registry.markets import Market, MarketChanges, MarketState
from twosettle.registry.participants import Participant, ParticipantDetails
from twosettle.reports.credit import CreditLine, credit_lines
from twosettle.runtime.transaction import Transaction
from twosettle.web.access import Anyone, Member, Operator, ThePlatform, own_account, viewer
from twosettle.web.bodies import BoundedRoute

router = APIRouter(tags=["registry"], route_class=BoundedRoute)
# Left out when empty, so that an answer can be sent back as it is.
Warnings = Annotated[list[str], Field(default_factory=list, exclude_if=lambda warnings: not warnings)]


class RegisteredParticipant(Participant):
    warnings: Warnings


class RegisteredMarket(Market):
    warnings: Warnings


class Why(Model):
    reason: Reason


class PerhapsWhy(Model):
    reason: Reason | None = None


class SetParticipant(PerhapsWhy, ParticipantDetails):
    """What is left out stays, and null takes a detail away."""


class SetMarket(PerhapsWhy, MarketChanges):
    """What is left out stays, and null takes a thing away."""


class SetState(PerhapsWhy):
    state: MarketState = Field(
        description="Only an active market opens auctions. A paused one also refuses bids."
    )


def logged(subject: str, order: Model) -> dict[str, object]:
    return {"id": subject} | order.model_dump(mode="json", exclude_unset=True)


def dropped(before: Model | None, after: Model, kind: str) -> Iterator[str]:
    if before is None:
        return
    was, now = (each.model_dump(mode="json", exclude_defaults=True) for each in (before, after))
    lost = {
        name: value
        for name, value in was.items()
        if name not in now and name not in ("terms", "shared_meters")
    }
    lost |= {
        f"terms.{name}": value
        for name, value in was.get("terms", {}).items()
        if name not in now.get("terms", {})
    }
    for name, value in lost.items():
        advice = f"`twosettle {kind} set` changes only what is given"
        yield printable(f"this dropped {name}, which was {json.dumps(value)[:300]}: {advice}")


@router.post("/participants")
def register_participant(
    platform: ThePlatform, key: Operator, participant: Participant
) -> RegisteredParticipant:
    """Registering an id again replaces its details, and warns of those that it drops."""
    with platform.operate(key.holder, "register participant", participant) as (tx, _):
        before = next(iter(participants.list_participants(tx, participant.id)), None)
        participants.register_participant(tx, participant)
    after = participant.model_copy(update={"suspended": bool(before and before.suspended)})
    return RegisteredParticipant(**dict(after), warnings=list(dropped(before, after, "participant")))


@router.patch("/participants/{participant}")
def set_participant(
    platform: ThePlatform, key: Operator, participant: Id, changes: SetParticipant
) -> Participant:
    """Changes only the details that are given. Bids already taken keep the old ones."""
    with platform.operate(key.holder, "set participant", logged(participant, changes)) as (tx, _):
        return participants.change_participant(tx, participant, changes)


@router.post("/participants/{participant}/suspension")
def suspend_participant(platform: ThePlatform, key: Operator, participant: Id, order: Why) -> Participant:
    """Its open bids stop counting, and new ones are refused. What it has won still settles."""
    with platform.operate(key.holder, "suspend participant", logged(participant, order)) as (tx, _):
        participants.suspend(tx, participant, order.reason)
        return participants.show_participant(tx, participant)


@router.post("/participants/{participant}/resumption")
def resume_participant(
    platform: ThePlatform, key: Operator, participant: Id, order: PerhapsWhy
) -> Participant:
    """It may bid again, and its bids in auctions that are still open count again."""
    with platform.operate(key.holder, "resume participant", logged(participant, order)) as (tx, _):
        participants.resume(tx, participant)
        return participants.show_participant(tx, participant)


@router.get("/participants")
def list_participants(platform: ThePlatform, key: Member) -> list[Participant]:
    with platform.store.read() as tx:
        return participants.list_participants(tx, only=viewer(key))


@router.get("/credit")
def list_credit(platform: ThePlatform, key: Member, participant: Id | None = None) -> list[CreditLine]:
    """Each participant's limit, debt, exposure and headroom. A participant sees its own."""
    with platform.store.read() as tx:
        if only := own_account(key, participant):
            participants.show_participant(tx, only)
        return credit_lines(tx, only)


def _follow_calendars(
    tx: Transaction, before: Market | None, after: Market, events: list[Event]
) -> list[str]:
    """A new calendar that cannot open its days is refused. Of an old one, that is a warning."""
    scheduler.retry_skipped_days(tx)
    events += scheduler.open_due_days(tx, meters_in_use)
    skipped = [each for each in scheduler.list_skipped_days(tx) if each.market == after.id]
    warnings = [f"not all of {each.day} could open: {each.reason}" for each in skipped]
    if warnings and not (before and before.calendar):
        raise Refusal("conflict", warnings[0], "calendar")
    if after.calendar and stated_minutes(after.mechanism, after.terms) not in (
        None,
        after.calendar.period_minutes,
    ):
        minutes = after.calendar.period_minutes
        warnings.append(
            f"the calendar makes periods of {minutes} minutes, whatever `hours` and `periods` say"
        )
    return warnings


@router.post("/markets")
def register_market(platform: ThePlatform, key: Operator, market: Market) -> RegisteredMarket:
    """Registering an id again replaces it for auctions that are not yet open, and warns of what it drops."""
    with platform.operate(key.holder, "register market", market) as (tx, events):
        before, after = (
            markets.find_markets(tx, [market.id]).get(market.id),
            markets.register_market(tx, market),
        )
        warnings = [*dropped(before, after, "market"), *_follow_calendars(tx, before, after, events)]
    return RegisteredMarket(
        **dict(after), warnings=[*filter(None, [currency_warning(after.currency)]), *warnings]
    )


@router.patch("/markets/{market}")
def set_market(platform: ThePlatform, key: Operator, market: Id, changes: SetMarket) -> RegisteredMarket:
    """Changes only what is given. Auctions that are open keep their terms and fees."""
    with platform.operate(key.holder, "set market", logged(market, changes)) as (tx, events):
        before, after = markets.require_market(tx, market), markets.change_market(tx, market, changes)
        return RegisteredMarket(**dict(after), warnings=_follow_calendars(tx, before, after, events))


@router.post("/markets/{market}/state")
def set_market_state(platform: ThePlatform, key: Operator, market: Id, order: SetState) -> RegisteredMarket:
    """Pauses, retires or resumes it. Open auctions still clear at their gates, unless they are cancelled."""
    with platform.operate(key.holder, "set market state", logged(market, order)) as (tx, events):
        markets.set_state(tx, market, order.state)
        after = markets.require_market(tx, market)
        warnings = _follow_calendars(tx, after, after, events)
        if order.state != "active" and (still := count_open(tx, market)):
            warnings.append(f"{still:,} open auctions still clear at their gates, unless you cancel them")
    return RegisteredMarket(**dict(after), warnings=warnings)


@router.get("/markets")
def list_markets(platform: ThePlatform, key: Anyone) -> list[Market]:
    """A feed sees only the markets whose prices it may write."""
    with platform.store.read() as tx:
        return markets.markets_seen_by(tx, key)
