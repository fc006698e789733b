"""Clears Swissgrid's tertiary reserve (TRL) tenders again, each at the volume that it really awarded.

python examples/swissgrid_tenders.py 2015_PRL_SRL_TRL_Ergebnis.csv
"""

import argparse
import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.reserve import RESERVE

COLUMNS = 12
# Above every price in the file, so that no MW on offer is passed over for shortage.
SHORTAGE_PRICE = 100_000
CAVEATS = """What the file cannot tell us:
- Who bid. Each row stands as its own supplier. One owner of many rows would get more under VCG.
- Which rows exclude each other. Ours may take several of them, so some of the saving may not be real.
- Which rows could be divided. Only those that really were are divisible here, down to 0 MW.
- True costs. These bids were made to be paid as bid, and would be lower under VCG.
- The real shortage price and the later auctions, which set what a pivotal supplier is paid."""


class Row(NamedTuple):
    offered_mw: float
    awarded_mw: float
    price: float


class Replay(NamedTuple):
    real: float
    pay_as_bid: float
    core: float
    vcg: float
    vcg_in_core: bool
    pivotal: bool


def read_tenders(path: Path) -> dict[str, list[Row]]:
    """A file that is cut off loses its last tender, of which more rows may be missing."""
    with path.open(encoding="latin-1", newline="") as file:
        lines = [line for line in csv.reader(file, delimiter=";") if line and line[0].startswith("TRL")]
    cut_off = [line[:2] for line in lines if len(line) < COLUMNS or not line[-1].endswith("/MWh*")]
    tenders: dict[str, list[Row]] = {}
    for line in lines:
        if line[:2] not in cut_off:
            row = Row(float(line[2]), float(line[4]), float(line[6]))
            tenders.setdefault(" ".join(line[:2]), []).append(row)
    return tenders


def replay(name: str, rows: Sequence[Row]) -> Replay:
    bids = []
    for index, row in enumerate(rows):
        offer = {"product": "tertiary", "mw": row.offered_mw, "cost": round(row.offered_mw * row.price, 6)}
        if 0 < row.awarded_mw < row.offered_mw:
            offer["min_mw"] = 0
        bids.append({"participant": f"row-{index}", "offers": [offer]})
    requirement = {"products": ["tertiary"], "mw": sum(row.awarded_mw for row in rows)}
    paid = []
    for pricing in ("pay-as-bid", "core", "vcg"):
        terms = {"pricing": pricing, "shortage_price": SHORTAGE_PRICE, "requirements": [requirement]}
        outcome = RESERVE.clear(read_book(RESERVE, name, terms, bids))
        paid.append(float(sum(award.day_ahead for award in outcome.awards.values())))
    as_bid, core, vcg = paid
    real = sum(row.awarded_mw * row.price for row in rows)
    return Replay(
        real, as_bid, core, vcg, outcome.report["vcg_in_core"], bool(outcome.report["pivotal_suppliers"])
    )


def summary(label: str, replays: Sequence[Replay]) -> str:
    real = sum(each.real for each in replays)
    savings = [each.real - each.pay_as_bid for each in replays]
    lines = [
        f"{label}: {len(replays):,}. Ours is cheaper in {sum(saving > 0.005 for saving in savings)} "
        f"and dearer in {sum(saving < -0.005 for saving in savings)}. "
        f"VCG is outside the core in {sum(not each.vcg_in_core for each in replays)}."
    ]
    for field in ("real", "pay_as_bid", "core", "vcg") if real else ():
        total = sum(getattr(each, field) for each in replays)
        lines.append(f"  {field.replace('_', '-'):<10} {total:15,.2f} CHF  {total / real:7.1%}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description="Clear Swissgrid's TRL tenders again.")
    parser.add_argument("path", type=Path, help="Swissgrid's file of tender results")
    path = parser.parse_args().path
    try:
        tenders = read_tenders(path)
    except (OSError, ValueError, csv.Error) as error:
        parser.error(f"{path} cannot be read: {error}")
    if not tenders:
        parser.error(f"{path} holds no complete TRL tender")
    replays = [replay(name, rows) for name, rows in tenders.items()]
    empty = sum(not any(row.awarded_mw for row in rows) for rows in tenders.values())
    print(f"Data: Swissgrid. {empty} of the tenders awarded nothing.")
    print(summary("Complete tenders", replays))
    print(summary("Those with no pivotal supplier", [each for each in replays if not each.pivotal]))
    print(CAVEATS)


if __name__ == "__main__":
    main()
