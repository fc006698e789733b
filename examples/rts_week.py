"""NREL's RTS-GMLC week through a running market, under `uniform-price` and under the exchange.

    python -m examples.rts_week FOLDER [DAYS]

FOLDER holds the two wind files, and the rest in network/. examples/results.md gives the assumptions.
The week is moved into the future, so that its gates are still open.
"""

import csv
import sys
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from pathlib import Path

from examples.live_market import Json, LiveMarket, operator
from twosettle.cases import answer, read_case
from twosettle.core.remote import Remote
from twosettle.formats.grids import read_grid

HOUR = timedelta(hours=1)
FIRST_HOUR = datetime(2020, 7, 5, tzinfo=UTC)
LOST_LOAD = 5_000
MEMBERS = 20
AMPLE_MW = 2_000
Blocks = dict[str, list[Json]]


def hourly(path: Path, periods_an_hour: int = 1) -> dict[datetime, dict[str, float]]:
    means: dict[datetime, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for row in csv.DictReader(path.read_text().splitlines()):
        year, month, day, period = (int(row.pop(key)) for key in ("Year", "Month", "Day", "Period"))
        own = means[datetime(year, month, day, tzinfo=UTC) + (period - 1) // periods_an_hour * HOUR]
        for name, mw in row.items():
            own[name] += float(mw) / periods_an_hour
    return means


def node_of(name: str) -> str:
    """Every participant's name ends in the number of its bus."""
    return f"bus-{name[-3:]}"


class System:
    def __init__(self, folder: Path) -> None:
        inner = folder / "network"
        self.grid = read_grid(inner / "RTS_GMLC.m")
        self.network = self.grid.network.model_dump(exclude_defaults=True)
        self.forecast, self.output = (
            hourly(folder / "DAY_AHEAD_wind.csv"),
            hourly(folder / "REAL_TIME_wind.csv", 12),
        )
        self.regional_load = hourly(inner / "DAY_AHEAD_regional_Load.csv")
        self.free = [hourly(inner / f"DAY_AHEAD_{kind}.csv") for kind in ("hydro", "pv", "rtpv")]
        self.farms: dict[str, tuple[str, float]] = {}
        self.slow: Blocks = defaultdict(list)
        self.quick: Blocks = defaultdict(list)
        for unit in csv.DictReader((inner / "gen.csv").read_text().splitlines()):
            kind, bus, mw = unit["Unit Type"], unit["Bus ID"], float(unit["PMax MW"])
            if kind == "WIND":
                self.farms[f"wind-{bus}"] = unit["GEN UID"], mw
            elif kind in ("CT", "CC", "STEAM", "NUCLEAR"):
                shares = [float(unit[f"Output_pct_{k}"]) for k in range(4)]
                heat = shares[0] * float(unit["HR_avg_0"])
                heat += sum((shares[k] - shares[k - 1]) * float(unit[f"HR_incr_{k}"]) for k in (1, 2, 3))
                price = round(heat / 1_000 * float(unit["Fuel Price $/MMBTU"]) + float(unit["VOM"]), 2)
                plants, name = (self.quick, "turbines") if kind == "CT" else (self.slow, "steam")
                plants[f"{name}-{bus}"].append({"mwh": mw, "price": price})

    def loads(self, hour: datetime) -> dict[str, float]:
        """A bus has its own share of its region's load. The region is the first digit of its number."""
        peaks = {node[-3:]: mw for node, mw in self.grid.loads_mw.items() if mw}
        totals = {region: sum(mw for bus, mw in peaks.items() if bus[0] == region) for region in "123"}
        regional = self.regional_load[hour]
        return {f"load-{bus}": round(regional[bus[0]] * mw / totals[bus[0]], 3) for bus, mw in peaks.items()}

    def firm(self, hour: datetime) -> Blocks:
        free: dict[str, float] = defaultdict(float)
        for series in self.free:
            for unit, mw in series[hour].items():
                free[f"sun-and-water-{unit[:3]}"] += mw
        return self.slow | {name: [{"mwh": round(mw, 3), "price": 0}] for name, mw in free.items() if mw}

    def wind(self, series: dict[datetime, dict[str, float]], hour: datetime) -> dict[str, float]:
        return {name: round(min(series[hour][unit], most), 3) for name, (unit, most) in self.farms.items()}

    def ensemble(self, farm: str, hour: datetime) -> list[float]:
        """The point forecast, plus its error in the same hour of each of the last days before the gate."""
        unit, most = self.farms[farm]
        earlier = [hour - timedelta(days=back) for back in range(2, 2 + MEMBERS)]
        errors = [self.output[then][unit] - self.forecast[then][unit] for then in earlier]
        return [round(min(max(self.forecast[hour][unit] + error, 0), most), 3) for error in errors]


def _bid(name: str, **fields: object) -> Json:
    return {"participant": name, "node": node_of(name), **fields}


def _priced(mwh_by_name: dict[str, float], price: float) -> Blocks:
    return {name: [{"mwh": mwh, "price": price}] for name, mwh in mwh_by_name.items() if mwh > 0}


def uniform_bids(offers: Blocks, loads: dict[str, float]) -> list[Json]:
    sides = (("sell", offers), ("buy", _priced(loads, LOST_LOAD)))
    return [_bid(name, side=side, blocks=blocks) for side, own in sides for name, blocks in own.items()]


def day_ahead_bids(system: System, hour: datetime, exchange: bool) -> list[Json]:
    if not exchange:
        # A farm that expects nothing still bids a kWh, so that what it makes is settled.
        wind = {name: max(mwh, 0.001) for name, mwh in system.wind(system.forecast, hour).items()}
        return uniform_bids(system.firm(hour) | system.quick | _priced(wind, 0), system.loads(hour))
    supply = {"firm": system.firm(hour), "backup": system.quick}
    bids = [
        _bid(name, capacity_mwh=AMPLE_MW, **{kind: blocks})
        for kind, own in supply.items()
        for name, blocks in own.items()
    ]
    for name, mwh in system.loads(hour).items():
        bids.append(_bid(name, blocks=[{"mwh": mwh, "value": LOST_LOAD, "shortfall_cost": 0}]))
    for name, (_, most) in system.farms.items():
        bids.append(
            _bid(name, capacity_mwh=most, forecast={"kind": "samples", "mwh": system.ensemble(name, hour)})
        )
    return bids


def cost(blocks: list[Json], mwh: float) -> float:
    total = 0.0
    for block in sorted(blocks, key=lambda block: block["price"]):
        total += min(max(mwh, 0), block["mwh"]) * block["price"]
        mwh -= block["mwh"]
    return total


def real_time(system: System, hour: datetime, awards: dict[str, float]) -> tuple[Json, Json, Json]:
    """What was committed is paid for, wind is spilled first, and only turbines can make up a shortfall."""
    firm, wind, loads = system.firm(hour), system.wind(system.output, hour), system.loads(hour)
    offers = _priced({name: awards[name] for name in firm}, -0.01) | _priced(wind, 0) | system.quick
    terms = {"mechanism": "uniform-price", "network": system.network}
    found = answer(read_case({"auction": terms, "bids": uniform_bids(offers, loads)}))
    made = dict.fromkeys(awards, 0.0) | {name: own["award"] for name, own in found["participants"].items()}
    totals = {
        "cost of steam plants, $": sum(cost(blocks, awards[name]) for name, blocks in firm.items()),
        "cost of turbines, $": sum(cost(blocks, made[name]) for name, blocks in system.quick.items()),
        "wind, MWh": sum(wind.values()),
        "spilled wind, MWh": sum(mwh - made[name] for name, mwh in wind.items()),
        "other spilled energy, MWh": sum(awards[name] - made[name] for name in firm),
        "load, MWh": sum(loads.values()),
        "unserved load, MWh": sum(mwh - made[name] for name, mwh in loads.items()),
    }
    return made, found["prices"], totals


def run(remote: Remote, system: System, hours: int, exchange: bool) -> dict[str, float]:
    terms = {"network": remote.post("/grids", system.network)["digest"]}
    if exchange:
        terms |= {"pricing": "marginal", "ensemble": True, "price_cap": LOST_LOAD}
    names = ("exchange", "random-power-exchange") if exchange else ("uniform", "uniform-price")
    market = LiveMarket(remote, *names, "USD", terms)
    shift = timedelta(days=(datetime.now(UTC) - FIRST_HOUR).days + 3)
    week = [FIRST_HOUR + count * HOUR for count in range(hours)]
    books = {(hour + shift, hour + shift + HOUR): day_ahead_bids(system, hour, exchange) for hour in week}
    totals: Counter[str] = Counter()
    readings, prices = [], []
    for hour, (start, end), result in zip(week, books, market.clear(books), strict=True):
        awards = {name: float(own["award"]) for name, own in market.shares(result).items()}
        made, at_nodes, figures = real_time(system, hour, awards)
        totals.update(figures)
        metered = made
        if exchange:
            # It meters what each supplier could give, and works out the calls and the spill itself.
            offered = system.firm(hour) | system.quick
            metered = {name: round(sum(each["mwh"] for each in own), 3) for name, own in offered.items()}
            metered |= system.wind(system.output, hour)
        span = {"start": start, "end": end}
        readings += [span | {"meter": name, "value": mwh} for name, mwh in metered.items()]
        prices += [span | {"node": node, "price": round(price, 6)} for node, price in at_nodes.items()]
    for result in market.settle(readings, [] if exchange else prices):
        for name, own in market.shares(result).items():
            paid = float(own["day_ahead"]) + float(own["real_time"])
            totals.update({"kept by the auctioneer, $": -paid})
            totals.update({"paid by loads, $": -paid} if name.startswith("load") else {})
            totals.update({"paid to wind, $": paid} if name.startswith("wind") else {})
    return dict(totals)


def main(folder: str, days: str = "7") -> None:
    system = System(Path(folder))
    with operator() as remote:
        uniform, exchange = (run(remote, system, 24 * int(days), each) for each in (False, True))
    print(f"{'':28}{'uniform-price':>15}{'exchange':>15}")
    for name in uniform:
        print(f"{name:28}{uniform[name]:15,.0f}{exchange[name]:15,.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
