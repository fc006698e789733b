"""Sends a file for the market to read, or previews what sending it would do."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.output import show
from twosettle.cli.progress import working
from twosettle.cli.pushing import report, summary_lines, summary_of
from twosettle.cli.reading_options import tell
from twosettle.core.remote import Remote
from twosettle.errors import printable
from twosettle.formats.account import Finding
from twosettle.formats.faults import inside
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.library import with_answers, with_saved
from twosettle.formats.sources import content_of

Preview = Annotated[bool, typer.Option("--preview", help="Show what sending would do, and send nothing.")]


def send_file(remote: Remote, field: str, file: Path, options: ReadOptions, **query: Any) -> dict[str, Any]:
    """Uploads a file with these options and those saved for its header, and returns the outcome."""
    query["filename"] = printable(file.name)[-200:]
    with inside(file.name):
        content = content_of(file)
    with working(f"{'Previewing' if query.get('preview') else 'Sending'} {field}"):
        return with_answers(
            lambda given: remote.order("POST", f"/uploads/{field}", content, **query, **given.given()),
            with_saved(options),
        )


def upload(
    remote: Remote, field: str, file: Path, options: ReadOptions, preview: bool, as_json: bool, **query: Any
) -> None:
    outcome = send_file(remote, field, file, options, preview=preview, **query)
    answer = outcome["answer"]
    tell(map(Finding.parse, answer["understood"]), dict.fromkeys(answer["warnings"] + outcome["warnings"]))
    if preview:
        _show_preview(field, outcome, as_json)
    else:
        report(field, summary_of(answer), as_json)


def _show_preview(field: str, outcome: Mapping[str, Any], as_json: bool) -> None:
    """Prints the first items, and on standard error what would become of them all."""
    answer, summary = outcome["answer"], summary_of(outcome["answer"])
    show(answer["items"], as_json)
    counts = dict(summary.counts)
    more = counts.pop("read") - len(answer["items"])
    lines = [f"... and {more:,} more"] if more else []
    lines += summary_lines(f"{field.capitalize()}, if sent", summary.model_copy(update={"counts": counts}))
    lines += [
        f"The balance of {each['account']} would change by {each['change']} {each['currency']}."
        for each in outcome["changes"]
    ]
    print(*map(printable, lines), "This was a preview: nothing was sent.", sep="\n", file=sys.stderr)
