"""Seeded sequences of messages and repairs, and a way to hand them to metering."""

import random
from datetime import timedelta
from decimal import Decimal

from pydantic_core import to_json

from tests.processors.metering.slow_model import MINUTE, Model
from tests.support.market import NOON
from twosettle.core.signing import signed_headers
from twosettle.events.operations import AuctionsOpened, ReadingDecided
from twosettle.events.readings import Doubt, ReadingsDoubted, ReadingStruck
from twosettle.runtime.processor import Incoming, Record

METERS = {"plain": (4, None), "out": (4, "export"), "both": (4, "net")}
# Periods and readings lie on both sides of a UTC midnight.
FIRST = NOON + timedelta(hours=10)


def set_up(desk, refuses_early):
    """Registers the meters and a market, and returns the model of them and an operator's key."""
    desk.join("farm")
    for meter, (capacity_mw, direction) in METERS.items():
        details = {"capacity_mw": capacity_mw, "direction": direction}
        desk.remote.post("/meters", {"id": meter, "participant": "farm"} | details)
    desk.market("spot", "uniform-price", terms={"price_cap": 200}, refuse_early_readings=refuses_early)
    key = desk.remote.post("/keys", {"holder": "scada", "role": "operator"})
    return Model(METERS, 5_000, refuses_early), key


def singles(strip):
    shared = {name: value for name, value in strip.items() if name not in ("values", "interval_seconds")}
    length, field = timedelta(seconds=strip["interval_seconds"]), "value" if "meter" in strip else "price"
    return [
        shared
        | {"start": strip["start"] + n * length, "end": strip["start"] + (n + 1) * length, field: value}
        for n, value in enumerate(strip["values"])
    ]


class Steps:
    """Draws each step in the light of what the model holds, so that most repairs find their reading."""

    def __init__(self, seed, model):
        self.draw, self.model, self.sent = random.Random(seed), model, []
        # Each seed has a few favourites, so that its readings often meet on one grid.
        self._lengths = self.draw.choices([5, 15, 15, 15, 20, 30, 60, 60, 90], k=3)
        self._meters = self.draw.choices([*METERS, None], k=2)

    def _times(self, lengths, most):
        draw = self.draw
        length = draw.choice(lengths)
        offset = draw.randrange(0, 180, length if draw.random() < 0.9 else 5)
        return FIRST + offset * MINUTE, length * MINUTE, draw.randint(1, min(most, 300 // length))

    def _value(self, usual):
        draw = self.draw
        size = draw.choices([usual, usual * 1_000, -usual / 50, -usual], [60, 1, 1, 1])[0]
        return (
            round(size * draw.random())
            if draw.random() < 0.5
            else str(Decimal(f"{size * draw.random():.7f}"))
        )

    def strip(self):
        draw = self.draw
        if self.sent and draw.random() < 0.3:
            again = dict(draw.choice(self.sent))
            again["values"] = [each if draw.random() < 0.9 else 0 for each in again["values"]]
            return again | draw.choice([{}, {}, {"version": again["version"] + 1}])
        start, length, count = self._times(self._lengths, draw.choice([1, 4, 60, 60]))
        strip = {"start": start, "end": start + count * length, "interval_seconds": length.seconds}
        strip |= {"version": draw.randint(1, 3), "overrule": draw.random() < 0.05}
        strip["quality"] = draw.choices(["actual", "estimated", "substitute"], [6, 2, 1])[0]
        if meter := draw.choice(self._meters) if draw.random() < 0.97 else "unknown":
            unit, usual = draw.choice([("Wh", 300_000), ("kWh", 300), ("MWh", 0.3), ("kW", 3_000), ("MW", 3)])
            strip |= {"meter": meter, "unit": unit}
            if draw.random() < (0.9 if meter == "both" else 0.1):
                strip["direction"] = draw.choices(["export", "import", "net"], [4, 4, 1])[0]
        else:
            strip, usual = strip | {"market": "spot"}, 100
        self.sent.append(strip := strip | {"values": [self._value(usual) for _ in range(count)]})
        return strip

    def message(self):
        """Gives a time, and strips of readings or of prices."""
        strips = [self.strip() for _ in range(self.draw.randint(1, 3))]
        now = FIRST + self.draw.choice([100, 600, 600, 600, 600]) * MINUTE
        return now, [each for each in strips if ("meter" in each) == ("meter" in strips[0])]

    def repair(self):
        """Applies a repair, or opens periods, in the model. Returns the event that does the same."""
        draw, model = self.draw, self.model
        if not model.readings or draw.random() < 0.35:
            start, length, count = self._times([15, 30, 60, 60, 120], 20)
            spans = [
                (start + n * length, start + (n + 1) * length) for n in range(count) if draw.random() < 0.9
            ]
            model.periods.update(spans)
            return AuctionsOpened(periods=[{"start": start, "end": end} for start, end in spans])
        readings, kind = list(model.readings.values()), draw.random()
        if kind < 0.4:
            chosen = draw.choice([each for each in readings if each.state == "held"] or readings)
            model.decide(chosen.id, accept := draw.random() < 0.7)
            return ReadingDecided(reading=chosen.id, accept=accept)
        chosen = draw.choice(readings)
        if kind < 0.7:
            model.strike(chosen.id)
            return ReadingStruck(reading=chosen.id, series=chosen.series, start=chosen.start)
        model.doubt(chosen.id, above_w := draw.randrange(1_000_000))
        where = {"series": chosen.series, "start": chosen.start, "end": chosen.end, "readings": [chosen.id]}
        return ReadingsDoubted(doubts=[Doubt(**where, above_w=above_w, reason="too large")])


def as_message(key, name, now, strips, *, in_strips):
    kind = "reading" if "meter" in strips[0] else "price"
    items = (
        {f"{kind}_strips": strips}
        if in_strips
        else {f"{kind}s": [one for each in strips for one in singles(each)]}
    )
    body = to_json({"id": name} | items)
    return Incoming(
        Record("readings", 0, 0, now, body, signed_headers(key["holder"], key["secret"], body)), None
    )


def as_incoming(event):
    return Incoming(Record(event.topic, 0, 0, NOON, None, {}), event)
