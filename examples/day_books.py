"""Real day-ahead books as `uniform-price-day` cases, and the results beside the exchange's own.

    python -m examples.day_books italy FOLDER [DAY...]
    python -m examples.day_books turkey FILE...

The Italian books are GME's, as rebase-energy/OpenEUPHEMIA publishes them. The Turkish ones are those of
Ceyhan, Köksalan and Lokman, in gokhanceyhan/modam.
"""

import csv
import gzip
import sys
import time
from collections import defaultdict
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from twosettle.cases import answer, read_case

Json = dict[str, Any]
ZONES = ("NORD", "CNOR", "CSUD", "SUD", "CALA", "SICI", "SARD")
FLOOR, CAP = -500, 4_000
_SIDES = {"demand": "buy", "supply": "sell"}


def rows(path: Path) -> list[dict[str, str]]:
    with gzip.open(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


@cache
def by_day(path: Path) -> dict[str, list[dict[str, str]]]:
    days = defaultdict(list)
    for row in rows(path):
        days[row["delivery_day"]].append(row)
    return days


def italian_case(folder: Path, day: str) -> Json:
    """A bid for each zone and side. Trade abroad is pinned to what was published, by steps at the bounds."""
    bids: dict[str, Json] = {}

    def bid(kind: str, zone: str, side: str) -> Json:
        name = f"{zone}-{side}-{kind}".lower()
        return bids.setdefault(name, {"participant": name, "node": zone, "steps": [], "block_orders": []})

    def add_step(kind: str, row: dict[str, str], side: str, mwh: float, price: float) -> None:
        if mwh:
            step = {"period": int(row["period"]), "side": side, "mwh": mwh, "price": price}
            bid(kind, row["zone"], side)["steps"].append(step)

    for row in by_day(folder / "simple-bid-curves.csv.gz")[day]:
        add_step(
            "steps", row, _SIDES[row["side"]], float(row["quantity_mwh"]), float(row["price_eur_per_mwh"])
        )
    for row in by_day(folder / "published-exchanges.csv.gz")[day]:
        exported = float(row["exchange_mwh"])
        add_step(
            "abroad", row, "buy" if exported > 0 else "sell", abs(exported), CAP if exported > 0 else FLOOR
        )
    blocks: dict[str, Json] = {}
    for row in by_day(folder / "block-orders.csv.gz")[day]:
        name, side = row["block_id"], _SIDES[row["side"]]
        if name not in blocks:
            blocks[name] = {"id": name, "side": side, "price": float(row["price_eur_per_mwh"]), "mwh": {}}
            bid("blocks", row["zone"], side)["block_orders"].append(blocks[name])
        blocks[name]["mwh"][row["period"]] = float(row["quantity_mwh"])
    lines: dict[str, Json] = {}
    for row in sorted(by_day(folder / "transfer-capacities.csv.gz")[day], key=lambda row: int(row["period"])):
        if row["from_zone"] in ZONES and row["to_zone"] in ZONES:
            ends = {"from": row["from_zone"], "to": row["to_zone"], "limit_mw": [], "reverse_limit_mw": []}
            line = lines.setdefault(row["id"], ends)
            line["limit_mw"].append(float(row["max_flow_mwh"]))
            line["reverse_limit_mw"].append(abs(float(row["min_flow_mwh"])))
    periods = len(next(iter(lines.values()))["limit_mw"])
    auction = {"mechanism": "uniform-price-day", "periods": periods, "price_floor": FLOOR, "price_cap": CAP}
    return {"auction": auction | {"network": {"lines": list(lines.values())}}, "bids": list(bids.values())}


class Agreement(NamedTuple):
    blocks: int
    same_blocks: int
    paradoxical: int
    """Blocks that GME rejected although they would gain."""
    same_paradoxical: int
    prices: int
    same_prices: int
    """Within a cent."""
    near_prices: int
    """Within a euro."""


def agreement(folder: Path, day: str, found: Json) -> Agreement:
    ratios = {name: ratio for own in found["participants"].values() for name, ratio in own["ratios"].items()}
    fates = {row["block_id"]: row["published_status"] for row in by_day(folder / "block-orders.csv.gz")[day]}
    paradoxical = [name for name, fate in fates.items() if fate == "PREJ"]
    errors = [
        abs(found["prices"][row["zone"]][int(row["period"]) - 1] - float(row["price_eur_per_mwh"]))
        for row in by_day(folder / "published-prices.csv.gz")[day]
        if row["zone"] in ZONES
    ]
    return Agreement(
        len(fates),
        sum((ratios[name] > 0) == (fate == "ACC") for name, fate in fates.items()),
        len(paradoxical),
        sum(not ratios[name] for name in paradoxical),
        len(errors),
        sum(error <= 0.0100001 for error in errors),
        sum(error <= 1 for error in errors),
    )


def turkish_case(path: Path) -> Json:
    """A sloping piece of a curve becomes a step at its middle. A flexible order is a group of blocks."""
    curves, blocks, flexible = defaultdict(list), [], []
    for row in rows(path):
        mwh, price, first = float(row["quantity"]), float(row["price"]), int(row["period"])
        if row["bid_type"] == "S":
            curves[row["bid_id"], first].append((int(row["bucket_id"]), price, mwh))
            continue
        order, length = {"side": "buy" if mwh > 0 else "sell", "price": price}, int(row["num_periods"])
        for start in [first] if row["bid_type"] == "B" else range(1, 26 - length):
            profile = {str(period): abs(mwh) for period in range(start, start + length)}
            if row["bid_type"] == "B":
                parent = {"parent": row["link"].removesuffix(".0")} if row["link"] else {}
                blocks.append(order | {"id": row["bid_id"], "mwh": profile} | parent)
            else:
                flexible.append(
                    order | {"id": f"{row['bid_id']}@{start}", "mwh": profile, "group": row["bid_id"]}
                )
    steps = []
    for (_, period), listed in curves.items():
        points = [point[1:] for point in sorted(listed)]
        pieces = [("buy", points[-1][1], 2_000.0), ("sell", -points[0][1], 0.0)]
        for (low, before), (high, after) in pairwise(points):
            pieces.append(("buy", max(before, 0) - max(after, 0), (low + high) / 2))
            pieces.append(("sell", min(before, 0) - min(after, 0), (low + high) / 2))
        steps += [{"period": period, "side": s, "mwh": mwh, "price": p} for s, mwh, p in pieces if mwh > 0]
    bids = [{"participant": "steps", "steps": steps}, {"participant": "blocks", "block_orders": blocks}]
    bids += [{"participant": "flexible", "block_orders": flexible}] if flexible else []
    auction = {"mechanism": "uniform-price-day", "periods": 24, "price_floor": 0, "price_cap": 2_000}
    return {"auction": auction, "bids": bids}


def _cleared(name: str, data: Json) -> Json:
    case = read_case(data)
    started = time.process_time()
    found = answer(case)
    seconds = time.process_time() - started
    print(f"{name}: welfare {found['objective']:,.2f}, gap {found['gap']:.2g}, {seconds:.2f} s")
    return found


def main(country: str, first: str, *others: str) -> None:
    if country == "turkey":
        for name in (first, *others):
            _cleared(name, turkish_case(Path(name)))
        return
    folder = Path(first)
    days = others or sorted(by_day(folder / "block-orders.csv.gz"))
    counts = [agreement(folder, day, _cleared(day, italian_case(folder, day))) for day in days]
    print(Agreement(*map(sum, zip(*counts, strict=True))))


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("italy", "turkey"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
