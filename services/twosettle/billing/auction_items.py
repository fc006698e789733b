"""Splits an auction's payments into items, from its stored award and settlements."""

import json
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from twosettle import mechanisms
from twosettle.billing.items import AWARDED, METERED, Measure, Purpose, Totals, energy_purpose
from twosettle.core.money import MICRO, text_micros
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled, SettledPeriod
from twosettle.events.readings import meter_series
from twosettle.mechanisms.interface import Json, Summary
from twosettle.processors.clearing.queries import Result, clear_book, find_award
from twosettle.processors.intake.queries import sealed_book
from twosettle.processors.settlement.queries import find_cleared, traded_wh
from twosettle.registry.auctions import Auction
from twosettle.runtime.transaction import Transaction
from twosettle.views.settled import find_settlement, periods_of
from twosettle.views.solving import settled_actuals


class _Run(NamedTuple):
    result: Result
    plan: Json
    summary: Summary
    sides: Mapping[str, str | None]
    scheduled_mwh: Mapping[str, float]

    def traded_micros(self, name: str) -> int:
        """Gives what a bidder's day-ahead payment is for, in millionths of the award's unit."""
        if name in self.scheduled_mwh:
            return _millionths(self.scheduled_mwh[name])
        return abs(text_micros(self.result.awards.get(name, "0")))

    def sells(self, name: str, *flows_wh: int) -> bool:
        """Says whether a bidder is the supplier. For a battery, the first flow that is not zero decides."""
        side = self.sides.get(name, "sell")
        return next((wh > 0 for wh in flows_wh if wh), True) if side is None else side == "sell"

    def signed(self, name: str, wh: int) -> int:
        return -wh if self.sides.get(name) == "buy" else wh


def _millionths(figure: float | Fraction) -> int:
    return round(figure * MICRO)


def _fed_in_wh(period: SettledPeriod, run: _Run) -> Iterator[tuple[str, int]]:
    read = {each.series: each for each in period.realisations}
    for owner, meters in period.meters.items():
        if meters:
            buys = run.sides.get(owner) == "buy"
            yield owner, run.signed(owner, sum(traded_wh(read[meter_series(each)], buys) for each in meters))


class AuctionItems:
    """Gives the totals of any version of an auction that the ledger has posted."""

    def __init__(self, tx: Transaction, auction: Auction) -> None:
        self._tx, self._auction = tx, auction
        self._mechanism = mechanisms.find(auction.mechanism)
        self._runs: dict[int, _Run | None] = {}

    def _award(self, number: int) -> tuple[Result, Json] | None:
        """Finds a run's result and plan. Only the last's are kept, so an earlier book is cleared again."""
        award, cleared = find_award(self._tx, self._auction.id), find_cleared(self._tx, self._auction.id)
        if award and award.run == number:
            if award.result is None:
                return None
            if cleared and cleared.run == number:
                return Result.model_validate_json(award.result), json.loads(cleared.plan)
        if (book := sealed_book(self._tx, self._auction, number)) is None:
            return None
        try:
            result, cleared = clear_book(book)
        except Refusal:
            return None
        return result, json.loads(cleared.plan)

    def _run(self, number: int) -> _Run | None:
        if number not in self._runs:
            self._runs[number] = None
            if award := self._award(number):
                (result, plan), mechanism = award, self._mechanism
                summary, sides = mechanism.summarise(result, plan), mechanism.sides(plan, result.day_ahead)
                self._runs[number] = _Run(result, plan, summary, sides, mechanism.scheduled_mwh(plan))
        return self._runs[number]

    def _as_wh(self, award_micros: int) -> int:
        if self._mechanism.unit != "MW":
            return award_micros
        seconds = round((self._auction.end - self._auction.start).total_seconds())
        return round(Fraction(award_micros * seconds, 3_600))

    def _add(self, totals: Totals, name: str, sells: bool, measure: Measure, wh: int, micros: int) -> None:
        totals.add(name, energy_purpose(sells, measure), wh, micros)
        totals.add(self._auction.auctioneer, energy_purpose(not sells, measure), -wh, -micros)

    def _day_ahead(self, run: _Run) -> Totals:
        totals, summary = Totals(), run.summary
        measure: Measure = "award" if self._mechanism.pays_for_delivery else "energy"
        node_of = self._mechanism.needs(run.plan, None).node_of
        for name, award in run.result.awards.items():
            totals.add(name, AWARDED, self._as_wh(abs(text_micros(award))))
            if name not in summary.schedules:
                wh, micros = self._as_wh(run.traded_micros(name)), text_micros(run.result.day_ahead[name])
                self._add(totals, name, run.sells(name), measure, run.signed(name, wh), micros)
                continue
            for mwh, period in zip(summary.schedules[name], summary.periods, strict=True):
                price = period.node_prices.get(node_of.get(name, ""), period.price) or 0
                wh = _millionths(mwh)
                self._add(totals, name, run.sells(name, wh), measure, wh, _millionths(mwh * price))
        totals.add(self._auction.auctioneer, AWARDED, self._as_wh(summary.volume_micros))
        return totals

    def _add_periods(self, totals: Totals, run: _Run, settled: AuctionSettled) -> None:
        """Settles each period of a day again, since a battery sells in some and buys in others."""
        for actuals in settled_actuals(run.plan, settled):
            for name, delivery in self._mechanism.settle(run.plan, actuals).items():
                schedule = run.summary.schedules.get(name)
                traded = _millionths(schedule[actuals.period - 1]) if schedule else 0
                delivered = run.signed(name, _millionths(actuals.meter.get(name, 0)))
                sells, micros = run.sells(name, traded, delivered), _millionths(delivery.real_time)
                self._add(totals, name, sells, "imbalance", delivered - traded, micros)

    def _real_time(self, run: _Run, settled: AuctionSettled) -> Totals:
        totals = Totals()
        for period in periods_of(settled):
            for owner, wh in _fed_in_wh(period, run):
                totals.add(owner, METERED, wh)
        if settled.periods is not None:
            self._add_periods(totals, run, settled)
            return totals
        measure: Measure = "energy" if self._mechanism.pays_for_delivery else "imbalance"
        for name, amount in settled.real_time.items():
            wh = text_micros(settled.delivered_mwh.get(name, "0"))
            if measure == "imbalance" and name in settled.delivered_mwh:
                wh -= run.traded_micros(name)
            self._add(totals, name, run.sells(name), measure, run.signed(name, wh), text_micros(amount))
        return totals

    def totals(self, part: str, version: int) -> Totals:
        if part == "real_time":
            settled = find_settlement(self._tx, self._auction.id, version)
            run = self._run(settled.run) if settled else None
            return self._real_time(run, settled) if run and settled else Totals()
        if (run := self._run(version)) is None:
            return Totals()
        if part == "day_ahead":
            return self._day_ahead(run)
        fees = Totals()
        for name, award in run.result.awards.items():
            fees.add(name, Purpose("fees", "fee"), -self._as_wh(abs(text_micros(award))))
        return fees
