"""A backtest's figures, as the terminal and the report show them."""

import math
from typing import Any, TextIO

import numpy as np

from twosettle.billing.spreadsheet import write_csv
from twosettle.events.fields import instant_text
from twosettle.studies.backtest.buyers import Books, blocks_in
from twosettle.studies.backtest.run import Backtest
from twosettle.studies.backtest.selling import BASELINE, PeriodValue
from twosettle.views.calibration import LEVELS

WORST_PERIODS = 5
TAIL_SHARE = 0.05


def _rounded(figure: float) -> float:
    return round(float(figure), 6) + 0.0


def _way(backtest: Backtest, way: str) -> dict[str, Any]:
    totals = {field: _rounded(math.fsum(backtest.series(way, field))) for field in PeriodValue._fields}
    revenue = backtest.series(way, "revenue").round(6)
    order = np.argsort(revenue, kind="stable")
    worst = [
        {
            "start": instant_text(backtest.periods[place].start),
            "revenue": _rounded(revenue[place]),
            "sold_mwh": _rounded(backtest.results[way][place].sold_mwh),
            "output_mwh": backtest.periods[place].output_mwh,
        }
        for place in order[:WORST_PERIODS].tolist()
    ]
    return {
        "name": way,
        **totals,
        "buyers_gain": _rounded(totals["welfare"] - totals["revenue"]),
        "losing_periods": int((revenue < 0).sum()),
        "periods_below_baseline": int((revenue < backtest.series(BASELINE, "revenue").round(6)).sum()),
        "worst_5_percent_mean": _rounded(revenue[order[: math.ceil(TAIL_SHARE * len(order))]].mean()),
        "worst_periods": worst,
    }


def _warnings(backtest: Backtest, books: Books) -> list[str]:
    warnings = []
    if over := sum((each.output_mwh or 0) > (each.capacity_mwh or 0) for each in backtest.periods):
        warnings.append(f"In {over:,} periods the output is above the capacity. It is taken as read.")
    if gaining := sum(block.shortfall_cost < 0 for block in blocks_in(books)):
        warnings.append(
            f"{gaining:,} blocks have a negative shortfall cost, so they gain from an award that is not "
            "delivered. That counts as welfare, and a firm sale cannot earn it."
        )
    return warnings


def summarise(backtest: Backtest, books: Books, synthetic: bool) -> dict[str, Any]:
    periods = backtest.periods
    shares = dict(zip(LEVELS.tolist(), backtest.share_below.tolist(), strict=True))
    return {
        "start": instant_text(periods[0].start),
        "end": instant_text(periods[-1].end),
        "periods": len(periods),
        "periods_without_forecast": backtest.without_forecast,
        "periods_without_output": backtest.without_output,
        "output_mwh": _rounded(math.fsum(period.output_mwh or 0.0 for period in periods)),
        "forecast": "quantiles" if periods[0].point_mwh is None else "past_errors",
        "buyers": len({name for book in books.values() for name in book}),
        "synthetic_buyers": synthetic,
        **backtest.rules._asdict(),
        "mechanisms": [_way(backtest, way) for way in backtest.results],
        "calibration": [{"level": level, "share_below": _rounded(share)} for level, share in shares.items()],
        "share_within_p10_p90": _rounded(shares[0.9] - shares[0.1]),
        "warnings": _warnings(backtest, books),
    }


def period_rows(backtest: Backtest) -> list[dict[str, Any]]:
    return [
        {"start": instant_text(period.start), "mechanism": way, "output_mwh": period.output_mwh}
        | {field: _rounded(figure) for field, figure in results[place]._asdict().items()}
        for place, period in enumerate(backtest.periods)
        for way, results in backtest.results.items()
    ]


def write_periods(out: TextIO, backtest: Backtest) -> None:
    rows = period_rows(backtest)
    write_csv(out, list(rows[0]), (row.values() for row in rows))
