"""`twosettle clear` and `twosettle mechanisms`: auctions answered from files, with no store."""

import json
import sys
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from twosettle import cases, mechanisms
from twosettle.cli.progress import working
from twosettle.errors import Refusal, printable
from twosettle.mechanisms.interface import Json

app = typer.Typer()
# Rich lays out about a thousand rows a second, and nobody reads more than this on a terminal.
_MAX_TABLE_ROWS = 500


@app.command()
def clear(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Case files.", readable=False)],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line a file.")] = False,
) -> None:
    """Clear and settle the auction in each case file."""
    answered = [_answer_file(path, as_json) for path in files]
    raise typer.Exit(0 if all(answered) else 1)


def _answer_file(path: Path, as_json: bool) -> bool:
    try:
        with working(printable(f"Clearing {path}")):
            case = cases.load_case(path)
            answer = cases.answer(case)
    except (Refusal, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        print(printable(f"{path}: {cause}"), file=sys.stderr)
        return False
    for note in case.mended():
        print(printable(f"{path}: note: {note}"), file=sys.stderr)
    if as_json:
        print(cases.answer_text(answer), flush=True)
    else:
        _show(f"{path} ({case.mechanism.name})", answer)
    return True


@app.command("mechanisms")
def list_mechanisms(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line a mechanism.")] = False,
) -> None:
    """List the mechanisms: who bids what, what is guaranteed, and who bears the risk."""
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    for name in mechanisms.names():
        guide = mechanisms.find(name).guide._asdict()
        if as_json:
            print(json.dumps({"name": name, **guide}))
            continue
        table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
        table.add_column(style="dim", no_wrap=True)
        for key, text in guide.items():
            table.add_row(key.replace("_", " "), text)
        console.print(name, style="bold")
        console.print(table, "")


def _show(title: str, answer: Json) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    rows: dict[str, Json] = answer["participants"]
    names = list(rows)
    if len(names) > _MAX_TABLE_ROWS:
        names = sorted(names, key=lambda name: -rows[name].get("award", 0))[:_MAX_TABLE_ROWS]
    columns = list(dict.fromkeys(key for name in names for key in rows[name]))
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("participant", overflow="fold")
    for column in columns:
        table.add_column(column.replace("_", " "), justify="right", overflow="fold")
    for name in names:
        table.add_row(printable(name), *(_cell(rows[name].get(column)) for column in columns))
    console = Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)
    console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table if names else "No bids.")
    if len(names) < len(rows):
        console.print(
            f"{len(names)} of {len(rows):,} rows, the largest awards first; --json prints them all."
        )
    for key, value in answer.items():
        if key != "participants":
            console.print(f"{key.replace('_', ' ')}: {_cell(value)}", soft_wrap=True)
    console.print("A positive payment goes to the participant.\n", style="dim")


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float | Decimal):
        return f"{value:,.6f}".rstrip("0").rstrip(".")
    return printable(value if isinstance(value, str) else cases.answer_text(value))
