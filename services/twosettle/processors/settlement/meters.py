"""Finds whose meters count in a period: those on which it settled before, or else those now registered."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from twosettle.events.readings import Direction
from twosettle.mechanisms.interface import Needs
from twosettle.registry.meters import OwnedMeter, meters_of, reassignments_by_meter
from twosettle.runtime.transaction import Transaction


class Pinned(NamedTuple):
    """The meters on which a period settled, their directions then, and the last reassignment allowed for."""

    meters: Mapping[str, list[str]] = {}
    directions: Mapping[str, Direction] = {}
    reassignment: int = 0


class CountedMeters(NamedTuple):
    """The meters that count in one period, and the registered direction of each that has one."""

    by_owner: Mapping[str, list[str]]
    directions: Mapping[str, Direction] = {}


class MeterFinder:
    """Asks the registry once a batch for each participant's meters."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._owned: dict[str, list[OwnedMeter]] = {}
        self._reassignments = [each for listed in reassignments_by_meter(tx).values() for each in listed]
        self.last_reassignment = max((each.number for each in self._reassignments), default=0)

    def _load(self, owners: Sequence[str]) -> None:
        self._owned |= meters_of(self._tx, (owner for owner in owners if owner not in self._owned))

    def times_of_change(self, owners: Sequence[str]) -> list[datetime]:
        """Lists, in order, the times at which `find` may start to give other meters for these owners."""
        self._load(owners)
        bounds = (
            time for owner in owners for each in self._owned[owner] for time in (each.since, each.until)
        )
        return sorted({*filter(None, bounds), *(each.since for each in self._reassignments)})

    def find(self, market: str, start: datetime, pinned: Pinned, needs: Needs) -> CountedMeters:
        """Finds the meters of `needs`. One that was reassigned since the pinning counts as now registered."""
        moved = {
            each.meter
            for each in self._reassignments
            if each.number > pinned.reassignment and each.since <= start
        }
        self._load([owner for owner in needs.meters if moved or not pinned.meters.get(owner)])
        by_owner, optional = {}, set(needs.optional)
        directions = {meter: each for meter, each in pinned.directions.items() if meter not in moved}
        for owner in needs.meters:
            registered = [
                each for each in self._owned.get(owner, ()) if each.counts_for(owner, market, start)
            ]
            unmoved = set(pinned.meters.get(owner, ())) - moved
            moved_in = [each for each in registered if each.id in moved]
            is_pinned = owner in pinned.meters and (unmoved or moved_in or owner in optional)
            fresh = moved_in if is_pinned else registered
            by_owner[owner] = sorted([*unmoved, *(each.id for each in fresh)])
            directions.update((each.id, each.direction) for each in fresh if each.direction)
        return CountedMeters(by_owner, directions)
