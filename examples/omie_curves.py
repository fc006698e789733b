"""Clears one hour of OMIE's offered curves, and checks the welfare against a linear programme.

python examples/omie_curves.py OfferAndDemandCurve_1_20090102.TXT
"""

import argparse
import csv
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from scipy.optimize import linprog

from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.interface import Outcome
from twosettle.mechanisms.uniform_price import UNIFORM_PRICE

SIDES = {"C": "buy", "V": "sell"}
OFFERED, MATCHED = "O", "C"


class Step(NamedTuple):
    side: str
    mwh: float
    price: float


def _number(text: str) -> Decimal:
    return Decimal(text.replace(".", "").replace(",", "."))


def read_steps(path: Path, curve: str) -> list[Step]:
    """Prices come out in EUR/MWh. Files of this age give cents for each kWh."""
    with path.open(encoding="latin-1", newline="") as file:
        return [
            Step(SIDES[line[4]], float(_number(line[5])), float(_number(line[6]) * 10))
            for line in csv.reader(file, delimiter=";")
            if len(line) > 7 and line[4] in SIDES and line[7] == curve
        ]


def clear(steps: Sequence[Step]) -> Outcome:
    bids = [
        {"participant": f"step-{index}", "side": side, "blocks": [{"mwh": mwh, "price": price}]}
        for index, (side, mwh, price) in enumerate(steps)
    ]
    return UNIFORM_PRICE.clear(read_book(UNIFORM_PRICE, "omie", {}, bids))


def greatest_welfare(steps: Sequence[Step]) -> float:
    signs = [1 if step.side == "sell" else -1 for step in steps]
    costs = [sign * step.price for sign, step in zip(signs, steps, strict=True)]
    result = linprog(costs, A_eq=[signs], b_eq=[0], bounds=[(0, step.mwh) for step in steps])
    assert result.fun is not None, result.message
    return -float(result.fun)


def main() -> None:
    parser = argparse.ArgumentParser(description="Clear one hour of OMIE's bid curves.")
    parser.add_argument("path", type=Path, help="OMIE's file of one hour's curves")
    path = parser.parse_args().path
    try:
        offered, matched = read_steps(path, OFFERED), read_steps(path, MATCHED)
    except (OSError, ArithmeticError, csv.Error) as error:
        parser.error(f"{path} cannot be read: {error}")
    if not offered:
        parser.error(f"{path} holds no offered steps")
    outcome = clear(offered)
    buying = sum(step.side == "buy" for step in offered)
    print(f"Data: OMIE. {buying:,} buy and {len(offered) - buying:,} sell steps were offered.")
    print(f"We trade {outcome.report['volume_mwh']:,.1f} MWh at {outcome.report['price']} EUR/MWh.")
    print(
        f"Welfare: {float(outcome.objective):,.3f} EUR; by linear programme {greatest_welfare(offered):,.3f}."
    )
    if sold := [step for step in matched if step.side == "sell"]:
        print(
            f"OMIE matched {sum(step.mwh for step in sold):,.1f} MWh, with offers up to "
            f"{max(step.price for step in sold)} EUR/MWh, under conditions that the file does not show."
        )


if __name__ == "__main__":
    main()
