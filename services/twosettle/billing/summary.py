"""A statement's summary: energy and money, by market and day."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction
from typing import NamedTuple
from zoneinfo import ZoneInfo

from twosettle.billing.models import StatementDocument, SummaryRow
from twosettle.billing.rounding import MinorUnit
from twosettle.core.money import MICRO, micros_text, text_micros

Place = tuple[str, date | None]
"""A market and a day. No day means before the billing period."""


class StatementSummary(NamedTuple):
    by_day: list[SummaryRow]
    by_market: list[SummaryRow]


def summarise(document: StatementDocument, energy: Mapping[Place, Mapping[str, int]]) -> StatementSummary:
    """`energy` has the Wh of each measure."""
    unit, zone = MinorUnit.of(document.currency), ZoneInfo(document.timezone)
    price_unit = unit if unit.places >= 2 else MinorUnit(2, MICRO // 100)
    money: Counter[Place] = Counter()
    for line in document.lines:
        if line.market and line.kind != "fee":
            money[line.market, None if line.late else line.start.astimezone(zone).date()] += text_micros(
                line.amount
            )

    def wh(places: Sequence[Place], measure: str) -> int:
        return sum(energy.get(place, {}).get(measure, 0) for place in places)

    def mean_price(places: Sequence[Place]) -> str | None:
        awarded, micros = wh(places, "awarded"), sum(money[place] for place in places)
        return price_unit.text(price_unit.nearest(Fraction(micros * MICRO, awarded))) if awarded else None

    def row(market: str, day: date | None, places: Sequence[Place]) -> SummaryRow:
        is_metered = any("metered" in energy.get(place, ()) for place in places)
        return SummaryRow(
            market=market,
            day=day,
            mwh=micros_text(wh(places, "awarded")),
            mean_price=mean_price([place for place in places if place[1]]),
            amount=unit.text(sum(money[place] for place in places)),
            metered_mwh=micros_text(wh(places, "metered")) if is_metered else None,
            traded_mwh=micros_text(wh(places, "energy")),
            imbalance_mwh=micros_text(wh(places, "imbalance")),
        )

    with_energy = {place for place, measures in energy.items() if any(measures.values())}
    places = sorted(with_energy | money.keys(), key=lambda place: (place[0], place[1] or date.min))
    markets = dict.fromkeys(market for market, _ in places)
    return StatementSummary(
        [row(*place, [place]) for place in places],
        [row(market, None, [place for place in places if place[0] == market]) for market in markets],
    )
