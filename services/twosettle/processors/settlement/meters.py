"""Whose meters count in an auction: those used for it before, or else those now registered."""

from collections.abc import Sequence

from twosettle.events.auctions import Heading
from twosettle.registry.meters import Meter, list_meters
from twosettle.runtime.transaction import Transaction


class MeterFinder:
    """Asks the registry once a batch for each participant's meters."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._owned: dict[str, list[Meter]] = {}

    def find(
        self, auction: Heading, pinned: dict[str, list[str]], owners: Sequence[str]
    ) -> dict[str, list[str]]:
        unknown = [owner for owner in owners if owner not in pinned and owner not in self._owned]
        self._owned |= {owner: [] for owner in unknown}
        for meter in list_meters(self._tx, unknown):
            self._owned[meter.participant].append(meter)
        return {
            owner: pinned.get(owner) or [meter.id for meter in self._owned[owner] if meter.counts_in(auction)]
            for owner in owners
        }
