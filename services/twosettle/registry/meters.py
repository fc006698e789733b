from collections.abc import Iterable

from pydantic import Field
from sqlalchemy import func, select

from twosettle.core.model import Model, Name, PositiveQuantity
from twosettle.errors import Refusal
from twosettle.events.auctions import Heading
from twosettle.events.fields import Id, Instant
from twosettle.events.operations import MeterRegistered
from twosettle.registry.markets import require_market
from twosettle.registry.participants import require_participant
from twosettle.registry.tables import meters, participants
from twosettle.runtime.transaction import Transaction


class Meter(Model):
    """A participant's output in an auction is the sum of its meters that count there."""

    id: Name
    participant: Id
    market: Id | None = Field(None, description="Counts only in this market; by default in all.")
    capacity_mw: PositiveQuantity | None = Field(None, description="By default, the participant's.")
    since: Instant | None = Field(None, description="Counts only in periods that start at or after this.")
    until: Instant | None = Field(None, description="Counts only in periods that start before this.")

    def counts_in(self, auction: Heading) -> bool:
        started = self.since is None or self.since <= auction.start
        ended = self.until is not None and self.until <= auction.start
        return started and not ended and self.market in (None, auction.market)


def register_meter(tx: Transaction, meter: Meter) -> MeterRegistered:
    require_participant(tx, meter.participant, "participant")
    if meter.market:
        require_market(tx, meter.market)
    if meter.since and meter.until and meter.until <= meter.since:
        raise Refusal("invalid_field", "it must be later than since", "until")
    owner = tx.scalar(select(meters.c.participant).where(meters.c.id == meter.id))
    if owner not in (None, meter.participant):
        raise Refusal("conflict", f"this meter belongs to {owner}: register it under a new id", "participant")
    tx.upsert(meters, [meter.model_dump()])
    return MeterRegistered(meter=meter.id)


def list_meters(tx: Transaction, owners: Iterable[str] | None = None) -> list[Meter]:
    rows = (
        tx.rows(select(meters))
        if owners is None
        else tx.rows_in(select(meters), meters.c.participant, owners)
    )
    return sorted((Meter.model_construct(**row._asdict()) for row in rows), key=lambda meter: meter.id)


def meter_capacities_mw(tx: Transaction, ids: Iterable[str]) -> dict[str, float | None]:
    """Every one of `ids` that is registered."""
    query = select(meters.c.id, func.coalesce(meters.c.capacity_mw, participants.c.capacity_mw).label("mw"))
    query = query.join(participants, participants.c.id == meters.c.participant)
    return {row.id: row.mw for row in tx.rows_in(query, meters.c.id, ids)}
