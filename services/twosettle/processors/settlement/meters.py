"""Whose meters count in a period: those on which it settled before, or else those now registered."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from twosettle.mechanisms.interface import Needs
from twosettle.registry.meter_repairs import reassignments_by_meter
from twosettle.registry.meters import OwnedMeter, meters_of
from twosettle.runtime.transaction import Transaction


class Pinned(NamedTuple):
    """The meters on which a period settled, by owner, and the last reassignment that they allow for."""

    meters: Mapping[str, list[str]] = {}
    reassignment: int = 0


class MeterFinder:
    """Asks the registry once a batch for each participant's meters."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._owned: dict[str, list[OwnedMeter]] = {}
        self._reassignments = [each for listed in reassignments_by_meter(tx).values() for each in listed]
        self.last_reassignment = max((each.number for each in self._reassignments), default=0)

    def _load(self, owners: Sequence[str]) -> None:
        self._owned |= meters_of(self._tx, (owner for owner in owners if owner not in self._owned))

    def find(self, market: str, start: datetime, pinned: Pinned, needs: Needs) -> dict[str, list[str]]:
        """A meter that was reassigned since the pinning counts as it is now registered."""
        moved = {
            each.meter
            for each in self._reassignments
            if each.number > pinned.reassignment and each.since <= start
        }
        self._load([owner for owner in needs.meters if moved or not pinned.meters.get(owner)])
        found, optional = {}, set(needs.optional)
        for owner in needs.meters:
            now = [each.id for each in self._owned.get(owner, ()) if each.counts_for(owner, market, start)]
            kept = sorted({*pinned.meters.get(owner, ())} - moved | moved.intersection(now))
            found[owner] = kept if owner in pinned.meters and (kept or owner in optional) else now
        return found
