"""Times ASSUME's pay-as-clear. It runs in ASSUME's own environment, and is never imported.

Reads `[side, mwh, price]` rows as JSON on standard input, and prints one JSON line.
"""

import json
import sys
import time
from datetime import UTC, datetime, timedelta
from importlib import import_module


def main() -> None:
    objects = import_module("assume.common.market_objects")
    rrule = import_module("dateutil.rrule")
    start, hour = datetime(2025, 1, 1, tzinfo=UTC), timedelta(hours=1)
    settings = objects.MarketConfig(
        opening_hours=rrule.rrule(rrule.HOURLY, dtstart=start, until=start + 24 * hour),
        market_products=[objects.MarketProduct(hour, 1, hour)],
    )
    role = import_module("assume.markets.clearing_algorithms.simple").PayAsClearRole(settings)
    period = {"start_time": start, "end_time": start + hour, "only_hours": None}
    orders = [
        {"bid_id": str(index), "volume": mwh if side == "sell" else -mwh, "price": price, **period}
        for index, (side, mwh, price) in enumerate(json.load(sys.stdin))
    ]
    started = time.perf_counter()
    accepted, _, [summary], _ = role.clear(orders, [tuple(period.values())])
    seconds = time.perf_counter() - started
    welfare = -sum(order["accepted_volume"] * order["price"] for order in accepted)
    answer = {"price": summary["max_price"], "volume_mwh": summary["supply_volume"], "welfare": welfare}
    print(json.dumps({"seconds": seconds, **answer}))


if __name__ == "__main__":
    main()
