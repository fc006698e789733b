"""`twosettle replay`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.bid_files import CapacityColumn, Quantiles
from twosettle.cli.connection import creating
from twosettle.cli.output import AsJson, progress_bar, say, show
from twosettle.cli.reading_options import with_read_options
from twosettle.core.money import micros_text, text_micros
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats import FileBid, ReadOptions, read_bids
from twosettle.formats.forecasts import QuantileColumns, read_history
from twosettle.studies.replay.driver import Driver, Scenario
from twosettle.studies.replay.synthetic import synthetic_buyers

app = typer.Typer()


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


def _outcome(remote: Remote, scenario: Scenario, states: dict[str, int]) -> dict[str, Any]:
    window = {"start": scenario.periods[0].start, "end": scenario.periods[-1].end}
    (meter,) = map(scenario.meter_of, scenario.sellers)
    readings = remote.pages("/readings", "readings", "start", meter=meter, **window, limit=10_000)
    return {
        "auctions": states,
        "metered_mwh": micros_text(sum(text_micros(reading["value"]) for reading in readings)),
        "trial_balance": remote.get("/ledger/trial-balance"),
        "balances": remote.get("/ledger/balances"),
    }


@app.command()
@creating
@with_read_options
def replay(
    remote: Remote,
    file: Annotated[Path, typer.Argument(help="A table of forecast quantiles and measured output.")],
    options: ReadOptions,
    quantiles: Quantiles,
    output_column: Annotated[str, typer.Option(help="The column that holds the measured output.")],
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
    """Sell a history of output by random-power-vcg, through the whole pipeline."""
    started = time.monotonic()
    columns = QuantileColumns.from_flags(quantiles, capacity_column)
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
    outcome = _outcome(remote, scenario, drive(remote, scenario))
    if as_json:
        show([outcome], as_json)
        return
    show(outcome["balances"], as_json)
    say()
    show(outcome["trial_balance"], as_json)
    states = ", ".join(f"{count:,} {state}" for state, count in outcome["auctions"].items())
    say(f"\nAuctions: {states}. Metered, as read: {outcome['metered_mwh']} MWh.")
    say(f"It took {time.monotonic() - started:.1f} s.")
