"""Registers meters, says whose each is at any time, and records an operator's corrections."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from pydantic import Field
from sqlalchemy import func, insert, select, update

from twosettle.core.model import Model, Name, PositiveQuantity
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant
from twosettle.events.operations import MeterRegistered
from twosettle.events.readings import Direction, MeterReassigned, ReadingStruck
from twosettle.registry.markets import require_market
from twosettle.registry.participants import require_participant
from twosettle.registry.tables import meters, participants, reassignments, strikes
from twosettle.runtime.transaction import Transaction

PLAUSIBLE_SHARE_OF_CAPACITY = 1.1
STANDBY_SHARE_OF_CAPACITY = 0.1
STANDBY_MW_WITHOUT_CAPACITY = 0.25


class Reassignment(NamedTuple):
    """An operator's correction of a meter's owner.

    It holds from `since` on, over every lower `number`. Before it was made, the owner was `registered_to`.
    """

    number: int
    meter: str
    since: datetime
    participant: str
    registered_to: str
    author: str
    reason: str


def reassignments_by_meter(tx: Transaction) -> dict[str, list[Reassignment]]:
    found = defaultdict(list)
    for row in tx.rows(select(reassignments).order_by(reassignments.c.number)):
        found[row.meter].append(Reassignment(*row))
    return dict(found)


def record_strike(tx: Transaction, strike: ReadingStruck, author: str, reason: str) -> None:
    row = strike.model_dump(include={"reading", "series", "start"}) | {"author": author, "reason": reason}
    tx.upsert(strikes, [row], keep_first=True)


def list_strikes(tx: Transaction) -> list[ReadingStruck]:
    rows = tx.rows(select(strikes.c.reading, strikes.c.series, strikes.c.start))
    return [ReadingStruck(**row._asdict()) for row in rows]


class MeterDetails(Model):
    market: Id | None = Field(None, description="Counts only in this market; by default in all.")
    capacity_mw: PositiveQuantity | None = Field(None, description="By default, the participant's.")
    since: Instant | None = Field(None, description="Counts only in periods that start at or after this.")
    until: Instant | None = Field(None, description="Counts only in periods that start before this.")
    direction: Direction | None = Field(
        None,
        description="What a positive reading means: export is fed in, import is drawn, and net is export "
        "less import. By default, what its owner sells or buys.",
    )


class _Owned(Model):
    id: Name
    participant: Id


class Meter(MeterDetails, _Owned):
    """A meter. A participant's energy in an auction is the sum of its meters that count there."""


class FormerOwner(Model):
    participant: str
    until: Instant = Field(description="It has the periods that start before this.")


class OwnedMeter(Meter):
    # Left out when empty, so that a meter as listed can be registered again.
    former_owners: list[FormerOwner] = Field(
        default_factory=list, exclude_if=lambda owners: not owners, description="The earliest first."
    )

    @property
    def owners(self) -> set[str]:
        return {self.participant, *(each.participant for each in self.former_owners)}

    def owner_at(self, start: datetime) -> str:
        return next((each.participant for each in self.former_owners if start < each.until), self.participant)

    def counts_for(self, owner: str, market: str, start: datetime) -> bool:
        started = self.since is None or self.since <= start
        ended = self.until is not None and self.until <= start
        return started and not ended and self.market in (None, market) and self.owner_at(start) == owner


class MeterLimits(NamedTuple):
    capacity_mw: float | None
    market: str | None
    direction: Direction | None


def standby_mw(capacity_mw: float | None) -> float:
    """Gives the most that a plant which stands still is taken to draw. A reading below that is doubted."""
    return STANDBY_MW_WITHOUT_CAPACITY if capacity_mw is None else STANDBY_SHARE_OF_CAPACITY * capacity_mw


