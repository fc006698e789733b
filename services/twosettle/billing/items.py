"""What a payment is for: the supply, the MWh and the money. The ledger itself holds no energy."""

from collections import defaultdict
from typing import Literal, NamedTuple

from twosettle.events.ledger import Supply

Measure = Literal["energy", "imbalance", "award", "fee", "metered_fee", "adjustment", "metered", "awarded"]
"""An `award` is paid for being ready, as reserve is. The last two are only counted, and carry no money."""


class Purpose(NamedTuple):
    supply: Supply
    measure: Measure


METERED, AWARDED = Purpose("none", "metered"), Purpose("none", "awarded")


class Item(NamedTuple):
    """A part of one payment. Positive Wh were supplied by the account, and positive millionths paid to it."""

    purpose: Purpose
    wh: int
    micros: int


def energy_purpose(sells: bool, measure: Measure) -> Purpose:
    """Picks the supply by the way that the energy goes. A negative price or a correction does not turn it."""
    return Purpose("self_billed" if sells else "energy", measure)


class Totals:
    """The Wh and millionths of one version of an auction's part, by account and purpose."""

    def __init__(self) -> None:
        self.sums: dict[tuple[str, Purpose], list[int]] = defaultdict(lambda: [0, 0])

    def add(self, account: str, purpose: Purpose, wh: int, micros: int = 0) -> None:
        sums = self.sums[account, purpose]
        sums[0] += wh
        sums[1] += micros

    def changes_since(self, before: "Totals") -> list[tuple[str, Item]]:
        """Lists what is new or differs, as the ledger posts the difference between two versions."""
        changes = []
        for place in {**self.sums, **before.sums}:
            (wh, micros), (old_wh, old_micros) = self.sums.get(place, (0, 0)), before.sums.get(place, (0, 0))
            # A meter that read nothing was still read.
            if wh != old_wh or micros != old_micros or (place[1] == METERED and place not in before.sums):
                changes.append((place[0], Item(place[1], wh - old_wh, micros - old_micros)))
        return changes
