"""Times ASSUME's clearing. It runs in ASSUME's own environment, and is never imported.

`simple` reads `[side, mwh, price]` rows as JSON on standard input, and `complex` a `uniform-price-day` case.
Each prints one JSON line.
"""

import json
import sys
import time
from datetime import UTC, datetime, timedelta
from functools import partial
from importlib import import_module
from typing import Any

START, HOUR = datetime(2025, 1, 1, tzinfo=UTC), timedelta(hours=1)
SIGNS = {"sell": 1, "buy": -1}


def settings(periods: int, **more: Any) -> Any:
    objects, rrule = import_module("assume.common.market_objects"), import_module("dateutil.rrule")
    return objects.MarketConfig(
        opening_hours=rrule.rrule(rrule.HOURLY, dtstart=START, until=START + 48 * HOUR),
        market_products=[objects.MarketProduct(HOUR, periods, HOUR)],
        **more,
    )


def span(first: int, last: int) -> dict[str, Any]:
    return {"start_time": START + (first - 1) * HOUR, "end_time": START + last * HOUR, "only_hours": None}


def simple(blocks: list[Any]) -> dict[str, float]:
    role = import_module("assume.markets.clearing_algorithms.simple").PayAsClearRole(settings(1))
    orders = [
        {"bid_id": str(index), "volume": SIGNS[side] * mwh, "price": price, **span(1, 1)}
        for index, (side, mwh, price) in enumerate(blocks)
    ]
    started = time.perf_counter()
    accepted, _, [summary], _ = role.clear(orders, [tuple(span(1, 1).values())])
    seconds = time.perf_counter() - started
    welfare = -sum(order["accepted_volume"] * order["price"] for order in accepted)
    answer = {"price": summary["max_price"], "volume_mwh": summary["supply_volume"], "welfare": welfare}
    return {"seconds": seconds, **answer}


def complex_day(case: dict[str, Any]) -> dict[str, float]:
    clearing, pandas = (
        import_module("assume.markets.clearing_algorithms.complex_clearing"),
        import_module("pandas"),
    )
    periods, lines = case["auction"]["periods"], case["auction"]["network"]["lines"]
    role = clearing.ComplexClearingRole(settings(periods, additional_fields=["min_acceptance_ratio"]))
    role.nodes = sorted({line[end] for line in lines for end in ("from", "to")})
    incidence = [[(line["to"] == node) - (line["from"] == node) for line in lines] for node in role.nodes]
    role.incidence_matrix = pandas.DataFrame(incidence, role.nodes)
    role.lines = pandas.DataFrame({"s_nom": [1e6] * len(lines)})

    def with_limits(model: Any, *arguments: Any) -> None:
        """Its own limits are the same all day and both ways, so the book's go in through its hook."""
        clearing.market_clearing_opt_constraints(model, *arguments)
        for index, line in enumerate(lines):
            for period in range(periods):
                flow = model.flows[START + period * HOUR, index]
                flow.bounds = (-line["reverse_limit_mw"][period], line["limit_mw"][period])

    vars(clearing)["market_clearing_opt"] = partial(
        clearing.market_clearing_opt, func_constraints=with_limits
    )
    orders: list[dict[str, Any]] = []
    for bid in case["bids"]:
        for order in (*bid["steps"], *bid["block_orders"]):
            sign, own = (
                SIGNS[order["side"]],
                {"bid_id": str(len(orders)), "node": bid["node"], "price": order["price"]},
            )
            if "period" in order:
                own |= {"bid_type": "SB", "volume": sign * order["mwh"], "min_acceptance_ratio": None}
                orders.append(own | span(order["period"], order["period"]))
            else:
                volume = {
                    START + (int(period) - 1) * HOUR: sign * mwh for period, mwh in order["mwh"].items()
                }
                own |= {"bid_type": "BB", "volume": volume, "min_acceptance_ratio": 1}
                orders.append(own | span(1, periods))
    products = [tuple(span(period, period).values()) for period in range(1, periods + 1)]
    started = time.process_time()
    accepted = role.clear(orders, products)[0]
    seconds = time.process_time() - started
    volumes = [order["accepted_volume"] for order in accepted]
    sold = [sum(each.values()) if isinstance(each, dict) else each for each in volumes]
    return {
        "seconds": seconds,
        "welfare": -sum(mwh * o["price"] for mwh, o in zip(sold, accepted, strict=True)),
    }


if __name__ == "__main__":
    print(json.dumps((simple if sys.argv[1] == "simple" else complex_day)(json.load(sys.stdin))))