def register_meter(tx: Transaction, meter: Meter) -> MeterRegistered:
    """Registers a meter, or replaces its details. Only a reassignment changes its owner."""
    require_participant(tx, meter.participant, "participant")
    if meter.market:
        require_market(tx, meter.market)
    if meter.since and meter.until and meter.until <= meter.since:
        raise Refusal("invalid_field", "it must be later than since", "until")
    owner = tx.scalar(select(meters.c.participant).where(meters.c.id == meter.id))
    if owner not in (None, meter.participant):
        reason = f"this meter belongs to {owner}: `twosettle meter reassign` changes that from a date"
        raise Refusal("conflict", reason, "participant")
    tx.upsert(meters, [meter.model_dump()])
    return MeterRegistered(meter=meter.id)


def find_meter(tx: Transaction, meter: str) -> Meter | None:
    row = tx.row(select(meters).where(meters.c.id == meter))
    return Meter.model_construct(**row._asdict()) if row else None


def require_meter(tx: Transaction, meter: str) -> Meter:
    if found := find_meter(tx, meter):
        return found
    raise Refusal("not_found", f"there is no meter {meter!r}", "meter")


def reassign_meter(
    tx: Transaction, meter: str, participant: str, since: datetime, author: str, reason: str
) -> MeterReassigned:
    require_participant(tx, participant, "participant")
    row = {"meter": meter, "since": since, "participant": participant, "author": author, "reason": reason}
    tx.write(insert(reassignments).values(row | {"registered_to": require_meter(tx, meter).participant}))
    tx.write(update(meters).where(meters.c.id == meter).values(participant=participant))
    return MeterReassigned(meter=meter, since=since)


def _former_owners(changes: Sequence[Reassignment]) -> list[FormerOwner]:
    """Works out who had a meter before its present owner, from its reassignments in their order."""
    former: list[FormerOwner] = []
    for change in changes:
        owner = next(
            (each.participant for each in former if change.since <= each.until), change.registered_to
        )
        former = [each for each in former if each.until < change.since]
        if owner != change.participant:
            former.append(FormerOwner(participant=owner, until=change.since))
    return former


def list_meters(tx: Transaction, owners: Iterable[str] | None = None) -> list[OwnedMeter]:
    """Lists all meters, or those that `owners` have or once had."""
    former = {meter: _former_owners(changes) for meter, changes in reassignments_by_meter(tx).items()}
    if owners is None:
        rows = tx.rows(select(meters))
    else:
        wanted = set(owners)
        once = [meter for meter, each in former.items() if any(one.participant in wanted for one in each)]
        rows = tx.rows_in(select(meters), meters.c.participant, wanted)
        rows += tx.rows_in(select(meters), meters.c.id, once)
    found = {
        row.id: OwnedMeter.model_construct(former_owners=former.get(row.id, []), **row._asdict())
        for row in rows
    }
    return [found[meter] for meter in sorted(found)]


def meters_of(tx: Transaction, owners: Iterable[str]) -> dict[str, list[OwnedMeter]]:
    found: dict[str, list[OwnedMeter]] = {owner: [] for owner in owners}
    if not found:
        return found
    for meter in list_meters(tx, found):
        for owner in meter.owners & found.keys():
            found[owner].append(meter)
    return found


def owners_ever(tx: Transaction, ids: Iterable[str]) -> dict[str, set[str]]:
    """Names all who have or once had each of these meters that is registered."""
    changes = reassignments_by_meter(tx)
    return {
        meter: {owner, *(each.registered_to for each in changes.get(meter, ()))}
        for meter, owner in tx.rows_in(select(meters.c.id, meters.c.participant), meters.c.id, ids)
    }


def meter_limits(tx: Transaction, ids: Iterable[str]) -> dict[str, MeterLimits]:
    """Finds what readings are checked against, for each of these meters that is registered."""
    capacity_mw = func.coalesce(meters.c.capacity_mw, participants.c.capacity_mw)
    query = select(meters.c.id, capacity_mw, meters.c.market, meters.c.direction)
    query = query.join(participants, participants.c.id == meters.c.participant)
    return {meter: MeterLimits(*limits) for meter, *limits in tx.rows_in(query, meters.c.id, ids)}
