"""What settlement keeps of each period between one realisation and the next."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from sqlalchemy import select

from twosettle.mechanisms.stages import Amount, Delivery
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.meters import Pinned
from twosettle.processors.settlement.payments import Period, Settled, State
from twosettle.runtime.transaction import Transaction

REASONS_SHOWN = 20


def shortened(reasons: list[str]) -> list[str]:
    if len(reasons) <= REASONS_SHOWN:
        return reasons
    return [*reasons[:REASONS_SHOWN], f"{len(reasons) - REASONS_SHOWN:,} more"]


def _written(amount: Amount | None) -> float | str | None:
    """Writes an amount for JSON, unrounded. A payment is rounded only once its periods are added up."""
    return amount if amount is None or isinstance(amount, float) else str(amount)


def _read(written: float | str) -> Amount:
    return Fraction(written) if isinstance(written, str) else written


class PeriodState(NamedTuple):
    """A row of `periods`. `waiting_for`, `meters`, `amounts` and `directions` are JSON."""

    auction: str
    number: int
    start: datetime
    end: datetime
    state: State
    waiting_for: str
    meters: str
    reassignment: int
    inputs_digest: str | None
    """None while nothing is paid."""
    amounts: str | None
    """With null for one whose payment was taken back. None in a row from before this column was kept."""
    directions: str = "{}"

    @classmethod
    def fresh(cls, auction: str, period: Period) -> "PeriodState":
        return cls(auction, *period, "waiting", "[]", "{}", 0, None, "{}")

    @property
    def pinned(self) -> Pinned:
        return Pinned(json.loads(self.meters), json.loads(self.directions), self.reassignment)

    @property
    def deliveries(self) -> dict[str, Delivery]:
        return {
            name: Delivery(_read(each[0]), None if each[1] is None else _read(each[1]))
            for name, each in json.loads(self.amounts or "{}").items()
            if each
        }

    def after(self, settled: Settled, last_reassignment: int) -> "PeriodState":
        """Gives the row after a new settlement. Once nothing is missing, it pins the meters."""
        inputs = repr([(each.series, each.sequence) for each in settled.inputs.used])
        pays = settled.state != "waiting" or settled.deliveries
        amounts = {name: list(map(_written, each)) for name, each in settled.deliveries.items()}
        row = self._replace(
            state=settled.state,
            waiting_for=json.dumps(shortened(settled.inputs.waiting_for)),
            inputs_digest=hashlib.sha256(inputs.encode()).hexdigest() if pays else None,
            amounts=json.dumps(dict.fromkeys(json.loads(self.amounts or "{}")) | amounts),
        )
        if settled.state == "waiting":
            return row
        meters, directions = json.dumps(settled.inputs.meters), json.dumps(settled.inputs.directions)
        return row._replace(meters=meters, directions=directions, reassignment=last_reassignment)

    def differs_from(self, before: "PeriodState") -> bool:
        """Says whether what was paid, or on which inputs, has changed.

        The same readings can pay otherwise where a meter changed hands.
        """
        if (self.inputs_digest, self.state) != (before.inputs_digest, before.state):
            return True
        if before.amounts is None:
            return self.pinned.meters != before.pinned.meters
        return self.amounts != before.amounts

    def revises(self, before: "PeriodState") -> set[str]:
        """Finds those whose earlier amounts have changed. A first payment revises nothing."""
        now = json.loads(self.amounts or "{}")
        return {name for name, each in json.loads(before.amounts or "{}").items() if now[name] != each}


def find_periods(tx: Transaction, auctions: Iterable[str]) -> Mapping[str, dict[int, PeriodState]]:
    found: dict[str, dict[int, PeriodState]] = defaultdict(dict)
    query = select(tables.periods).order_by(tables.periods.c.number)
    for row in tx.rows_in(query, tables.periods.c.auction, auctions):
        found[row.auction][row.number] = PeriodState(*row)
    return found
