"""`twosettle backtest`."""

import re
import sys
from datetime import time
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.bids import CapacityColumn
from twosettle.cli.output import AsJson, print_table, progress_bar, say, show
from twosettle.cli.reading_options import with_read_options
from twosettle.core.limits import MAX_MWH
from twosettle.errors import Refusal, printable
from twosettle.formats import ReadOptions, read_bids, read_series
from twosettle.formats.clock import named_zone
from twosettle.studies.backtest.buyers import backtest_buyers, read_books
from twosettle.studies.backtest.history import Period, read_point_periods, read_quantile_periods, with_outputs
from twosettle.studies.backtest.past_errors import FEWEST_ERRORS, Gate, from_past_errors
from twosettle.studies.backtest.report import change_text, figure_text, money_places, render_report
from twosettle.studies.backtest.run import complete, default_lot_mwh, rules_for, run_backtest
from twosettle.studies.backtest.summary import summarise, write_periods
from twosettle.studies.replay.history import QuantileColumns

app = typer.Typer()


def _price(about: str) -> Any:
    return typer.Option(help=about, rich_help_panel="Prices, per MWh")


def _gate(about: str, **settings: Any) -> Any:
    return typer.Option(help=about, rich_help_panel="With --forecast-column", **settings)


def _check_sizes(sizes: dict[str, float | None]) -> None:
    for flag, size in sizes.items():
        if size is not None and not 1e-6 <= size <= MAX_MWH:
            raise Refusal("invalid_field", f"it must be from 0.000001 to {MAX_MWH:,.0f}", flag)


def _check_targets(targets: list[Path | None], sources: list[Path | None]) -> None:
    """Before the run, which can be long."""
    taken = {path.resolve() for path in sources if path}
    for path in filter(None, targets):
        if path.is_dir() or not path.parent.is_dir():
            raise Refusal("invalid_field", f"{path} must name a file in a folder that exists")
        if path.resolve() in taken:
            raise Refusal("invalid_field", f"writing {path} would overwrite another file of this backtest")
        taken.add(path.resolve())


def _with_distributions(periods: list[Period], gate: Gate) -> list[Period]:
    filled = from_past_errors(periods, gate)
    if not any(period.forecast for period in filled):
        reason = f"a point forecast needs {FEWEST_ERRORS} periods with an output before a gate; none has them"
        raise Refusal("no_rows", reason, "--forecast-column")
    return filled


def _print(summary: dict[str, Any], currency: str) -> None:
    ways, places = summary["mechanisms"], money_places(summary)
    rows = []
    for way in ways:
        row = [way["name"]]
        for field in ("welfare", "revenue"):
            row += [figure_text(way[field], places), change_text(way[field], ways[0][field]).rjust(7)]
        energy = (way[f"{field}_mwh"] for field in ("unserved", "bought_back", "unsold"))
        rows.append(
            row + [figure_text(each, places) for each in (way["worst_periods"][0]["revenue"], *energy)]
        )
    money = ("welfare", "vs firm", "revenue", "vs firm", "worst period")
    print_table(("mechanism", *money, "unserved", "bought back", "unsold"), rows)
    left_out = summary["periods_without_forecast"] + summary["periods_without_output"]
    buyers = f"{summary['buyers']:,} {'synthetic ' if summary['synthetic_buyers'] else ''}buyers"
    say(f"\n{summary['periods']:,} periods ({left_out:,} left out), {buyers}. In {currency} and MWh.")
    prices = (f"{name} {summary[f'{name}_price']:,.12g}" for name in ("buyback", "reserve", "surplus"))
    say(f"Prices per MWh: {', '.join(prices)}.")
    say(f"{summary['share_within_p10_p90']:.1%} of outputs lie between the forecast's P10 and P90.")
    for warning in summary["warnings"]:
        say(warning)


