"""Splits the payments of a portfolio's period into items, from what each version was settled on."""

from decimal import Decimal

from twosettle.billing.items import AWARDED, METERED, Totals, energy_purpose
from twosettle.core.money import MICRO
from twosettle.mechanisms.balance_group import HOUSE, ZERO, AccountLine, Energy
from twosettle.processors.settlement.queries import PortfolioPeriod, portfolio_periods
from twosettle.registry.auctions import Auction
from twosettle.runtime.transaction import Transaction


def _sells(line: AccountLine, mwh: Decimal, energy: Energy | None) -> bool:
    """Says whether the account is the supplier in a deal.

    An imbalance adds to what it traded or takes from it, as a plant's shortfall takes from what it sold.
    """
    if line.kind != "imbalance" or energy is None:
        return mwh > 0
    return ((energy.sold or ZERO) - (energy.bought or ZERO) or energy.metered or mwh) > 0


class PortfolioItems:
    """Gives the totals of any version of a period that the ledger has posted."""

    def __init__(self, tx: Transaction, auction: Auction) -> None:
        self._tx, self._auction = tx, auction
        self._versions: dict[int, dict[str, Totals]] = {}

    def _parts(self, period: PortfolioPeriod) -> dict[str, Totals]:
        parts, energy = {"day_ahead": Totals(), "real_time": Totals()}, period.accounts.energy()
        for name, lines in period.accounts.lines().items():
            account = self._auction.auctioneer if name == HOUSE else name
            for line in lines:
                if line.mwh and line.amount is not None:
                    sells, wh = _sells(line, line.mwh, energy.get(name)), round(line.mwh * MICRO)
                    purpose = energy_purpose(sells, "imbalance" if line.kind == "imbalance" else "energy")
                    parts[line.part].add(account, purpose, wh, round(line.amount * MICRO))
                    if line.kind != "imbalance":
                        parts[line.part].add(account, AWARDED, abs(wh))
        for member, mwh in period.inputs.metered_mwh.items():
            if mwh is not None:
                parts["real_time"].add(member, METERED, round(mwh * MICRO))
        return parts

    def totals(self, part: str, version: int) -> Totals:
        if version not in self._versions:
            period = next(portfolio_periods(self._tx, [self._auction], {self._auction.id: version}), None)
            self._versions[version] = self._parts(period) if period else {}
        return self._versions[version].pop(part, None) or Totals()
