"""Reads back what each version of a period was settled on, and has the mechanism work it out again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import and_, select, tuple_

from twosettle.mechanisms.balance_group import HOUSE, Accounts, PeriodInputs
from twosettle.processors.settlement.portfolios import tables
from twosettle.processors.settlement.portfolios.setups import Setup, StoredSetups
from twosettle.processors.settlement.tables import auctions
from twosettle.registry.auctions import Auction
from twosettle.runtime.transaction import Transaction, chunks

PERIODS_AT_ONCE = 100
INPUTS = TypeAdapter(PeriodInputs)


class StoredInputs(NamedTuple):
    """A row of `inputs`. Version 0 is that of a period which has paid nothing yet."""

    auction: str
    version: int = 0
    setup: str = ""
    pinned: str | None = None
    """The setup on which the period last settled in full, whose meters it keeps. None if it never has."""
    reassignment: int = 0
    """The last reassignment of a meter that `pinned` allows for."""
    payments_digest: str = ""
    inputs: str = ""
    """`PeriodInputs`, as JSON."""


def latest_inputs(tx: Transaction, periods: Iterable[str]) -> dict[str, StoredInputs]:
    stored, state = tables.inputs.c, auctions.c
    is_latest = and_(state.auction == stored.auction, state.version == stored.version)
    rows = tx.rows_in(select(tables.inputs).join(auctions, is_latest), state.auction, periods)
    return {row.auction: StoredInputs(*row) for row in rows}


@dataclass(frozen=True)
class PortfolioPeriod:
    """Holds one version of a portfolio's period."""

    auction: Auction
    version: int
    setup: Setup
    inputs: PeriodInputs

    @cached_property
    def accounts(self) -> Accounts:
        return self.setup.mechanism.account(self.setup.terms, self.inputs)

    def name_of(self, ledger_account: str) -> str:
        """Gives the name by which `accounts` knows an account of the ledger. Only the house's differs."""
        return HOUSE if ledger_account == self.auction.auctioneer else ledger_account


def portfolio_periods(
    tx: Transaction, periods: Sequence[Auction], versions: Mapping[str, int] | None = None
) -> Iterator[PortfolioPeriod]:
    """Yields the latest version of each period that settlement has reached, or else the given `versions`."""
    setups, column = StoredSetups(tx), tables.inputs.c
    for batch in chunks(periods, PERIODS_AT_ONCE):
        ids = [each.id for each in batch]
        if versions is None:
            found = latest_inputs(tx, ids)
        else:
            wanted = tuple_(column.auction, column.version).in_([(name, versions[name]) for name in ids])
            rows = tx.rows(select(tables.inputs).where(column.auction.in_(ids), wanted))
            found = {row.auction: StoredInputs(*row) for row in rows}
        for period in batch:
            if row := found.get(period.id):
                yield PortfolioPeriod(
                    period, row.version, setups[row.setup], INPUTS.validate_json(row.inputs)
                )
