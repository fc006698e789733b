"""The report: one HTML file that loads nothing and runs no script."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from twosettle.studies.backtest.run import Backtest
from twosettle.studies.backtest.selling import BASELINE
from twosettle.views.calibration import LEVELS
from twosettle.views.charts import Bars, Chart, Dots, Line, draw, stylesheet

MOST_POINTS = 400
_GREY = 7
_COLOURS = {BASELINE: _GREY, "random-power-vcg": 0, "shortfall-penalty": 1}
_ENERGY = {
    "unserved_mwh": ("Unserved", 4),
    "bought_back_mwh": ("Bought back", 5),
    "unsold_mwh": ("Unsold", 2),
}


def _line(way: str, xs: Any, ys: Any) -> Line:
    """Draw a way of selling, in the same colour in every chart, and dashed if it is a variant."""
    kept = np.unique(np.linspace(0, len(xs) - 1, MOST_POINTS).round().astype(int))
    mechanism, _, variant = way.partition("+")
    colour = _COLOURS[mechanism] + (3 if variant == "inflated" else 0)
    points = list(zip(xs[kept].tolist(), ys[kept].tolist(), strict=True))
    return Line(way, points, colour, dashed=bool(variant))


def _time_ticks(start: datetime, end: datetime) -> list[tuple[float, str]]:
    days = (end - start) / timedelta(days=1)
    if days > 120:
        first, last = (moment.year * 12 + moment.month for moment in (start, end))
        months = range(first, last, max(1, round(days / 180)))
        moments, form = [datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC) for month in months], "%b %Y"
    elif days > 3:
        midnight = start.replace(hour=0, minute=0, second=0)
        steps = range(1, int(days) + 2, max(1, round(days / 6)))
        moments, form = [midnight + timedelta(days=step) for step in steps], "%d %b"
    else:
        moments, form = [start + (end - start) * step / 4 for step in range(5)], "%d %b %H:%M"
    return [(moment.timestamp(), moment.strftime(form)) for moment in moments]


def _running(backtest: Backtest, field: str, title: str, currency: str, over_baseline: bool) -> Chart:
    start, end = backtest.periods[0].start, backtest.periods[-1].end
    seconds = np.array([start.timestamp(), *(period.end.timestamp() for period in backtest.periods)])
    base = backtest.series(BASELINE, field) if over_baseline else 0.0
    lines = [
        _line(way, seconds, np.append(0.0, (backtest.series(way, field) - base).cumsum()))
        for way in backtest.results
    ]
    return Chart(title, lines, "Time, UTC", f"{title}, {currency}", _time_ticks(start, end))


def _worst(backtest: Backtest, currency: str) -> Chart:
    count = len(backtest.periods)
    shown = max(count // 4, min(count, 10))
    percent = 100 * np.arange(1, shown + 1) / count
    lines = [
        _line(way, percent, np.sort(backtest.series(way, "revenue"))[:shown]) for way in backtest.results
    ]
    title = "The seller's revenue in its worst periods"
    across = "Percent of periods, from the worst"
    return Chart(title, lines, across, f"Revenue in a period, {currency}", x_range=(0, float(percent[-1])))


def _energy(summary: dict[str, Any]) -> Chart:
    ways = summary["mechanisms"]
    bars = []
    for step, (field, (label, colour)) in enumerate(_ENERGY.items()):
        left = 0.14 + 0.24 * step
        spans = [(place + left, place + left + 0.24, way[field]) for place, way in enumerate(ways)]
        bars.append(Bars(label, spans, colour))
    short_names = (way["name"].replace("random-power-", "").replace("shortfall-", "") for way in ways)
    ticks = [
        (place + 0.5, name.replace("+reserve", "+r").replace("+inflated", "+i"))
        for place, name in enumerate(short_names)
    ]
    title = "Energy unserved, bought back and unsold"
    key = "+r is with the reserve price"
    if summary["inflate"]:
        key += ", and +i with the inflated forecast"
    return Chart(title, bars, key, "MWh", ticks, (0, len(ways)))


def _calibration(backtest: Backtest) -> Chart:
    seen = list(zip((100 * LEVELS).tolist(), (100 * backtest.share_below).tolist(), strict=True))
    marks = (Line("Calibrated", [(0, 0), (100, 100)], _GREY, dashed=True), Dots("Observed", seen))
    return Chart("The forecast's calibration", marks, "Quantile, percent", "Output below it, % of periods")


def figure_text(number: float, places: int = 0) -> str:
    return f"{round(number, places) + 0.0:,.{places}f}"


def change_text(number: float, base: float) -> str:
    """Write a change in percent, or a dash if the base is not positive."""
    return f"{round(100 * (number / base - 1), 1) + 0.0:+.1f}%" if base > 0 else "-"


def money_places(summary: dict[str, Any]) -> int:
    """Return the decimal places for money: 2 for a plant so small that its figures would round to 0."""
    return 0 if abs(summary["mechanisms"][0]["welfare"]) >= 100 * summary["periods"] else 2


def render_report(backtest: Backtest, summary: dict[str, Any], source: str, currency: str) -> str:
    loader = PackageLoader("twosettle.studies.backtest", ".")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    places = money_places(summary)
    environment.filters |= {
        "count": figure_text,
        "figure": lambda number: figure_text(number, places),
        "price": lambda number: f"{number:,.12g}",
        "change": change_text,
        "minute": lambda text: text[:16].replace("T", " "),
    }
    charts = {
        "welfare": _running(backtest, "welfare", "Welfare so far, less the baseline's", currency, True),
        "revenue": _running(backtest, "revenue", "Revenue so far", currency, False),
        "worst": _worst(backtest, currency),
        "energy": _energy(summary),
        "calibration": _calibration(backtest),
    }
    return environment.get_template("report.html").render(
        summary,
        source=source,
        currency=currency,
        charts={name: draw(chart) for name, chart in charts.items()},
        chart_styles=Markup(stylesheet()),
    )
