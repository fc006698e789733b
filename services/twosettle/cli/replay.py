"""`twosettle replay`."""

import time
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.bid_files import CapacityColumn, Quantiles
from twosettle.cli.connection import creating
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.progress import progress_bar
from twosettle.cli.reading_options import with_read_options
from twosettle.core.money import micros_text, text_micros
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable
from twosettle.formats.bids.fields import FileBid
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.forecasts import QuantileColumns, read_history
from twosettle.formats.options import ReadOptions
from twosettle.inbox.watching import describe
from twosettle.studies.replay.driver import Driver, Scenario
from twosettle.studies.replay.synthetic import synthetic_buyers

app = typer.Typer()
_FOR_A_FOLDER = ("file", "as_json", "data_dir", "url", "token", "key_file")


def drive(remote: Remote, scenario: Scenario) -> dict[str, int]:
    with progress_bar() as progress:
        stages = {"sent": "Auctions sent", "settled": "Auctions settled"}
        tasks = {
            stage: progress.add_task(label, total=len(scenario.periods)) for stage, label in stages.items()
        }
        return Driver(
            remote, scenario, lambda stage, done: progress.update(tasks[stage], completed=done)
        ).run()


def _book(path: Path, options: ReadOptions) -> list[FileBid]:
    bids = read_bids(path, ReadOptions(timezone=options.timezone))
    if not bids or not all(bid.participant for bid in bids):
        raise Refusal("missing_field", "the book needs bids that each name a participant", "--bids")
    return bids


def _metered_mwh(remote: Remote, scenario: Scenario) -> str:
    window = {"start": scenario.periods[0].start, "end": scenario.periods[-1].end}
    (meter,) = map(scenario.meter_of, scenario.sellers)
    readings = remote.pages("/readings", "readings", "start", meter=meter, **window, limit=10_000)
    return micros_text(sum(text_micros(reading["value"]) for reading in readings))


def _refuse_flags_of_a_table(context: typer.Context) -> None:
    for flag in context.command.params:
        source = context.get_parameter_source(flag.name or "")
        if flag.name not in _FOR_A_FOLDER and source and source.name == "COMMANDLINE":
            reason = "it is for one table: a folder has its markets.toml, and options.toml beside its files"
            raise Refusal("invalid_field", reason, flag.opts[0])


def _replay_folder(remote: Remote, folder: Path) -> dict[str, Any]:
    from twosettle.studies.replay.folder import FolderReplay
    from twosettle.studies.replay.history import read_folder

    history = read_folder(folder)
    with progress_bar() as progress:
        task_of = cache(progress.add_task)
        return FolderReplay(
            remote,
            history,
            lambda stage, done, total: progress.update(task_of(stage), completed=done, total=total),
        ).run()


def _counts(states: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {state}" for state, count in sorted(states.items())) or "no period"


def _folder_lines(outcome: dict[str, Any]) -> Iterator[str]:
    for market, states in outcome["markets"].items():
        yield f"{market}: {_counts(states)}."
    yield from (printable(f"Warning: {each}") for each in outcome["warnings"])
    yield from map(describe, outcome["files_waiting"])
    if outcome["files_waiting"] or any("waiting" in each for each in outcome["markets"].values()):
        yield "`twosettle waiting` says what is missing."


def _show_outcome(
    remote: Remote, outcome: dict[str, Any], lines: Iterable[str], started: float, as_json: bool
) -> None:
    ledger = {
        "trial_balance": remote.get("/ledger/trial-balance"),
        "balances": remote.get("/ledger/balances"),
    }
    if as_json:
        show([outcome | ledger], as_json)
        return
    for table in ("balances", "trial_balance"):
        show(ledger[table], as_json)
        say()
    for line in lines:
        say(line)
    say(f"It took {time.monotonic() - started:.1f} s.")


@app.command()
@creating
@with_read_options
def replay(
    remote: Remote,
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="A folder of history, or one table of forecast quantiles and output.")
    ],
    options: ReadOptions,
    quantiles: Quantiles = None,
    output_column: Annotated[str | None, typer.Option(help="The column of measured output.")] = None,
    capacity_column: CapacityColumn = None,
    capacity_mw: Annotated[
        float | None, typer.Option(min=0, help="The capacity, if no column has it.")
    ] = None,
    bids: Annotated[Path | None, typer.Option(help="The bid book: a table of blocks, or JSON.")] = None,
    buyers: Annotated[int, typer.Option(min=1, max=10_000, help="Synthetic ones, without --bids.")] = 50,
    seed: Annotated[int, typer.Option(help="For the synthetic buyers.")] = 1,
    market: str = "replay",
    generator: str = "farm",
    currency: str = "EUR",
    lot_mwh: Annotated[float, typer.Option(min=1e-6, max=1e9)] = 1,
    reserve_price: float | None = None,
    as_json: AsJson = False,
) -> None:
    """Run a folder of history through its markets and portfolios, or sell one table by random-power-vcg."""
    started = time.monotonic()
    if file.is_dir():
        _refuse_flags_of_a_table(context)
        outcome = _replay_folder(remote, file)
        _show_outcome(remote, outcome, _folder_lines(outcome), started, as_json)
        raise typer.Exit(bool(outcome["files_waiting"]))
    if not file.exists():
        raise Refusal("not_found", f"there is no file or folder {file}")
    if output_column is None:
        raise Refusal("missing_field", "a table needs it", "--output-column")
    if quantiles:
        columns = QuantileColumns.from_flags(quantiles, capacity_column)
    else:
        columns = QuantileColumns.from_headers(file, options, capacity_column)
    if capacity_column is None and capacity_mw is None and 1 not in columns.levels:
        raise Refusal("missing_field", "quantiles need an upper end: give --capacity-column or --capacity-mw")
    periods = read_history(file, options, columns._replace(output=output_column, capacity_mw=capacity_mw))
    tops = [each.forecast.get("capacity_mwh", each.forecast["mwh"][-1]) for each in periods if each.forecast]
    if not tops:
        raise Refusal("missing_field", f"no row of {file} has a whole forecast")
    book = _book(bids, options) if bids else synthetic_buyers(buyers, max(tops), lot_mwh, seed)
    terms = {"generator": generator, "lot_mwh": lot_mwh}
    terms |= {} if reserve_price is None else {"reserve_price": reserve_price}
    rules = {"id": market, "mechanism": "random-power-vcg", "currency": currency, "terms": terms}
    scenario = Scenario(rules, periods, book)
    states, metered_mwh = drive(remote, scenario), _metered_mwh(remote, scenario)
    line = f"Auctions: {_counts(states)}. Metered, as read: {metered_mwh} MWh."
    _show_outcome(remote, {"auctions": states, "metered_mwh": metered_mwh}, [line], started, as_json)
