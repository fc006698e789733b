"""The repairs that an operator makes in the simulation. Their order matters, and their timing must not."""

import random

from tests.support.market import HOUR, NOON
from twosettle.billing.adjustments import Adjust, Reverse
from twosettle.errors import Refusal
from twosettle.events.readings import meter_series, price_series
from twosettle.operations import ledger, meters, readings, reruns
from twosettle.operations.executor.running import perform
from twosettle.processors.metering.queries import ReadingWindow, list_readings
from twosettle.registry.keys import Key

WIND, SPOT = "wind-20300110T1200Z", "spot-20300110T1200Z"
OPERATOR = Key("simulated", "olga", "operator", frozenset(), frozenset(), "", None)


def cancel(chance, reason):
    order = reruns.Cancel(auction=chance.choice([WIND, SPOT]), reason=reason)
    return lambda platform: perform(platform, OPERATOR, reruns.cancel_auction, order)


def rerun(chance, reason):
    forecast = {"kind": "samples", "mwh": [chance.randint(0, 2), 3]}
    auction, terms = chance.choice(
        [(WIND, {"forecast": forecast}), (SPOT, {"price_cap": chance.randint(12, 20)})]
    )
    order = reruns.Rerun(auction=auction, terms=terms, reason=reason)
    return lambda platform: perform(platform, OPERATOR, reruns.rerun_auction, order)


def reassign(chance, reason):
    order = meters.Reassign(
        meter="spare",
        participant=chance.choice(["farm", "a", "b"]),
        since=NOON + chance.choice([0, 0, 1]) * HOUR,
        reason=reason,
    )
    return lambda platform: perform(platform, OPERATOR, meters.reassign_meter, order)


def strike(chance, reason):
    series = chance.choice([meter_series("farm"), meter_series("a"), price_series("spot")])

    def second_version(platform):
        with platform.store.read() as tx:
            found = [
                each for each in list_readings(tx, series, ReadingWindow()).readings if each.version == 2
            ]
        if not found:
            raise Refusal("not_found", "metering does not have it yet")
        perform(
            platform, OPERATOR, readings.strike_reading, readings.Strike(reading=found[0].id, reason=reason)
        )

    return second_version


def adjust(chance, reason):
    debit, credit = chance.sample(["farm", *"abc", "market:spot"], 2)
    order = Adjust(id=reason, debit=debit, credit=credit, amount="1.25", currency="EUR", reason=reason)
    is_reversed = chance.random() < 0.5

    def post(platform):
        perform(platform, OPERATOR, ledger.adjust, order)
        if is_reversed:
            perform(platform, OPERATOR, ledger.reverse, Reverse(id=order.id, reason=reason))

    return post


def reverse_cash(chance, reason):
    return lambda platform: perform(platform, OPERATOR, ledger.reverse, Reverse(id="deposit", reason=reason))


KINDS = [cancel, rerun, reassign, strike, adjust, reverse_cash]


def repairs(number):
    """Functions of a platform. Each raises a Refusal for as long as it is too early for it."""
    chance = random.Random(f"repairs {number}")
    kinds = chance.choices(KINDS, weights=[2, 3, 2, 2, 1, 1], k=number % 6)
    return [kind(chance, f"repair-{place}") for place, kind in enumerate(kinds)]
