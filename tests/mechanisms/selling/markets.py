"""Seeded synthetic markets, as the JSON of a case file."""

import json

from twosettle.cases import read_case
from twosettle.mechanisms.interface import Actuals


def case(mechanism, forecast, bids, **terms):
    return {
        "auction": {"mechanism": mechanism, "generator": "farm", "forecast": forecast, **terms},
        "bids": bids,
    }


def discrete(mwh, probability):
    return {"kind": "discrete", "mwh": mwh, "probability": probability}


def buyer(name, *blocks):
    fields = ("mwh", "value", "shortfall_cost")
    return {"participant": name, "blocks": [dict(zip(fields, block, strict=True)) for block in blocks]}


def coarse_forecast(rng, top):
    """Few outputs and round chances, so that ties are common."""
    chances = rng.choice([[1], [0.5, 0.5], [0.25, 0.5, 0.25], [0.1, 0.2, 0.3, 0.4]])
    return discrete([round(top * rng.randint(0, 10) / 10, 6) for _ in chances], chances)


def any_forecast(rng, top):
    outputs = sorted(round(rng.uniform(0, top), 3) for _ in range(3))
    return rng.choice(
        [
            coarse_forecast(rng, top),
            {"kind": "samples", "mwh": outputs},
            {"kind": "quantiles", "probability": [0.1, 0.5, 0.9], "mwh": outputs, "capacity_mwh": top},
            {"kind": "quantiles", "probability": [0.2, 0.6, 1], "mwh": [outputs[1], outputs[1], top]},
            {"kind": "weibull", "shape": rng.uniform(1.5, 3), "scale_mwh": top / 2},
            {"kind": "weibull", "shape": 2, "scale_mwh": top / 2, "capacity_mwh": top},
            {"kind": "beta", "a": rng.uniform(0.5, 4), "b": rng.uniform(0.5, 4), "capacity_mwh": top},
        ]
    )


def coarse_block(rng, mwh):
    """With ties, zero losses, negative values and values above the loss."""
    value, loss = rng.randint(-1, 5), rng.choice([0, 1, 2, 3, 4, 4, 6, 8])
    return mwh, value / 10, (loss - value) / 10


def fine_block(rng, mwh):
    value = round(rng.uniform(1, 90), 4)
    return mwh, value, round(rng.uniform(-0.1 * value, 120), 4)


def random_power_case(rng, forecast, draw_block, bidders, most_blocks, most_lots, lot=1, **terms):
    bids = [
        buyer(
            f"b{number}", *(draw_block(rng, round(rng.randint(1, most_lots) * lot, 6)) for _ in range(blocks))
        )
        for number, blocks in enumerate(rng.choices(range(1, most_blocks + 1), k=bidders))
    ]
    return case("random-power-vcg", forecast, bids, lot_mwh=lot, **terms)


class Run:
    """A cleared case. The plan goes through JSON, as it does in the store."""

    def __init__(self, data):
        loaded = read_case(data)
        self.mechanism, self.book = loaded.mechanism, loaded.book
        self.outcome = self.mechanism.clear(self.book)
        self.awards = self.outcome.awards
        self.plan = json.loads(json.dumps(self.outcome.plan, allow_nan=False))

    def settle(self, output_mwh):
        """(real-time payment, delivered MWh) for every bidder."""
        deliveries = self.mechanism.settle(self.plan, Actuals({"farm": output_mwh}))
        return {name: tuple(deliveries.get(name, (0, 0))) for name in self.awards}


def offer(name, value, penalty, **more):
    return {"participant": name, "value": value, "penalty": penalty, **more}


def shortfall_penalty_case(rng, forecast, bidders, coarse=False, **terms):
    bids = []
    for number in range(bidders):
        penalty = rng.randint(1, 8) if coarse else rng.uniform(5, 150)
        value = (
            rng.randint(-1, penalty - 1) if coarse else rng.uniform(0.5, 1) * penalty / (1 + penalty / 100)
        )
        limit = {"max_mwh": rng.randint(1, 3)} if "lot_mwh" in terms and rng.random() < 0.7 else {}
        bids.append(offer(f"b{number}", value / 10, penalty / 10, **limit))
    return case("shortfall-penalty", forecast, bids, **terms)
