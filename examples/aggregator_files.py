"""Writes the synthetic files of docs/operator/aggregator.md into the current folder.

python examples/aggregator_files.py
"""

import math
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

HOUR = timedelta(hours=1)
MARCH = datetime(2026, 2, 28, 23, tzinfo=UTC)
"""Midnight in Copenhagen. The month has 743 hours there, since the clocks go forward."""
MEMBERS = """\
member,capacity_mw,meter,direction,first_day,side,share,spot_factor,fixed,legal_name,address,country,tax_id
cliff,20,cliff,export,2026-03-01,,,,,Example Cliff Wind ApS,Klintvej 1,DK,DK11111114
heath,12,heath,export,2026-03-01,sell,100%,1,-2,Example Heath Wind ApS,Hedevej 2,DK,DK22222228
barn,6,barn,export,2026-03-01,sell,100%,,55,Example Barn Solar ApS,Ladevej 3,DK,DK33333331
"""
PRICE_OPTIONS = """\
[read.spot]
kind = "spot"

[read.imbalance]
kind = "real_time"
"""


class Hour(NamedTuple):
    start: datetime
    metered_mwh: dict[str, float]
    sold_mwh: dict[str, float]
    spot: float
    imbalance_price: float

    @property
    def span(self) -> str:
        return f"{self.start:%Y-%m-%dT%H:%MZ},{self.start + HOUR:%Y-%m-%dT%H:%MZ}"


def synthetic_hour(number: int) -> Hour:
    """Makes an hour that is sold as forecast. Imbalance is dear when the wind falls short."""
    chance, start = random.Random(number), MARCH + number * HOUR
    wind, sun = (
        0.45 + 0.3 * math.sin(number / 17),
        max(0.0, 0.6 * math.sin((start.hour - 5.5) * math.pi / 11)),
    )
    forecast = {"cliff": 20 * wind, "heath": 12 * wind, "barn": 6 * sun}
    error = chance.uniform(-0.2, 0.2)
    metered = {plant: mwh * (1 + error + chance.uniform(-0.1, 0.1)) for plant, mwh in forecast.items()}
    sold = {"cliff": forecast["cliff"], "house": forecast["heath"] + forecast["barn"]}
    spot = 110 - 70 * wind + chance.uniform(-10, 10)
    return Hour(start, metered, sold, spot, spot - 200 * error)


def write(path: str, *lines: str) -> None:
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("".join(line.rstrip("\n") + "\n" for line in lines))


def write_readings(path: str, hours: list[Hour]) -> None:
    rows = (f"{plant},{hour.span},{mwh:.3f}" for hour in hours for plant, mwh in hour.metered_mwh.items())
    write(path, "meter,start,end,MWh", *rows)


def write_period(folder: str, name: str, hours: list[Hour]) -> None:
    write_readings(f"{folder}/readings/{name}.csv", hours)
    trades = (
        f"{seller}-{hour.start:%Y%m%d%H},{hour.span},{seller},sell,{mwh:.1f},{hour.spot:.2f}"
        for hour in hours
        for seller, mwh in hour.sold_mwh.items()
    )
    write(f"{folder}/trades/pool/{name}.csv", "id,start,end,member,side,MWh,price", *trades)
    prices = (f"{hour.span},{hour.spot:.2f},{hour.imbalance_price:.2f}" for hour in hours)
    write(f"{folder}/prices/pool/{name}.csv", "start,end,spot (EUR/MWh),imbalance (EUR/MWh)", *prices)


def main() -> None:
    if taken := [name for name in ("members.csv", "inbox", "next-day", "corrected") if Path(name).exists()]:
        raise SystemExit(f"{taken[0]} is here already: run this in an empty folder.")
    hours = [synthetic_hour(number) for number in range(743 + 24)]
    march, next_day = hours[:743], hours[743:]
    write("members.csv", MEMBERS)
    write("inbox/prices/pool/options.toml", PRICE_OPTIONS)
    write_period("inbox", "2026-03", march)
    write_period("next-day", "2026-04-01", next_day)
    march[100].metered_mwh["heath"] += 1
    write_readings("corrected/readings/2026-03.csv", march)
    print("Wrote members.csv, inbox/, next-day/ and corrected/.")


if __name__ == "__main__":
    main()
