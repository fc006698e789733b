"""`twosettle backtest`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.bid_files import CapacityColumn
from twosettle.cli.output import AsJson, print_table, say, show
from twosettle.cli.progress import progress_bar, working
from twosettle.cli.reading_options import with_read_options
from twosettle.errors import Refusal, printable
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.options import ReadOptions
from twosettle.studies.backtest.pooling import Pooling, compare_pooling
from twosettle.studies.backtest.report import change_text, figure_text, money_places, render_report
from twosettle.studies.backtest.run import complete
from twosettle.studies.backtest.sources import History
from twosettle.studies.backtest.study import Choices, study
from twosettle.studies.backtest.summary import write_periods

app = typer.Typer()


def _price(about: str) -> Any:
    return typer.Option(help=about, rich_help_panel="Prices, per MWh")


def _gate(about: str, **settings: Any) -> Any:
    return typer.Option(help=about, rich_help_panel="With --forecast-column", **settings)


def _pool(about: str, *names: str, **settings: Any) -> Any:
    return typer.Option(
        *names, help=about, rich_help_panel="Several plants, in random-power-exchange", **settings
    )


def _check_targets(targets: list[Path | None], sources: list[Path | None]) -> None:
    """Before the run, which can be long."""
    taken = {path.resolve() for path in sources if path}
    for path in filter(None, targets):
        if path.is_dir() or not path.parent.is_dir():
            raise Refusal("invalid_field", f"{path} must name a file in a folder that exists")
        if path.resolve() in taken:
            raise Refusal("invalid_field", f"writing {path} would overwrite another file of this backtest")
        taken.add(path.resolve())


def _print(summary: dict[str, Any], currency: str) -> None:
    ways, places = summary["mechanisms"], money_places(summary)
    rows = []
    for way in ways:
        row = [way["name"]]
        for field in ("welfare", "revenue"):
            row += [figure_text(way[field], places), change_text(way[field], ways[0][field]).rjust(7)]
        row.append(figure_text(way["buyers_gain"], places))
        energy = (way[f"{field}_mwh"] for field in ("unserved", "bought_back", "unsold"))
        rows.append(
            row + [figure_text(each, places) for each in (way["worst_periods"][0]["revenue"], *energy)]
        )
    money = ("welfare", "vs firm", "revenue", "vs firm", "buyers", "worst period")
    print_table(("mechanism", *money, "unserved", "bought back", "unsold"), rows)
    left_out = summary["periods_without_forecast"] + summary["periods_without_output"]
    buyers = f"{summary['buyers']:,} {'synthetic ' if summary['synthetic_buyers'] else ''}buyers"
    say(f"\n{summary['periods']:,} periods ({left_out:,} left out), {buyers}. In {currency} and MWh.")
    prices = (f"{name} {summary[f'{name}_price']:,.12g}" for name in ("buyback", "reserve", "surplus"))
    say(f"Prices per MWh: {', '.join(prices)}.")
    say(f"{summary['share_within_p10_p90']:.1%} of outputs lie between the forecast's P10 and P90.")
    for warning in summary["warnings"]:
        say(warning)


def _print_pooling(summary: dict[str, Any], currency: str) -> None:
    fields = ("welfare", "plants", "buyers", "auctioneer")
    print_table(
        ("selling", *fields),
        ([way["name"], *(figure_text(way[each]) for each in fields)] for way in summary["ways"]),
    )
    say(f"\nWhat a plant gains from claiming {summary['factor']:g} times its forecast, or that much less:\n")
    rows = (
        [
            each["plant"],
            each["pricing"],
            figure_text(each["revenue"]),
            *(change_text(each[lie], each["revenue"]) for lie in ("more", "less")),
        ]
        for each in summary["false_forecasts"]
    )
    print_table(("plant", "pricing", "revenue", "more", "less"), rows)
    buyers = f"{summary['buyers']:,} {'synthetic ' if summary['synthetic_buyers'] else ''}buyers"
    say(f"\n{summary['periods']:,} periods, {buyers}, an ensemble of {summary['members']}. In {currency}.")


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
    inflate: Annotated[
        float | None,
        typer.Option(
            min=1, metavar="FACTOR", help="Also try a seller that claims this many times its forecast."
        ),
    ] = None,
    plants: Annotated[
        list[str] | None,
        _pool(
            "Pool several plants. NAME replaces {plant} in columns and --where.",
            "--plant",
            metavar="NAME[=MW]",
        ),
    ] = None,
    members: Annotated[int, _pool("Past periods in the ensemble.", min=2, max=100)] = 50,
    every: Annotated[int, _pool("Run only every so-many-th period.", min=1)] = 1,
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
    if not re.fullmatch("[A-Z]{3}", currency):
        raise Refusal("invalid_field", "write three capitals, such as EUR", "--currency")
    _check_targets([report, periods_csv], [file, output_file, bids])
    history = History(
        file,
        options,
        output_column,
        quantiles or [],
        forecast_column,
        output_file,
        capacity_column,
        capacity_mw,
        gate_time,
        gate_days_before,
    )
    book = read_bids(bids, ReadOptions(timezone=options.timezone)) if bids else None
    if plants:
        if periods_csv or reserve_price is not None or surplus_price:
            raise Refusal(
                "invalid_field", "it takes no --periods-csv, --reserve-price or --surplus-price", "--plant"
            )
        with progress_bar() as progress:
            task = progress.add_task("Periods")
            pooled = compare_pooling(
                {plant.partition("=")[0]: history.of_plant(plant).periods() for plant in plants},
                history.gate(),
                Pooling(book, buyers, seed, buyback_price, members, every, inflate or 1.2),
                lambda done, total: progress.update(task, completed=done, total=total),
            )
        show([pooled], as_json) if as_json else _print_pooling(pooled, currency)
        return
    with working("Reading the history"):
        periods = history.periods()
    with progress_bar() as progress:
        task = progress.add_task("Periods", total=len(complete(periods)))
        choices = Choices(buyers, seed, lot_mwh, buyback_price, reserve_price, surplus_price, inflate)
        result, summary = study(periods, book, choices, lambda: progress.advance(task))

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
