"""Several plants' histories in `random-power-exchange`: pooled, each alone, and with a false forecast.

A period's ensemble puts each plant's forecast at evenly spaced quantiles. Which quantiles go together is
copied from how the plants' errors ranked in periods that had ended by the gate.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.bids.fields import FileBid
from twosettle.mechanisms.arrays import Floats, floats
from twosettle.mechanisms.exchange import RANDOM_POWER_EXCHANGE as EXCHANGE
from twosettle.mechanisms.exchange.bids import ExchangeBid
from twosettle.mechanisms.exchange.payments import Clearing, settle
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.interface import Actuals
from twosettle.studies.backtest.buyers import Demand, backtest_buyers, read_books
from twosettle.studies.backtest.history import PlantPeriod
from twosettle.studies.backtest.past_errors import FEWEST_ERRORS, Gate
from twosettle.studies.backtest.run import complete, rules_for

PRICINGS = ("vcg", "marginal")
_TERMS = EXCHANGE.terms_model.parse({"ensemble": True})
_WH = 1e-6


class Pooling(NamedTuple):
    bids: Sequence[FileBid] | None
    buyers: int
    seed: int
    buyback_price: float | None
    members: int
    every: int
    factor: float


class _Sale(NamedTuple):
    welfare: float
    paid: Floats
    """To each plant."""
    auctioneer: float


def _sell(
    plants: Sequence[ExchangeBid], outputs: Floats, buyers: Sequence[ExchangeBid], pricing: str
) -> _Sale:
    """Clear on the plants' bids, and settle at their real outputs."""
    clearing = Clearing(_TERMS, [*plants, *buyers], pricing)
    plan, paid, found = clearing.plan(), clearing.day_ahead(), clearing.found
    settled = settle(plan, Actuals(dict(zip(plan["meters"], outputs.tolist(), strict=True))))
    welfare = clearing.merit.value @ found.accepted * _WH - settled.cost
    own = paid[: len(plants)] + settled.real_time[: len(plants)]
    return _Sale(float(welfare), own, -float(paid.sum() + settled.real_time.sum()))


def _plant(place: int, members: Floats, capacity_mwh: float) -> ExchangeBid:
    forecast = {"kind": "samples", "mwh": members.clip(0, capacity_mwh).tolist()}
    return ExchangeBid.parse(
        {"participant": f"plant:{place}", "capacity_mwh": capacity_mwh or _WH, "forecast": forecast}
    )


def _buyers(demand: Demand, share: float) -> list[ExchangeBid]:
    """Make the buyers' bids with this share of each block, which is what a plant meets alone."""
    scaled = (
        {
            "participant": bid.participant,
            "blocks": [dict(each) | {"mwh": max(each.mwh * share, _WH)} for each in bid.blocks],
        }
        for bid in demand.bids
    )
    return list(map(ExchangeBid.parse, scaled))


class _Totals:
    def __init__(self, factor: float) -> None:
        self._factors = {"more": factor, "less": 1 / factor}
        self.ways: dict[str, Counter[str]] = defaultdict(Counter)
        self.lies: dict[tuple[int, str], Counter[str]] = defaultdict(Counter)

    def _add(self, way: str, sale: _Sale) -> None:
        plants = float(sale.paid.sum())
        buyers = sale.welfare - plants - sale.auctioneer
        self.ways[way].update(welfare=sale.welfare, plants=plants, buyers=buyers, auctioneer=sale.auctioneer)  # type: ignore[call-overload]

    def add_period(
        self, periods: Sequence[PlantPeriod], ensemble: Floats, buyers: Sequence[Sequence[ExchangeBid]]
    ) -> None:
        """Sell one period in every way. `buyers` has those of each plant alone, and last the pool's."""
        capacities, outputs = (
            [each.capacity_mwh or 0.0 for each in periods],
            floats([each.output_mwh or 0.0 for each in periods]),
        )
        plants = [_plant(place, ensemble[place], capacity) for place, capacity in enumerate(capacities)]
        pooled = {pricing: _sell(plants, outputs, buyers[-1], pricing) for pricing in PRICINGS}
        for pricing, sale in pooled.items():
            for place, plant in enumerate(plants):
                self._add(
                    f"alone, {pricing}", _sell([plant], outputs[place : place + 1], buyers[place], pricing)
                )
                self.lies[place, pricing]["revenue"] += sale.paid[place]
            self._add(f"pooled, {pricing}", sale)
        for place, capacity in enumerate(capacities):
            for lie, factor in self._factors.items():
                told = [
                    *plants[:place],
                    _plant(place, ensemble[place] * factor, capacity),
                    *plants[place + 1 :],
                ]
                sale = _sell(told, outputs, buyers[-1], "marginal")
                self.lies[place, "marginal"][lie] += sale.paid[place]
                # Under `vcg` a plant is paid the welfare, less a sum that its own bid cannot move.
                self.lies[place, "vcg"][lie] += (
                    pooled["vcg"].paid[place] + sale.welfare - pooled["vcg"].welfare
                )


