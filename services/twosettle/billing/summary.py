"""A statement's first page: energy and money, by market and day."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, select

from twosettle.billing.models import StatementDocument, SummaryRow
from twosettle.billing.period import BillingPeriod
from twosettle.billing.rounding import MinorUnit
from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.events.auctions import Heading
from twosettle.processors.clearing.queries import Result, awards
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction
from twosettle.views.solving import award_unit, find_plan, summary_of

Place = tuple[str, date | None]
"""A market and a day. No day means before the billing period."""


class StatementSummary(NamedTuple):
    by_day: list[SummaryRow]
    by_market: list[SummaryRow]


def _awarded_wh(tx: Transaction, *chosen: ColumnElement[bool]) -> Iterator[tuple[Heading, dict[str, int]]]:
    """Yields each auction with its awards by account. An auctioneer has all that was traded."""
    query = select(*(auctions.c[name] for name in Heading.model_fields), awards.c.result)
    query = query.join(awards, awards.c.auction == auctions.c.id).where(awards.c.result.is_not(None), *chosen)
    for row in tx.connection.execute(query.execution_options(yield_per=50)):
        auction, result = Heading(**row._asdict()), Result.model_validate_json(row.result)
        awarded = {name: abs(text_micros(award)) for name, award in result.awards.items()}
        awarded[auction.auctioneer] = summary_of(
            auction.mechanism, result, find_plan(tx, auction.id)
        ).volume_micros
        if award_unit(auction.mechanism) == "MW":
            seconds = round((auction.end - auction.start).total_seconds())
            awarded = {name: round(Fraction(watts * seconds, 3_600)) for name, watts in awarded.items()}
        yield auction, {name: wh for name, wh in awarded.items() if wh}


class Volumes:
    """Reads each award once, however many statements it is on. The ledger itself holds no energy."""

    def __init__(self, tx: Transaction, period: BillingPeriod) -> None:
        self._tx, self._period = tx, period
        self.of_auction = cache(self._of_auction)

    def _of_auction(self, auction: str) -> dict[str, int]:
        return next((awarded for _, awarded in list(_awarded_wh(self._tx, auctions.c.id == auction))), {})

    @cached_property
    def of_period(self) -> dict[tuple[str, str], Counter[Place]]:
        """Adds up the period's awards, by account and currency."""
        found: dict[tuple[str, str], Counter[Place]] = defaultdict(Counter)
        period, start = self._period, auctions.c.start
        for auction, awarded in _awarded_wh(self._tx, start >= period.start, start < period.end):
            place = (auction.market, auction.start.astimezone(ZoneInfo(period.timezone)).date())
            for name, wh in awarded.items():
                found[name, auction.currency][place] += wh
        return found


def summarise(document: StatementDocument, volumes: Volumes) -> StatementSummary:
    unit, zone = MinorUnit.of(document.currency), ZoneInfo(document.timezone)
    energy = volumes.of_period[document.participant, document.currency].copy()
    money: Counter[Place] = Counter()
    # A rerun that revives a cancelled auction gives it a second day-ahead line.
    counted: set[str] = set()
    for line in document.lines:
        if line.market and line.kind != "fee":
            place = (line.market, None if line.late else line.start.astimezone(zone).date())
            money[place] += text_micros(line.amount)
            if line.late and line.kind == "day_ahead" and line.auction not in counted:
                counted.add(line.auction)
                energy[place] += volumes.of_auction(line.auction).get(document.participant, 0)

    def totals(places: list[Place]) -> tuple[int, int]:
        return sum(energy[place] for place in places), sum(money[place] for place in places)

    def mean_price(places: list[Place]) -> str | None:
        wh, micros = totals(places)
        price_unit = unit if unit.places >= 2 else MinorUnit(2, MICRO // 100)
        return price_unit.text(price_unit.nearest(Fraction(micros * MICRO, wh))) if wh else None

    def row(market: str, day: date | None, places: list[Place]) -> SummaryRow:
        wh, micros = totals(places)
        price = mean_price([place for place in places if place[1]])
        return SummaryRow(
            market=market, day=day, mwh=micros_text(wh), mean_price=price, amount=unit.text(micros)
        )

    places = sorted(energy.keys() | money.keys(), key=lambda place: (place[0], place[1] or date.min))
    markets = dict.fromkeys(market for market, _ in places)
    return StatementSummary(
        [row(*place, [place]) for place in places],
        [row(market, None, [place for place in places if place[0] == market]) for market in markets],
    )
