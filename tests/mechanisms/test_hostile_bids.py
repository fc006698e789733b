"""A book that clears without some bid is never void, whatever that bid is, and keeps every other bid."""

import json
import os
import random
from contextlib import suppress
from dataclasses import replace

import pytest

from tests.conftest import ROOT
from twosettle import Refusal, mechanisms
from twosettle.cases import read_case
from twosettle.core.money import rounded_text
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.interface import Actuals
from twosettle.mechanisms.setting_aside import clear_sealed
from twosettle.mechanisms.work import Work

BIDS = 600 if os.environ.get("TWOSETTLE_SOAK") else 25
BOOKS = {name: ROOT / "examples" / "cases" / f"{name}.json" for name in mechanisms.AUCTIONS} | {
    "uniform-price on a grid": ROOT / "tests/cases/two-sided/network-pjm-5-bus.json",
    "exchange on a grid": ROOT / "tests/cases/two-sided/exchange-vcg-network.json",
    "day on a grid": ROOT / "tests/cases/faults/day-network-one-bid-voids.json",
    "coupled reserve in the core": ROOT / "tests/cases/faults/reserve-core-one-bid-slow.json",
}
MAX_STEPS = 20_000_000_000
SIZES = [5e-324, 1e-14, 1e-6, 0.30000000000000004, 1, 5.001, 7.123457, 1e3, 1e6, 1e9 - 1, 1e9]


def figure(rng, honest):
    near = honest * (1 + rng.choice([-1, 1]) * 10.0 ** -rng.randint(5, 15))
    return rng.choice([honest, honest, near, 0, rng.choice(SIZES), rng.choice(SIZES), -rng.choice(SIZES)])


def forecast(rng, top):
    outputs = sorted(top * rng.choice([0, 1, 1 - 1e-9, rng.random()]) for _ in range(rng.choice([1, 3, 300])))
    levels = sorted(rng.choice([0, 1e-300, 1 - 1e-16, 1, rng.random()]) for _ in outputs)
    shapes = [0.1, 1, 1000]
    return rng.choice(
        [
            {"kind": "samples", "mwh": outputs},
            {"kind": "discrete", "mwh": [0, top], "probability": [levels[0], 1 - levels[0]]},
            {"kind": "quantiles", "mwh": outputs, "probability": levels, "tail": rng.choice([None, "slope"])},
            {"kind": "weibull", "shape": rng.choice(shapes), "scale_mwh": rng.choice(SIZES)},
            {"kind": "beta", "a": rng.choice(shapes) ** 2, "b": rng.choice(shapes) ** 2, "capacity_mwh": top},
        ]
    )


def twisted(rng, value, key=""):
    if isinstance(value, dict):
        other = {name: twisted(rng, item, name) for name, item in value.items() if name != "forecast"}
        if "id" in value and rng.random() < 0.5:
            other["min_ratio"] = rng.choice(SIZES[:5])
        if "forecast" in value and rng.random() < 0.8:
            other["forecast"] = forecast(rng, other["capacity_mwh"])
        elif "forecast" in value:
            other["forecast"] = value["forecast"]
        return other
    if isinstance(value, list):
        items = [twisted(rng, rng.choice(value), key) for _ in range(rng.choice([1, 1, 2, 5]))]
        if not isinstance(items[0], dict):
            return items
        items *= rng.choice([1, 1, 1, 12])
        unique = "group" if key == "offers" else "id" if "id" in items[0] else None
        return [item | {unique: f"n{n}"} for n, item in enumerate(items)] if unique else items
    return value if isinstance(value, str | bool) or key == "period" else figure(rng, value)


def accepted_bids(rng, case, honest):
    while True:
        data = twisted(rng, rng.choice(honest)) | {"participant": "hostile"}
        with suppress(Refusal):
            yield data, read_bid(case.mechanism, case.book.terms, data)


@pytest.mark.parametrize("capped", [True, False], ids=["as-given", "no-caps"])
@pytest.mark.parametrize("name", BOOKS)
def test_no_accepted_bid_voids_or_stalls_an_honest_book(name, capped, monkeypatch):
    data = json.loads(BOOKS[name].read_text())
    data["bids"] = [bid for bid in data["bids"] if bid["participant"] != "odd"]
    fields = mechanisms.find(data["auction"]["mechanism"]).terms_model.model_fields
    caps = [
        key for key in data["auction"] if key.endswith(("_cap", "_floor")) and not fields[key].is_required()
    ]
    data["auction"] = {key: value for key, value in data["auction"].items() if capped or key not in caps}
    case, rng = read_case(data), random.Random(f"{name} {capped}")
    mechanism, terms = (
        case.mechanism,
        {k: v for k, v in data["auction"].items() if k not in ("mechanism", "id")},
    )
    steps, spend = [], Work.spend
    monkeypatch.setattr(Work, "spend", lambda work, count: steps.append(spend(work, count)) or count)
    count = BIDS if name in mechanisms.AUCTIONS else BIDS // 2
    for _, (hostile, bid) in zip(range(count), accepted_bids(rng, case, data["bids"]), strict=False):
        steps.clear()
        mechanism.worst_payment(case.book.terms, bid)
        cleared = clear_sealed(mechanism, "test", terms, [*data["bids"], hostile])
        assert cleared.set_aside.keys() <= {"hostile"}, hostile
        assert sum(steps) < MAX_STEPS, hostile
        plan = json.loads(json.dumps(cleared.outcome.plan, allow_nan=False))
        amounts = [amount for award in cleared.outcome.awards.values() for amount in award]
        needs = mechanism.needs(plan, {})
        actuals = Actuals(real_time_price=80.0, called={}, terms=cleared.book.terms)
        for mwh in (0.0, 3.0, 1000.0):
            metered = replace(actuals, meter=dict.fromkeys(needs.meters, mwh))
            amounts += [each.real_time for each in mechanism.settle(plan, metered).values()]
        assert all(map(rounded_text, amounts)), hostile
