"""Sends items to a market with a progress bar, then prints what became of them."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.output import progress_bar, say, show
from twosettle.cli.reading_options import tell
from twosettle.core.remote import Remote
from twosettle.errors import printable
from twosettle.events.packing import Summary, Tally, pack
from twosettle.formats import ReadOptions
from twosettle.formats.account import Finding
from twosettle.formats.faults import inside
from twosettle.formats.profiles.library import with_saved
from twosettle.formats.sources import content_of

Preview = Annotated[bool, typer.Option("--preview", help="Show what would be sent, and send nothing.")]


def push(remote: Remote, path: str, field: str, items: Sequence[Mapping[str, Any]], as_json: bool) -> None:
    """Exits with 1 if anything was refused."""
    tally = Tally()
    with progress_bar() as progress:
        task = progress.add_task(f"Sending {field}", total=len(items), visible=sys.stderr.isatty())
        for message in pack(field, items):
            answer = remote.post(path, message.body, wait_seconds=30)
            tally.add(message, answer if "counts" in answer else None)
            progress.advance(task, len(message.items))
    _report(field, tally.summary(), as_json)


def upload(
    remote: Remote, field: str, file: Path, options: ReadOptions, preview: bool, as_json: bool, **query: Any
) -> None:
    """Has the market read the file, as only it knows the auctions and what stands in them."""
    query |= with_saved(options).given() | {"filename": printable(file.name)[-200:]}
    with inside(file.name):
        content = content_of(file)
    answer = remote.post(f"/uploads/{field}", content, preview=preview, **query)
    tell(map(Finding.parse, answer["understood"]), answer["warnings"])
    if preview:
        show(answer["items"], as_json)
        if more := answer["counts"]["read"] - len(answer["items"]):
            print(f"... and {more:,} more", file=sys.stderr)
    else:
        _report(field, Summary(**{name: answer[name] for name in Summary.model_fields}), as_json)


def _report(field: str, summary: Summary, as_json: bool) -> None:
    for note in summary.notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    if as_json:
        show([summary.model_dump(exclude_defaults=True)], as_json)
    else:
        counts = ", ".join(f"{count:,} {status}" for status, count in summary.counts.items())
        say(f"{field.capitalize()}: {counts or 'nothing to send'}.")
        for problem in summary.problems:
            say(f"  {printable(problem)}")
    if "refused" in summary.counts:
        raise typer.Exit(1)
