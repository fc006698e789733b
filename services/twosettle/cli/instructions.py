"""`twosettle instructions`."""

import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, say, show
from twosettle.client.instructions import follow_by_polling
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
_COLUMNS = "auction participant side mw at until stale"


def _in_words(instruction: dict[str, Any]) -> str:
    order = f"{'make' if instruction['side'] == 'sell' else 'take'} {instruction['mw']:,.3f} MW"
    stale = ", on the forecast: a plant's feed is quiet" if instruction["stale"] else ""
    return "{at}  {auction}  {participant}: {} until {until}{}".format(order, stale, **instruction)


def _print_changes(lists: Iterable[list[dict[str, Any]]], as_json: bool) -> None:
    printed: set[tuple[str, str, int]] = set()
    for current in lists:
        by_identity = {(each["auction"], each["participant"], each["sequence"]): each for each in current}
        for identity, each in by_identity.items():
            if identity not in printed:
                say(json.dumps(each) if as_json else _in_words(each))
        printed = set(by_identity)
        sys.stdout.flush()


def _print_told(remote: Remote, auction: str, participant: str | None, as_json: bool) -> None:
    path = f"/auctions/{auction}/instructions"
    show(remote.pages(path, "instructions", participant=participant), as_json, _COLUMNS)
    found = remote.get(path, participant=participant, limit=1)
    if found["told"] and not as_json:
        delivered = f"was delivered {found['delivered']} MWh" if found["delivered"] else "it is not settled"
        say(f"\n{found['participant']} was told {found['told']} MWh in all, and {delivered}.")


@app.command()
@connected
def instructions(
    remote: Remote,
    keeps_following: Annotated[
        bool, typer.Option("--follow", help="Go on, and print each new one as it comes.")
    ] = False,
    auction: Annotated[
        str | None, typer.Option(help="List all of this auction's, beside what was delivered.")
    ] = None,
    participant: Annotated[str | None, typer.Option(help="For staff. By default, everyone's.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what to take, or as backup to make, in the periods that are running."""
    if auction and keeps_following:
        raise Refusal("invalid_field", "give --auction or --follow, not both")
    if auction:
        _print_told(remote, auction, participant, as_json)
    elif keeps_following:
        _print_changes(follow_by_polling(remote, participant), as_json)
    else:
        show(remote.get("/instructions", participant=participant), as_json, _COLUMNS)
