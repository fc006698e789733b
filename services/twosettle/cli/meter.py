"""`twosettle meter read` and `price read`: what a file holds, with nothing stored."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from twosettle.cli.metering import meter, price
from twosettle.cli.output import print_table, say
from twosettle.cli.reading_options import telling, with_read_options
from twosettle.formats.numbers import decimal_of
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_meters, read_prices
from twosettle.formats.series import ESTIMATED, QUALITIES, Series
from twosettle.formats.sheets.cells import grouped
from twosettle.formats.writing import amount_texts, side_by_side, time_texts

_ROWS_SHOWN = 20
AsJsonLines = Annotated[bool, typer.Option("--json", help="Print one JSON line an interval.")]


@meter.command("read")
@with_read_options
def read_meter_file(
    file: Annotated[Path, typer.Argument(help="A table, a workbook or a standard meter file, or a zip.")],
    options: ReadOptions,
    as_json: AsJsonLines = False,
) -> None:
    """Show the readings in a file, in MWh and UTC. Nothing is stored."""
    with telling(only_warnings=as_json):
        meters = read_meters(file, options)
    if as_json:
        for each in meters:
            _print_json(each, _fields(meter=each.name), "mwh", _fields(direction=each.direction))
        return
    _print_first_rows(meters, "meter", "MWh")
    say()
    header = ["meter", "minutes", "from", "to", "readings", "estimated", "negative", "gaps", "MWh"]
    print_table(header, [row for each in meters for row in _totals(each)])


@price.command("read")
@with_read_options
def read_price_file(
    file: Annotated[Path, typer.Argument(help="A table, a workbook or an ENTSO-E document, or a zip.")],
    options: ReadOptions,
    as_json: AsJsonLines = False,
) -> None:
    """Show the prices in a file, per MWh and in UTC. Nothing is stored."""
    with telling(only_warnings=as_json):
        prices = read_prices(file, options)
    if as_json:
        for each in prices:
            _print_json(each, [], "price", _fields(node=each.node, kind=each.kind))
        return
    _print_first_rows(prices, "series", "price")
    amounts = np.concatenate([each.amounts for each in prices])
    least, most = (decimal_of(each) for each in (amounts.min(), amounts.max()))
    say(f"\n{len(amounts):,} prices, from {least:f} to {most:f}, of the kind {prices[0].kind}")


def _fields(**values: str | None) -> list[str]:
    return [f'"{name}": {json.dumps(value)}' for name, value in values.items() if value]


def _print_json(series: Series, before: list[str], amount_name: str, after: list[str]) -> None:
    """Writes the lines itself, since `json` would send each number through a float."""
    opening = "{" + ", ".join([*before, '"start": "'])
    closing = ", ".join(['"', *after]) + "}\n"
    for part in series.parts():
        lines = side_by_side(
            *(opening.encode(), time_texts(part.starts), b'", "end": "', time_texts(part.ends)),
            *(f'", "{amount_name}": '.encode(), amount_texts(part.amounts)),
            *(b', "quality": "', np.array(QUALITIES, "S")[part.qualities], closing.encode()),
        )
        letters = lines.view(np.uint8)
        sys.stdout.buffer.write(letters[letters > 0].tobytes())


def _time(instant: int) -> str:
    return str(time_texts(np.array([instant]))[0].decode())


def _print_first_rows(every: list[Series], name: str, amount_name: str) -> None:
    rows = [
        [
            each.name,
            _time(each.starts[row]),
            _time(each.ends[row]),
            QUALITIES[each.qualities[row]],
            f"{decimal_of(each.amounts[row]):f}",
        ]
        for each in every[:_ROWS_SHOWN]
        for row in range(min(len(each), _ROWS_SHOWN))
    ][:_ROWS_SHOWN]
    print_table([name, "start", "end", "quality", amount_name], rows)
    if more := sum(map(len, every)) - len(rows):
        say(f"... and {more:,} more; --json prints them all")


def _totals(series: Series) -> Iterator[list[Any]]:
    """Readings of different lengths may cover the same time, so they are never added together."""
    for each in map(series.take, grouped(series.ends - series.starts).rows()):
        counts = (
            len(each),
            (each.qualities == ESTIMATED).sum(),
            (each.amounts < 0).sum(),
            (each.starts[1:] > each.ends[:-1]).sum(),
        )
        total = f"{decimal_of(each.amounts.sum()):,.9f}".rstrip("0").removesuffix(".")
        minutes = f"{(each.ends[0] - each.starts[0]) / 60:g}"
        yield [
            each.name,
            minutes,
            _time(each.starts[0]),
            _time(each.ends[-1]),
            *(f"{count:,}" for count in counts),
            total,
        ]
