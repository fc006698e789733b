"""The repairs that an operator makes in the simulation. Their order matters, and their timing must not."""

import random

from tests.support.market import HOUR, NOON
from twosettle.billing.adjustments import Adjust, Reverse
from twosettle.errors import Refusal
from twosettle.events.readings import meter_series, price_series
from twosettle.registry.keys import Key
from twosettle.reports.readings import ReadingWindow, list_readings
from twosettle.web.api import auction_repairs, ledger, meter_repairs

WIND, SPOT = "wind-20300110T1200Z", "spot-20300110T1200Z"
OPERATOR = Key("simulated", "olga", "operator", frozenset(), frozenset(), "", None)


def cancel(chance, reason):
    auction, order = chance.choice([WIND, SPOT]), auction_repairs.Cancel(reason=reason)
    return lambda platform: auction_repairs.cancel_auction(platform, OPERATOR, auction, order)


def rerun(chance, reason):
    forecast = {"kind": "samples", "mwh": [chance.randint(0, 2), 3]}
    auction, terms = chance.choice(
        [(WIND, {"forecast": forecast}), (SPOT, {"price_cap": chance.randint(12, 20)})]
    )
    order = auction_repairs.RerunOrder(terms=terms, reason=reason)
    return lambda platform: auction_repairs.rerun_auction(platform, OPERATOR, auction, order)


def reassign(chance, reason):
    order = meter_repairs.Reassign(
        meter="spare",
        participant=chance.choice(["farm", "a", "b"]),
        since=NOON + chance.choice([0, 0, 1]) * HOUR,
        reason=reason,
    )
    return lambda platform: meter_repairs.reassign_meter(platform, OPERATOR, order)


def strike(chance, reason):
    series = chance.choice([meter_series("farm"), meter_series("a"), price_series("spot")])

    def second_version(platform):
        with platform.store.read() as tx:
            found = [
                each for each in list_readings(tx, series, ReadingWindow()).readings if each.version == 2
            ]
        if not found:
            raise Refusal("not_found", "metering does not have it yet")
        meter_repairs.strike_reading(platform, OPERATOR, found[0].id, meter_repairs.Strike(reason=reason))

    return second_version


def adjust(chance, reason):
    debit, credit = chance.sample(["farm", *"abc", "market:spot"], 2)
    order = Adjust(id=reason, debit=debit, credit=credit, amount="1.25", currency="EUR", reason=reason)
    is_reversed = chance.random() < 0.5

    def post(platform):
        ledger.adjust(platform, OPERATOR, order)
        if is_reversed:
            ledger.reverse(platform, OPERATOR, Reverse(id=order.id, reason=reason))

    return post


def reverse_cash(chance, reason):
    return lambda platform: ledger.reverse(platform, OPERATOR, Reverse(id="deposit", reason=reason))


KINDS = [cancel, rerun, reassign, strike, adjust, reverse_cash]


def repairs(number):
    """Functions of a platform. Each raises a Refusal for as long as it is too early for it."""
    chance = random.Random(f"repairs {number}")
    kinds = chance.choices(KINDS, weights=[2, 3, 2, 2, 1, 1], k=number % 6)
    return [kind(chance, f"repair-{place}") for place, kind in enumerate(kinds)]
