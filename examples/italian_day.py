"""One of GME's days through a running market: bids, gate, award, meters, prices and ledger.

    python -m examples.italian_day FOLDER 2025-04-02

Set TWOSETTLE_URL and TWOSETTLE_TOKEN to use a server, such as the one on Kafka. The day is moved into the
future, so that its gate is still open. The real-time side is synthetic: each meter reads 1% under its
schedule, and the real-time prices are GME's day-ahead ones.
"""

import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from examples.day_books import ZONES, by_day, italian_case
from examples.live_market import Json, LiveMarket, operator
from twosettle.core.remote import Remote

HOUR = timedelta(hours=1)


def run(remote: Remote, folder: Path, day: str, name: str = "gme") -> Json:
    case = italian_case(folder, day)
    terms = dict(case["auction"])
    market = LiveMarket(remote, name, terms.pop("mechanism"), "EUR", terms)
    start = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=3)

    def period(number: int) -> Json:
        return {"start": start + (number - 1) * HOUR, "end": start + number * HOUR}

    [cleared] = market.clear({(start, start + terms["periods"] * HOUR): case["bids"]})
    readings = [
        period(number) | {"meter": bidder, "value": round(0.99 * abs(mwh), 6)}
        for bidder, own in market.shares(cleared).items()
        for number, mwh in enumerate(own["details"]["schedule"], 1)
    ]
    prices = [
        period(int(row["period"])) | {"node": row["zone"], "price": row["price_eur_per_mwh"]}
        for row in by_day(folder / "published-prices.csv.gz")[day]
        if row["zone"] in ZONES
    ]
    return market.settle(readings, prices)[0]


def main(folder: str, day: str) -> None:
    with operator() as remote:
        result = run(remote, Path(folder), day)
    print(f"{result['id']} is {result['state']}, with a welfare of {result['objective']:,.2f}")
    print(f"congestion rent: {result['report']['congestion_rent']:,.2f}")
    for part in ("day_ahead", "real_time"):
        kept = -sum(Decimal(own[part]) for own in result["participants"].values())
        print(f"kept by the auctioneer, {part.replace('_', ' ')}: {kept:,.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
