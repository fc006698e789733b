"""A worked example from each of the four papers, and a backtest. It needs the `plot` and `pandas` extras.

    python examples/research_tour.py [PICTURE]

The contract's generators, and the backtest's wind and buyers, are synthetic.
"""

import sys
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import twosettle


def dahlin_and_jain(axes: Axes) -> None:
    """Example 1: three buyers of one lot each. The real-time payment can go either way."""
    wind = {"kind": "discrete", "mwh": np.arange(4), "probability": np.array([4, 2, 1, 1]) / 8}
    auction = {"mechanism": "random-power-vcg", "generator": "farm", "lot_mwh": 1, "forecast": wind}
    bids = [
        {"participant": f"buyer {number}", "blocks": [{"mwh": 1, "value": value, "shortfall_cost": cost}]}
        for number, (value, cost) in enumerate([(3, -1), (2, -1), (13 / 32, 3 / 32)], 1)
    ]
    answers = [
        twosettle.clear({"auction": auction, "bids": bids, "meter": {"farm": mwh}}) for mwh in range(4)
    ]
    for name in answers[0]["participants"]:
        axes.plot([each["participants"][name]["real_time"] for each in answers], "o-", label=name)
    axes.set(
        title="Dahlin and Jain, Example 1", xlabel="output, MWh", ylabel="paid to the buyer in real time"
    )


def dakhil_and_gupta(axes: Axes) -> None:
    """Section V: buyer i has the penalty 12·i, and the value 10·(1 + η + … + η^(i−1))."""
    wind = {"kind": "weibull", "shape": 2, "scale_mwh": 1.509}
    auction = {"mechanism": "shortfall-penalty", "generator": "farm", "forecast": wind}
    etas, awards = np.linspace(0.05, 0.95, 19), []
    for eta in etas:
        bids = [
            {"participant": f"buyer {number}", "value": value, "penalty": 12 * number}
            for number, value in enumerate(10 * np.cumsum(eta ** np.arange(5)), 1)
        ]
        awards.append(twosettle.to_pandas(twosettle.clear({"auction": auction, "bids": bids}))["award"])
    axes.plot(etas, awards, label=list(awards[0].index))
    axes.set(title="Dakhil and Gupta, section V", xlabel="η", ylabel="award, MWh")


def tang_and_jain(axes: Axes) -> None:
    """The two forms of a contract: both break even at the rival's worth, but the penalty form is steeper."""
    bids = [
        {"participant": name, "capacity_mwh": 10, "forecast": {"kind": "samples", "mwh": mwh}}
        for name, mwh in (("winner", [4, 8]), ("rival", [2, 6]))
    ]
    for form in ("contract-vcg", "contract-penalty"):
        cases = [
            {"auction": {"mechanism": form, "price": 50}, "bids": bids, "meter": {"winner": mwh}}
            for mwh in range(11)
        ]
        paid = [twosettle.clear(case)["participants"]["winner"] for case in cases]
        axes.plot([each["day_ahead"] + each["real_time"] for each in paid], label=form)
    axes.set(title="Tang and Jain, a contract", xlabel="output, MWh", ylabel="the winner's net payment")


def sessa_walton_and_kamgarpour(axes: Axes) -> None:
    """Example 1: under VCG, four shills that ask for nothing are each paid as much as a whole plant."""
    plants = [("plant 1", 800, 40_000), ("plant 2", 800, 50_000)]
    offers = [*plants, *((f"shill {number}", 200, 0) for number in range(4))]
    bids = [
        {"participant": name, "offers": [{"product": "up", "mw": mw, "cost": cost}]}
        for name, mw, cost in offers
    ]
    auction = {
        "mechanism": "reserve",
        "shortage_price": 1000,
        "requirements": [{"products": ["up"], "mw": 800}],
    }
    for shift, pricing in ((-0.2, "vcg"), (0.2, "core")):
        cases = [{"auction": auction | {"pricing": pricing}, "bids": book} for book in (bids[:2], bids)]
        totals = [twosettle.to_pandas(twosettle.clear(case))["day_ahead"].sum() for case in cases]
        axes.bar(np.arange(2) + shift, totals, 0.4, label=pricing)
    axes.set_xticks([0, 1], ["two plants", "with four shills"])
    axes.set(title="Sessa, Walton and Kamgarpour, Example 1", ylabel="all payments")


def synthetic_week() -> list[dict[str, Any]]:
    """A 100 MW farm by the hour, whose forecasts are true: each output is drawn from its own."""
    rng, start, periods = np.random.default_rng(1), datetime(2030, 6, 3, tzinfo=UTC), []
    for hour in range(7 * 24):
        share = 0.4 + 0.3 * np.sin(hour / 11)
        a, b = 8 * share, 8 * (1 - share)
        periods.append(
            {
                "start": start + timedelta(hours=hour),
                "end": start + timedelta(hours=hour + 1),
                "forecast": {"kind": "beta", "a": a, "b": b, "capacity_mwh": 100},
                "output_mwh": 100 * rng.beta(a, b),
            }
        )
    return periods


def backtest(axes: Axes) -> None:
    table = twosettle.to_pandas(twosettle.backtest(synthetic_week(), buyers=20, lot_mwh=1))
    for way, rows in table.groupby("mechanism", sort=False):
        if "+" not in way:
            axes.plot(rows["start"], rows["revenue"].cumsum(), label=way)
    axes.set(title="A backtest on a synthetic week", ylabel="the seller's revenue so far")


def draw() -> Figure:
    figure = Figure(figsize=(11, 11), layout="constrained")
    panels = figure.subplot_mosaic("ab;cd;ee").values()
    drawings = dahlin_and_jain, dakhil_and_gupta, tang_and_jain, sessa_walton_and_kamgarpour, backtest
    for axes, drawing in zip(panels, drawings, strict=True):
        drawing(axes)
        axes.legend()
    return figure


if __name__ == "__main__":
    picture = sys.argv[1] if len(sys.argv) > 1 else "research_tour.png"
    draw().savefig(picture)
    print(f"Wrote {picture}")