def _rounded(figures: Mapping[str, float]) -> dict[str, float]:
    return {name: round(float(figure), 6) + 0.0 for name, figure in figures.items()}


def compare_pooling(
    histories: Mapping[str, Sequence[PlantPeriod]],
    gate: Gate,
    choices: Pooling,
    report: Callable[[int, int], None],
) -> dict[str, Any]:
    """Compare selling pooled and alone, in the periods in which every plant has forecast and output."""
    own = [{(each.start, each.end): each for each in complete(periods)} for periods in histories.values()]
    rows = [[each[span] for each in own] for span in sorted(set(own[0]).intersection(*own))]
    distributions = [[read_forecast(each.forecast).distribution() for each in row] for row in rows]
    errors = floats(
        [
            [
                (distribution.cdf(each.output_mwh or 0) + distribution.cdf_below(each.output_mwh or 0)) / 2
                for distribution, each in zip(*pair, strict=True)
            ]
            for pair in zip(distributions, rows, strict=True)
        ]
    )
    ends = [row[0].end for row in rows]
    known = [bisect_right(ends, gate.before(row[0].start)) for row in rows]
    chosen = [place for place, count in enumerate(known) if count >= FEWEST_ERRORS][:: choices.every]
    if not chosen:
        reason = (
            f"the plants need {FEWEST_ERRORS} periods in common before a gate; they have {len(rows)} in all"
        )
        raise Refusal("no_rows", reason, "--plant")
    capacities = floats([each.capacity_mwh or _WH for each in rows[0]])
    shares = [*(capacities / capacities.sum()).tolist(), 1.0]
    bids = choices.bids or backtest_buyers(choices.buyers, capacities.sum(), 100 * _WH, choices.seed)
    books = read_books(bids, next(iter(histories.values())), _WH)
    buyback_price, standing = (
        rules_for(books, _WH, choices.buyback_price, None, 0).buyback_price,
        books.get(None, {}),
    )
    usual, totals = (
        [_buyers(Demand(standing, buyback_price), share) for share in shares],
        _Totals(choices.factor),
    )
    for done, place in enumerate(chosen, 1):
        past = errors[np.linspace(0, known[place] - 1, choices.members).round().astype(int)]
        levels = (past.argsort(axis=0, kind="stable").argsort(axis=0).T + 0.5) / choices.members
        ensemble = floats(
            [
                distribution.quantile(each)
                for distribution, each in zip(distributions[place], levels, strict=True)
            ]
        )
        timed = books.get(rows[place][0].start)
        buyers = (
            [_buyers(Demand(standing | timed, buyback_price), share) for share in shares] if timed else usual
        )
        totals.add_period(rows[place], ensemble, buyers)
        report(done, len(chosen))
    names = list(histories)
    return {
        "periods": len(chosen),
        "plants": names,
        "buyers": len({name for book in books.values() for name in book}),
        "synthetic_buyers": choices.bids is None,
        "members": choices.members,
        "buyback_price": buyback_price,
        "factor": choices.factor,
        "ways": [{"name": name} | _rounded(figures) for name, figures in totals.ways.items()],
        "false_forecasts": [
            {"plant": names[place], "pricing": pricing} | _rounded(figures)
            for (place, pricing), figures in totals.lies.items()
        ],
    }
