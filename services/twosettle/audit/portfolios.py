"""Settles a portfolio's periods again from metering's own readings and trades, for the audit."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from operator import attrgetter

from twosettle.audit.resettling import unheard_realisations
from twosettle.events.readings import Realisations, Realised, meter_series, price_series
from twosettle.processors.ledger.queries import metered_fees_due
from twosettle.processors.metering.queries import Span, realise_periods, trades_between
from twosettle.processors.settlement import queries as settlement
from twosettle.processors.settlement.queries import Setup, SetupFinder, Stretch, stretches_waiting, work_out
from twosettle.registry.auctions import Auction, heading_of
from twosettle.registry.portfolios import require_portfolio
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.trades import trades_not_heard


def by_day(periods: Iterable[Auction]) -> Iterable[list[Auction]]:
    """Groups periods by their portfolio and their day of UTC, each group in order of time."""
    days = defaultdict(list)
    for period in sorted(periods, key=attrgetter("start")):
        days[period.market, period.start.date()].append(period)
    return days.values()


class PortfolioAudit:
    """Works out what is due in one page's periods. It reads each portfolio's members and contracts once."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._setups = cache(lambda market: SetupFinder(tx, require_portfolio(tx, market)))

    def due(self, periods: Sequence[Auction]) -> Iterator[dict[str, dict[str, str]]]:
        """Yields the amounts that are due, by part and account, in each period of one group of `by_day`."""
        market, spans = periods[0].market, [Span(each.start, each.end) for each in periods]

        @cache
        def realise(setup: Setup) -> dict[Span, dict[str, Realised]]:
            series = [price_series(market, kind=kind) for kind in settlement.PRICE_KINDS]
            series += [meter_series(meter) for meters in setup.meters.values() for meter in meters]
            return realise_periods(self._tx, spans, series)

        def realised_in(period: Auction, setup: Setup) -> Realisations:
            return Realisations(period.start, period.end, realise(setup)[Span(period.start, period.end)])

        trades = trades_between(self._tx, market, spans[0].start, spans[-1].end)
        for settled in work_out(self._tx, self._setups(market), periods, trades, realised_in):
            fees = metered_fees_due(heading_of(settled.period), settled.metered_mwh())
            yield {"day_ahead": settled.day_ahead, "real_time": settled.real_time, "metered_fee": fees}

    @cached_property
    def _stretches(self) -> list[Stretch]:
        return stretches_waiting(self._tx)

    @cached_property
    def _markets_with_trades_on_their_way(self) -> set[str]:
        return {trade.market for trade in trades_not_heard(self._tx)}

    def catching_up(self, periods: Sequence[Auction]) -> set[str]:
        """Finds the periods of one day for which settlement may have yet to see a reading, price or trade."""
        if periods[0].market in self._markets_with_trades_on_their_way:
            return {period.id for period in periods}
        unheard = {
            span for _, span in unheard_realisations(self._tx, Span(periods[0].start, periods[-1].end))
        }
        return {
            period.id
            for period in periods
            if (period.start, period.end) in unheard
            or any(
                market == period.market and start < period.end and end > period.start
                for market, start, end in self._stretches
            )
        }
