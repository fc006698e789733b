"""Works out the real-time payments from an award and its inputs, and gives them their one rounding."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple

from pydantic_core import from_json

from twosettle import mechanisms
from twosettle.core.money import micros_text, to_micros
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import AuctionCleared
from twosettle.events.readings import Realisation
from twosettle.mechanisms.interface import Terms
from twosettle.mechanisms.rounding import all_micros, micros_texts
from twosettle.mechanisms.stages import Amount, Delivery, Needs, add_up
from twosettle.processors.settlement.inputs import Inputs, MetersOf, gather
from twosettle.registry.runs import rules_of_run
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
State = Literal["settled", "provisional", "waiting"]


class PlannedPeriod(NamedTuple):
    number: int
    start: datetime
    end: datetime


class Settled(NamedTuple):
    """One period. While it waits, `deliveries` has only those that do not depend on what is missing."""

    state: State
    deliveries: dict[str, Delivery]
    inputs: Inputs

    def metered_wh(self) -> dict[str, int]:
        """Gives what each participant's meters read, either way. While it waits, only for those paid."""
        read = self.inputs.read.items()
        return {name: abs(wh) for name, (_, wh) in read if self.state != "waiting" or name in self.deliveries}


class Totals(NamedTuple):
    real_time: dict[str, str]
    delivered_mwh: dict[str, str]


def _rounded(amounts: Mapping[str, Amount]) -> dict[str, str]:
    return dict(zip(amounts, micros_texts(all_micros(list(amounts.values()))), strict=True))


def totals(periods: Iterable[Mapping[str, Delivery]]) -> Totals:
    """Adds up each participant's periods, and rounds the sums."""
    added = add_up(periods)
    real_time = {name: each.real_time for name, each in added.items()}
    return Totals(
        _rounded(real_time), _rounded({name: mwh for name, (_, mwh) in added.items() if mwh is not None})
    )


def metered_totals(periods: Iterable[Mapping[str, int]]) -> dict[str, str]:
    """Adds up each participant's Wh over the periods, as MWh."""
    added: Counter[str] = Counter()
    for metered_wh in periods:
        added.update(metered_wh)
    return {name: micros_text(wh) for name, wh in added.items()}


def held_up(reasons: list[str]) -> Settled:
    return Settled("waiting", {}, Inputs(waiting_for=reasons))


def why_provisional(used: Realisation) -> str | None:
    name = used.series.replace(":", " ", 1)
    if used.partly_replaced:
        return f"{name}: a correction that covers just this period; until then, the earlier readings count"
    if used.early:
        return f"{name}: its value, sent again after the period has ended"
    return None


class Plan:
    """An award, made ready for its second stage."""

    def __init__(self, tx: Transaction, cleared: AuctionCleared) -> None:
        self._tx, self.run = tx, cleared.run
        self.auction = cleared.auction
        self.mechanism = mechanisms.find(cleared.auction.mechanism)
        self.notes = from_json(cleared.plan)

    @cached_property
    def needs(self) -> Needs:
        """What the second stage needs before any calls are known."""
        return self.mechanism.needs(self.notes, None)

    @cached_property
    def periods(self) -> list[PlannedPeriod]:
        count = self.needs.periods
        start, length = self.auction.start, (self.auction.end - self.auction.start) / count
        return [PlannedPeriod(n + 1, start + n * length, start + (n + 1) * length) for n in range(count)]

    @cached_property
    def _terms(self) -> Terms | None:
        """The run's terms, for a mechanism that needs more than its plan holds, such as a grid."""
        return rules_of_run(self._tx, self.auction.id, self.run).terms if self.needs.terms else None

    @cached_property
    def price_range(self) -> tuple[float | None, float | None]:
        """The floor and the cap, where the terms have them."""
        terms = rules_of_run(self._tx, self.auction.id, self.run).terms
        return getattr(terms, "price_floor", None), getattr(terms, "price_cap", None)

    def settle(self, period: int, realised: Mapping[str, Realisation], meters_of: MetersOf) -> Settled:
        """Settles one period as far as its realisations allow. A fault makes it wait, and is not raised."""
        try:
            inputs = gather(self.mechanism, self.notes, self.auction.market, period, realised, meters_of)
            settle = self.mechanism.settle_part if inputs.waiting_for else self.mechanism.settle
            deliveries = (
                settle(self.notes, replace(inputs.actuals, terms=self._terms)) if inputs.actuals else {}
            )
            # Each period keeps to its share of the limit, so that their sum can always be posted.
            sizes = map(abs, map(float, filter(None, chain.from_iterable(deliveries.values()))))
            to_micros(max(sizes, default=0) * len(self.periods))
        except Refusal as refusal:
            return held_up([printable(f"a corrected input: {refusal}")])
        except Exception as error:
            # One auction's fault must not take with it the realisations that others share.
            if not is_record_fault(error):
                raise
            log.exception("could not settle %s", self.auction.id)
            return held_up([f"a repair: {type(error).__name__}, see the log of settlement"])
        if inputs.waiting_for:
            return Settled("waiting", deliveries, inputs) if deliveries else held_up(inputs.waiting_for)
        inputs.waiting_for = [reason for each in inputs.used if (reason := why_provisional(each))]
        is_provisional = inputs.waiting_for or any(each.quality == "estimated" for each in inputs.used)
        return Settled("provisional" if is_provisional else "settled", deliveries, inputs)
