"""Synthetic wind and buyers. The same seed gives the same figures on every machine."""

import math
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from twosettle.core.money import exact
from twosettle.formats.bids.fields import FileBid
from twosettle.formats.forecasts import PastPeriod


def synthetic_buyers(count: int, capacity_mwh: float, lot_mwh: float, seed: int) -> list[FileBid]:
    """Makes buyers that together want about one and a half times the capacity.

    Each has two blocks: firm load that is dear to lose, and flexible load that is cheap to drop.
    """
    chance = random.Random(seed)
    most_lots = max(1, round(1.5 * capacity_mwh / lot_mwh / count) - 1)

    def block(value: tuple[int, int], shortfall_cost: tuple[int, int]) -> dict[str, float]:
        return {
            "mwh": float(exact(lot_mwh) * (1 + int(chance.random() * most_lots))),
            "value": round(chance.uniform(*value), 2),
            "shortfall_cost": round(chance.uniform(*shortfall_cost), 2),
        }

    return [
        FileBid(
            f"buyer-{number:0{len(str(count))}d}",
            None,
            None,
            {"blocks": [block((50, 120), (20, 200)), block((15, 60), (-10, 20))]},
        )
        for number in range(1, count + 1)
    ]


def synthetic_day(capacity_mwh: float, seed: int, calm_hour: int = 3) -> list[PastPeriod]:
    """Makes hourly wind that rises from its calmest hour, and falls short of its forecast in the evening."""
    chance = random.Random(seed)
    periods = []
    for hour in range(24):
        start = datetime(2026, 3, 2, hour, tzinfo=UTC)
        median = capacity_mwh * (0.45 - 0.25 * math.cos(2 * math.pi * (hour - calm_hour) / 24))
        quantiles = [round(median * share, 1) for share in (0.55, 1, 1.35)]
        forecast = {"kind": "quantiles", "probability": [0.1, 0.5, 0.9], "mwh": quantiles}
        output = median * (0.55 if 17 <= hour <= 19 else chance.uniform(0.75, 1.25))
        periods.append(
            PastPeriod(
                start,
                start + timedelta(hours=1),
                forecast | {"capacity_mwh": capacity_mwh},
                Decimal(f"{output:.3f}"),
            )
        )
    return periods
