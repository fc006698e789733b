"""`twosettle audit` and `twosettle ledger verify`. Both exit with 1 when they find a fault."""

from typing import Annotated, Any

import typer

from twosettle.cli.connection import connected
from twosettle.cli.ledger import ledger
from twosettle.cli.output import AsJson, Time, say, show
from twosettle.cli.progress import progress_bar
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()
MOST_CHILDREN = 7
"""The command itself reads the store and settles, and could not keep more children busy."""


@ledger.command()
@connected
def verify(
    remote: Remote,
    anchor: Annotated[str | None, typer.Option(metavar="HASH", help="A head from an earlier run.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find an entry that was changed, removed or inserted."""
    result = remote.get("/ledger/verification", anchor=anchor)
    if as_json:
        show([result], as_json)
    elif result["faults"]:
        say("\n".join(["The ledger is not sound:", *map(printable, result["faults"])]))
    else:
        say(f"Sound: {result['entries']:,} entries, with the head {result['head']}")
    raise typer.Exit(bool(result["faults"]))


@app.command()
@connected
def audit(
    remote: Remote, market: str | None = None, start: Time = None, end: Time = None, as_json: AsJson = False
) -> None:
    """Clear and settle again from the sealed books and the readings, and compare with the ledger."""
    from twosettle.runtime.spare_cores import lending

    total: dict[str, Any] = {"checked": 0, "in_progress": 0, "findings": []}
    with lending(MOST_CHILDREN), progress_bar() as progress:
        task = progress.add_task("Auctions checked", total=None)
        if not progress.disable:
            listed = remote.pages("/auctions", "auctions", market=market, start=start, end=end, limit=10_000)
            progress.update(task, total=sum(1 for _ in listed))
        page: dict[str, Any] = {}
        while page.get("next", True):
            page = remote.get("/audit", market=market, start=start, end=end, after=page.get("next"), limit=50)
            for name in page.keys() - {"next"}:
                total[name] = total[name] + page[name] if name in total else page[name]
            progress.update(task, completed=total["checked"] + total["in_progress"])
    if as_json:
        show([total], as_json)
    else:
        if total["findings"]:
            show(total["findings"], as_json)
        if older := total.get("taken_as_stored"):
            say(f"Awards of an older mechanism that would now clear otherwise, taken as stored: {older:,}.")
        verdict = f"Findings: {len(total['findings']):,}" if total["findings"] else "The ledger agrees"
        say(
            f"Auctions checked: {total['checked']:,}. Still in progress: {total['in_progress']:,}. {verdict}."
        )
    raise typer.Exit(bool(total["findings"]))
