"""Settles a portfolio's periods again from metering's own readings and trades, for the audit."""

from functools import cache, cached_property

from twosettle.audit.resettling import unheard_realisations
from twosettle.events.readings import Realisations, meter_series, price_series
from twosettle.processors.ledger.queries import metered_fees_due
from twosettle.processors.metering.queries import Span, realise_again, trades_between
from twosettle.processors.settlement import queries as settlement
from twosettle.processors.settlement.queries import Setup, SetupFinder, Stretch, stretches_waiting, work_out
from twosettle.registry.auctions import Auction, heading_of
from twosettle.registry.portfolios import require_portfolio
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.trades import trades_not_heard


class PortfolioAudit:
    """Works out what is due in one page's periods. It reads each portfolio's members and contracts once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._setups = cache(lambda market: SetupFinder(tx, require_portfolio(tx, market)))

    def _realise(self, period: Auction, setup: Setup) -> Realisations:
        series = [price_series(period.market, kind=kind) for kind in settlement.PRICE_KINDS]
        series += [meter_series(meter) for meters in setup.meters.values() for meter in meters]
        span = Span(period.start, period.end)
        return realise_again(self._tx, heading_of(period), [span], series)[span]

    def due(self, period: Auction) -> dict[str, dict[str, str]]:
        """Gives the amounts that are due, by part and account."""
        trades = trades_between(self._tx, period.market, period.start, period.end)
        (settled,) = work_out(self._tx, self._setups(period.market), [period], trades, self._realise)
        fees = metered_fees_due(heading_of(period), settled.metered_mwh())
        return {"day_ahead": settled.day_ahead, "real_time": settled.real_time, "metered_fee": fees}

    @cached_property
    def _stretches(self) -> list[Stretch]:
        return stretches_waiting(self._tx)

    @cached_property
    def _markets_with_trades_on_their_way(self) -> set[str]:
        return {trade.market for trade in trades_not_heard(self._tx)}

    def is_catching_up(self, period: Auction) -> bool:
        """Says whether settlement has yet to see a reading, price or trade that may be this period's."""
        for market, start, end in self._stretches:
            if market == period.market and start < period.end and end > period.start:
                return True
        if period.market in self._markets_with_trades_on_their_way:
            return True
        span = Span(period.start, period.end)
        return any(each == span for _, each in unheard_realisations(self._tx, span))
