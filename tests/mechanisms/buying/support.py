"""Synthetic markets, and forecasts worked out slowly from their definitions, with no closed form."""

import math
from collections import Counter
from itertools import pairwise

import pytest
from scipy import integrate

from twosettle.cases import read_case
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals

KINDS = ("discrete", "samples", "quantiles", "weibull", "beta")
POINT_KINDS = ("discrete", "samples")


def close(expected, tolerance=1e-6):
    return pytest.approx(expected, abs=tolerance, rel=1e-9)


def random_forecast(rng, capacity, kinds=KINDS):
    kind = rng.choice(kinds)
    if kind == "weibull":
        return {"kind": kind, "shape": rng.uniform(0.8, 4), "scale_mwh": capacity * rng.uniform(0.2, 0.9)}
    if kind == "beta":
        return {"kind": kind, "a": rng.uniform(0.7, 6), "b": rng.uniform(0.7, 6), "capacity_mwh": capacity}
    # Whole numbers and twentieths, so that point masses and levels often coincide.
    mwh = [rng.choice([rng.randint(0, capacity), rng.uniform(0, capacity)]) for _ in range(rng.randint(1, 4))]
    if kind == "samples":
        return {"kind": kind, "mwh": mwh}
    if kind == "discrete":
        cuts = [0, *sorted(rng.choices(range(21), k=len(mwh) - 1)), 20]
        return {"kind": kind, "mwh": mwh, "probability": [(high - low) / 20 for low, high in pairwise(cuts)]}
    mwh = sorted(mwh + mwh[: rng.randint(0, 1)])
    return {
        "kind": kind,
        "mwh": mwh,
        "probability": [n / 20 for n in sorted(rng.sample(range(21), len(mwh)))],
    }


def random_generators(rng, count, kinds=KINDS):
    capacities = [rng.randint(5, 40) for _ in range(count)]
    return [generator(f"farm-{n}", random_forecast(rng, mwh, kinds), mwh) for n, mwh in enumerate(capacities)]


def generator(name, forecast, capacity=10, **more):
    return {"participant": name, "capacity_mwh": capacity, "forecast": forecast, **more}


def samples(*mwh):
    return {"kind": "samples", "mwh": list(mwh)}


class Slow:
    """Point masses, and densities to integrate numerically."""

    def __init__(self, forecast, capacity=None):
        self.masses, self.densities = Counter(), []
        top = forecast.get("capacity_mwh", capacity)
        getattr(self, f"_{forecast['kind']}")(top, **{k: v for k, v in forecast.items() if k != "kind"})

    @classmethod
    def of(cls, bid):
        return cls(bid["forecast"], bid["capacity_mwh"])

    def _discrete(self, top, mwh, probability, **_):
        for output, chance in zip(mwh, probability, strict=True):
            self.masses[output] += chance

    def _samples(self, top, mwh, **_):
        self._discrete(top, mwh, [1 / len(mwh)] * len(mwh))

    def _quantiles(self, top, mwh, probability, **_):
        if len(mwh) > 1:
            slope = (mwh[-1] - mwh[-2]) / (probability[-1] - probability[-2])
            top = min(top or math.inf, mwh[-1] + slope * (1 - probability[-1]))
        points = zip([0, *mwh, top or mwh[-1]], [0, *probability, 1], strict=True)
        for (low, start), (high, end) in pairwise(points):
            if low == high:
                self.masses[low] += end - start
            else:
                self.densities.append((low, high, lambda x, height=(end - start) / (high - low): height))

    def _weibull(self, top, shape, scale_mwh, **_):
        def survival(x):
            return math.exp(-((x / scale_mwh) ** shape))

        end = top or scale_mwh * 60 ** (1 / shape)
        self.masses[end] += survival(end)
        self.densities.append((0, end, lambda x: shape / x * (x / scale_mwh) ** shape * survival(x)))

    def _beta(self, top, a, b, **_):
        scale = math.gamma(a + b) / math.gamma(a) / math.gamma(b) / top
        self.densities.append((0, top, lambda x: scale * (x / top) ** (a - 1) * (1 - x / top) ** (b - 1)))

    @property
    def corners(self):
        return [*self.masses, *(edge for piece in self.densities for edge in piece[:2])]

    def expect(self, function, kinks=()):
        total = sum(chance * function(mwh) for mwh, chance in self.masses.items())
        for low, high, density in self.densities:
            edges = sorted({low, high, *(kink for kink in kinks if low + 1e-9 < kink < high - 1e-9)})
            for piece in pairwise(edges):
                weighted = lambda x, density=density: function(x) * density(x)  # noqa: E731
                total += integrate.quad(weighted, *piece, epsabs=1e-11, epsrel=1e-11, full_output=True)[0]
        return total

    def shortfall(self, promise):
        return self.expect(lambda x: max(promise - x, 0), [promise])


class Market:
    def __init__(self, mechanism, bids, **terms):
        case = read_case({"auction": {"mechanism": mechanism, **terms}, "bids": bids})
        self.mechanism, self.book = case.mechanism, case.book
        self.outcome = self.mechanism.clear(self.book)
        self.objective = self.outcome.objective
        self.awards = {name: award.quantity for name, award in self.outcome.awards.items() if award.quantity}
        self.day_ahead = {name: award.day_ahead for name, award in self.outcome.awards.items()}

    def real_time(self, name, mwh):
        meter = dict.fromkeys(self.day_ahead, 0.0) | {name: mwh}
        delivery = self.mechanism.settle(self.outcome.plan, Actuals(meter)).get(name)
        return delivery.real_time if delivery else 0.0

    def net(self, name, mwh):
        return self.day_ahead[name] + self.real_time(name, mwh)

    def payoff(self, truth):
        return self.mechanism.expected_payoff(self.book, self.mechanism.bid_model.parse(truth))

    def worst(self, name):
        bid = next(bid for bid in self.book.bids if bid.participant == name)
        return self.mechanism.worst_payment(self.book.terms, bid)


def refused(mechanism, bids, **terms):
    with pytest.raises(Refusal) as caught:
        Market(mechanism, bids, **terms)
    return caught.value.code, caught.value.field
