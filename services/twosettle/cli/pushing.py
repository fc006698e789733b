"""Sends items to a market with a progress bar, then prints what became of them."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any

import typer

from twosettle.cli.output import say, show
from twosettle.cli.progress import progress_bar
from twosettle.core.remote import Remote
from twosettle.errors import printable
from twosettle.events.packing import Packed, Summary, Tally, count_values

Version = Annotated[int, typer.Option(min=1, help="To correct what was sent before, give a higher one.")]


def push(remote: Remote, noun: str, messages: Iterable[Packed], total: int, as_json: bool) -> None:
    """Sends messages on `readings`, which hold `total` values. Exits with 1 if anything was refused."""
    tally = Tally()
    with progress_bar() as progress:
        task = progress.add_task(f"Sending {noun}", total=total)
        for message in messages:
            answer = remote.post("/readings", message.body, wait_seconds=30)
            tally.add(message, answer if "counts" in answer else None)
            progress.advance(task, count_values(message.items))
    report(noun, tally.summary(), as_json)


def summary_lines(title: str, summary: Summary) -> Iterator[str]:
    counts = ", ".join(f"{count:,} {status}" for status, count in summary.counts.items())
    if summary.replaced:
        counts += f" ({summary.replaced:,} in place of an earlier value)"
    yield f"{title}: {counts or 'nothing to send'}."
    for cause in summary.causes:
        more = f", and {cause.count - 1:,} more like it" if cause.count > 1 else ""
        yield f"  {' '.join(cause.first)}{more}: {cause.status}: {cause.reason}"


def summary_of(answer: Mapping[str, Any]) -> Summary:
    return Summary.parse({name: answer[name] for name in Summary.model_fields if name in answer})


def report(field: str, summary: Summary, as_json: bool) -> None:
    for note in summary.notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    if as_json:
        show([summary.model_dump(exclude_defaults=True)], as_json)
    else:
        for line in summary_lines(field.capitalize(), summary):
            say(printable(line))
    if "refused" in summary.counts:
        raise typer.Exit(1)
