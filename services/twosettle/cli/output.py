"""Prints results as JSON, or as plain columns in which no name is taken for markup and no figure is cut."""

import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from twosettle.errors import printable

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one line an item.")]
Time = Annotated[str | None, typer.Option(metavar="TIME", help="With an offset, such as 2026-01-31T12:00Z.")]
_NUMBER = re.compile(r"-|-?[0-9][0-9,]*(\.[0-9]+)?")


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _cell(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(map(_cell, value)) or "-"
    return (
        "-"
        if value is None
        else printable(json.dumps(value) if isinstance(value, dict | bool) else str(value))
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [[_cell(value) for value in row] for row in rows]
    columns = list(zip(header, *cells, strict=True))
    widths = [max(map(len, column)) for column in columns]
    aligns = [str.rjust if all(map(_NUMBER.fullmatch, column[1:])) else str.ljust for column in columns]
    for row in (header, *cells):
        say(
            "  ".join(
                align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)
            ).rstrip()
        )


def show(items: Iterable[Mapping[str, Any]], as_json: bool, columns: str = "") -> None:
    """Prints rows as JSON or a table. `columns` names the table's fields, parted by spaces."""
    if as_json:
        sys.stdout.writelines(json.dumps(item) + "\n" for item in items)
    elif listed := list(items):
        names = columns.split() or list(listed[0])
        print_table(
            [name.replace("_", " ") for name in names], ([item.get(n) for n in names] for item in listed)
        )
    else:
        say("None.")
