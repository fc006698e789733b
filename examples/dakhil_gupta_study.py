"""Draws the numerical study of Dakhil and Gupta from `shortfall-penalty`. It needs the `plot` extra.

    python examples/dakhil_gupta_study.py [PICTURE]

Buyer i of five has the penalty 12·i and the value 10·(1 + η + … + η^(i−1)). Output is Weibull, with shape 2
and scale 1.509 MWh. The seller's expected profit is exact here, not sampled.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from twosettle.cases import read_case
from twosettle.mechanisms.interface import Outcome

BUYERS = [f"buyer {number}" for number in range(1, 6)]


def values_at(eta: float) -> list[float]:
    return [10 * sum(eta**power for power in range(count)) for count in range(1, len(BUYERS) + 1)]


def clear_at(eta: float) -> Outcome:
    forecast = {"kind": "weibull", "shape": 2, "scale_mwh": 1.509}
    bids = [
        {"participant": name, "value": value, "penalty": 12 * number}
        for number, (name, value) in enumerate(zip(BUYERS, values_at(eta), strict=True), 1)
    ]
    auction = {"mechanism": "shortfall-penalty", "generator": "farm", "forecast": forecast}
    case = read_case({"auction": auction, "bids": bids})
    return case.mechanism.clear(case.book)


def draw() -> Figure:
    etas = np.linspace(0.05, 0.95, 91).tolist()
    outcomes = [clear_at(eta) for eta in etas]
    awards = np.array([[outcome.awards[name] for name in BUYERS] for outcome in outcomes], float)
    mwh, payment = awards[..., 0], -awards[..., 1]
    discount = [[outcome.details[name]["discount_percent"] for name in BUYERS] for outcome in outcomes]
    panels = {
        "Award (MWh)": mwh,
        "Day-ahead payment": payment,
        "Unit price (per MWh)": payment / mwh,
        "Discount on the value bid (%)": np.array(discount),
        "Buyer's utility": np.array([values_at(eta) for eta in etas]) * mwh - payment,
    }
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle("shortfall-penalty: five synthetic buyers, whose values spread out as η grows")
    *buyer_axes, seller = figure.subplots(2, 3, sharex=True).flat
    for axes, (title, series) in zip(buyer_axes, panels.items(), strict=True):
        axes.plot(etas, series, label=BUYERS)
        axes.set_title(title)
    for key, label, style in (
        ("expected_profit", "exact", "k-"),
        ("profit_bound", "Theorem 8's bound", "k--"),
    ):
        seller.plot(etas, np.array([outcome.report[key] for outcome in outcomes], float), style, label=label)
    seller.set_title("Seller's expected profit")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.set_ylim(bottom=0)
    for axes in figure.axes[3:]:
        axes.set_xlabel("η")
    buyer_axes[2].legend(loc="upper left")
    seller.legend()
    return figure


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "dakhil_gupta_study.png"
    draw().savefig(path, dpi=110)
    print(f"Wrote {path}")