@app.command()
@with_read_options
def backtest(
    file: Annotated[Path, typer.Argument(help="A table of forecasts, and of output unless that is apart.")],
    options: ReadOptions,
    output_column: Annotated[str, typer.Option(help="The column that holds the measured output.")],
    quantiles: Annotated[
        list[str] | None, typer.Option("--quantile", metavar="LEVEL=COLUMN", help="Give one for each.")
    ] = None,
    forecast_column: Annotated[str | None, typer.Option(help="A point forecast, if no quantiles.")] = None,
    output_file: Annotated[
        Path | None, typer.Option(help="Holds the output, in equal or finer rows.")
    ] = None,
    capacity_column: CapacityColumn = None,
    capacity_mw: Annotated[float | None, typer.Option(help="The capacity, if no column has it.")] = None,
    bids: Annotated[Path | None, typer.Option(help="The buyers' blocks: a table, or JSON.")] = None,
    buyers: Annotated[int, typer.Option(min=1, max=10_000, help="How many, if they are synthetic.")] = 50,
    seed: Annotated[int, typer.Option(help="Another gives other synthetic buyers.")] = 1,
    lot_mwh: Annotated[float | None, typer.Option(help="By default 1, or less for a small plant.")] = None,
    buyback_price: Annotated[
        float | None, _price("Of replacement energy. By default 1.25 times the highest value bid.")
    ] = None,
    reserve_price: Annotated[float | None, _price("By default half the mean value bid.")] = None,
    surplus_price: Annotated[float, _price("What unsold energy fetches.")] = 0,
    gate_time: Annotated[
        str, _gate("Local time. Only errors known by then count.", metavar="HH:MM")
    ] = "12:00",
    gate_days_before: Annotated[int, _gate("Days before delivery.", min=0, max=30)] = 1,
    currency: Annotated[str, typer.Option(help="Only labels the figures.")] = "EUR",
    report: Annotated[Path, typer.Option(help="Where to write the HTML report.")] = Path("backtest.html"),
    periods_csv: Annotated[Path | None, typer.Option(help="Also write every period's figures here.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compare ways of selling a history of output, and write a report with charts."""
    if bool(quantiles) == bool(forecast_column):
        raise Refusal("missing_field", "give either --quantile for each quantile, or --forecast-column")
    if bool(capacity_column) == (capacity_mw is not None):
        raise Refusal("missing_field", "give either --capacity-column or --capacity-mw")
    if not re.fullmatch("[A-Z]{3}", currency):
        raise Refusal("invalid_field", "write three capitals, such as EUR", "--currency")
    if not re.fullmatch("([01][0-9]|2[0-3]):[0-5][0-9]", gate_time):
        raise Refusal("invalid_field", "write a local time, such as 09:30", "--gate-time")
    if forecast_column == output_column and not output_file:
        raise Refusal("invalid_field", "it is the forecast's column: add --output-file", "--output-column")
    _check_sizes({"--capacity-mw": capacity_mw, "--lot-mwh": lot_mwh})
    _check_targets([report, periods_csv], [file, output_file, bids])
    columns = QuantileColumns.from_flags(quantiles or [], capacity_column)
    columns = columns._replace(output=None if output_file else output_column, capacity_mw=capacity_mw)
    if forecast_column:
        periods = read_point_periods(file, options, forecast_column, columns)
    else:
        periods = read_quantile_periods(file, options, columns)
    if output_file:
        any_length = options.model_copy(update={"interval_minutes": None})
        periods = with_outputs(periods, list(read_series(output_file, any_length, [output_column])))
    if forecast_column:
        gate = Gate(named_zone(options.timezone or "UTC"), time.fromisoformat(gate_time), gate_days_before)
        periods = _with_distributions(periods, gate)

    usable = complete(periods)
    # The first capacity, since the greatest would be news from the future.
    capacity_mwh = usable[0].capacity_mwh or 1.0
    lot_mwh = lot_mwh or default_lot_mwh(capacity_mwh)
    if bids:
        book = read_bids(bids, ReadOptions(timezone=options.timezone))
    else:
        book = backtest_buyers(buyers, capacity_mwh, lot_mwh, seed)
    books = read_books(book, periods, lot_mwh)
    rules = rules_for(books, lot_mwh, buyback_price, reserve_price, surplus_price)
    with progress_bar() as progress:
        task = progress.add_task("Periods", total=len(usable))
        result = run_backtest(periods, books, rules, lambda: progress.advance(task))

    summary = summarise(result, books, synthetic=bids is None)
    source = printable(f"{output_column} in {(output_file or file).name}")
    report.write_text(render_report(result, summary, source, currency), "utf-8")
    if periods_csv:
        with periods_csv.open("w", encoding="utf-8", newline="") as out:
            write_periods(out, result)
    if as_json:
        show([summary], as_json)
    else:
        _print(summary, currency)
    print(f"The report is in {printable(str(report))}.", file=sys.stderr)
