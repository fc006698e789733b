"""A portfolio's position: what is sold, bought, forecast and metered in each period, and what is open."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import to_micros
from twosettle.events.fields import Instant
from twosettle.mechanisms.balance_group import HOUSE, OUTSIDE, ZERO, Accounts, Energy
from twosettle.processors.intake.queries import public_terms
from twosettle.processors.settlement.queries import (
    AuctionDelivery,
    PortfolioPeriod,
    find_deliveries,
    mwh_in_period,
    portfolio_periods,
)
from twosettle.registry.auctions import Auction
from twosettle.registry.portfolio_tables import forecasts
from twosettle.registry.portfolios import Portfolio, Span, periods_between
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.period import decimal_text

NAMES_SHOWN = 5


class Position(Model):
    """One period, in MWh. What is fed in is positive. A figure is null where it is not known."""

    period: str
    start: Instant
    end: Instant
    member: str | None = Field(description="Null for the whole portfolio, which leaves out trades within it.")
    sold: str | None
    bought: str | None
    forecast: str | None = Field(description="The latest.")
    metered: str | None
    open: str | None = Field(
        description="The meter or else the forecast, less sold, plus bought. Positive is still to be sold."
    )
    without_forecast: list[str] = Field([], description="The first members with no forecast and no reading.")


def _total(figures: Iterable[Decimal | None]) -> Decimal | None:
    total = ZERO
    for figure in figures:
        if figure is None:
            return None
        total += figure
    return total


def _median_wh(tx: Transaction, auction: Auction) -> dict[str, int]:
    """Gives the median of the forecast by which an auction sells one generator's output."""
    from twosettle.mechanisms.forecast import read_forecast

    terms = public_terms(tx, auction)
    if not (terms.get("generator") and terms.get("forecast")):
        return {}
    output = read_forecast(terms["forecast"]).distribution(terms.get("capacity_mwh"))
    return {terms["generator"]: to_micros(float(output.quantile(0.5)))}


class _Outlook:
    """Holds what stands in for the meters and the auctions' deliveries until those are known."""

    def __init__(self, tx: Transaction, market: str, span: Span) -> None:
        column = forecasts.c
        query = select(forecasts).where(
            column.market == market, column.start >= span.start, column.start < span.end
        )
        self._pushed: dict[object, dict[str, Decimal]] = defaultdict(dict)
        for row in tx.rows(query):
            self._pushed[row.start][row.meter] = Decimal(row.wh).scaleb(-6)
        self._deliveries = find_deliveries(tx, *span)
        self._medians = {each.auction.id: _median_wh(tx, each.auction) for each in self._deliveries}

    def _during(self, period: Auction) -> list[AuctionDelivery]:
        return [
            each
            for each in self._deliveries
            if each.auction.start < period.end and each.auction.end > period.start
        ]

    def forecasts_mwh(self, period: PortfolioPeriod) -> dict[str, Decimal | None]:
        """Gives each member's forecast: that of its meters, or else that of an auction of its output."""
        pushed, of_auctions = self._pushed[period.auction.start], dict[str, Decimal]()
        for auction, *_ in self._during(period.auction):
            for name, wh in self._medians[auction.id].items():
                mwh = mwh_in_period(wh, auction.start, auction.end, period.auction)
                of_auctions[name] = of_auctions.get(name, ZERO) + mwh
        found = {
            name: _total(map(pushed.get, meters)) if meters else None
            for name, meters in period.setup.meters.items()
        }
        return {name: of_auctions.get(name) if mwh is None else mwh for name, mwh in found.items()}

    def awarded_mwh(self, period: Auction, member: str) -> Decimal:
        parts = (
            mwh_in_period(each.sold_wh.get(member, 0), each.auction.start, each.auction.end, period)
            for each in self._during(period)
        )
        return sum(parts, ZERO)


def _expected(period: PortfolioPeriod, forecast: Mapping[str, Decimal | None], outlook: _Outlook) -> Accounts:
    """Works the period out with forecasts for the missing meters, and awards for the missing deliveries."""
    inputs = period.inputs
    metered = {name: forecast.get(name) if mwh is None else mwh for name, mwh in inputs.metered_mwh.items()}
    auctioned = {
        name: outlook.awarded_mwh(period.auction, name) if mwh is None else mwh
        for name, mwh in inputs.auctioned_mwh.items()
    }
    expected = replace(inputs, metered_mwh=metered, auctioned_mwh=auctioned)
    return period.setup.mechanism.account(period.setup.terms, expected)


def _of_the_whole(accounts: Accounts) -> Energy:
    """Counts only what crosses the portfolio's edge. Members' trades in one auction are netted."""
    deals = [each for each in accounts.deals if each.kind != "imbalance"]
    sales = [
        each.mwh for each in deals if each.buyer.startswith(OUTSIDE) and each.seller in accounts.imbalance_mwh
    ]
    purchases = [
        each.mwh for each in deals if each.seller.startswith(OUTSIDE) and each.buyer in accounts.imbalance_mwh
    ]
    auctioned = _total(accounts.inputs.auctioned_mwh.values()) or ZERO
    sold, bought = _total([*sales, max(auctioned, ZERO)]), _total([*purchases, max(-auctioned, ZERO)])
    return Energy(None, sold, bought, accounts.net_mwh)


def _positions(
    period: PortfolioPeriod, outlook: _Outlook, member: str | None, by_member: bool
) -> Iterator[Position]:
    forecast, metered = outlook.forecasts_mwh(period), period.inputs.metered_mwh
    accounts, auction = _expected(period, forecast, outlook), period.auction

    def position(name: str | None, energy: Energy, members: Sequence[str]) -> Position:
        return Position(
            period=auction.id,
            start=auction.start,
            end=auction.end,
            member=name,
            sold=decimal_text(energy.sold),
            bought=decimal_text(energy.bought),
            forecast=decimal_text(_total(map(forecast.get, members))),
            metered=decimal_text(_total(map(metered.get, members))),
            open=decimal_text(energy.imbalance),
            without_forecast=[each for each in members if accounts.inputs.metered_mwh[each] is None][
                :NAMES_SHOWN
            ],
        )

    if member or by_member:
        for name, energy in accounts.energy().items():
            if member in (None, name):
                yield position(name, energy, [] if name == HOUSE else [name])
    if member is None:
        yield position(None, _of_the_whole(accounts), list(metered))


def find_positions(
    tx: Transaction, portfolio: Portfolio, span: Span, member: str | None, by_member: bool = False
) -> Iterator[Position]:
    """Yields each period's position: one member's, or the whole portfolio's, perhaps after each member's."""
    outlook = _Outlook(tx, portfolio.id, span)
    for period in portfolio_periods(tx, periods_between(tx, portfolio.id, *span)):
        yield from _positions(period, outlook, member, by_member)
