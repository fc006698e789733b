"""`twosettle standing`."""

import re
from typing import Annotated, Any

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, json_argument
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.warnings import warn_of
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
standing = group(app, "standing", "Bid in every auction of a market, until you withdraw.")
Name = Annotated[str, typer.Option(help="Tells several in one market apart.")]
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def _chosen(text: str | None, choices: list[Any], flag: str) -> list[Any] | None:
    """Reads a choice such as `8-10,15` or `fri-mon`. A range takes in both its ends, and may wrap round."""
    if text is None:
        return None
    names, places = [str(each) for each in choices], set[int]()
    for part in text.lower().replace(" ", "").split(","):
        ends = [re.sub(r"^0(?=\d)", "", end) for end in part.split("-", 1)]
        if not set(ends) <= set(names):
            raise Refusal("invalid_field", f"write a list or ranges of {names[0]} to {names[-1]}", flag)
        first, last = names.index(ends[0]), names.index(ends[-1])
        places |= {(first + step) % len(names) for step in range((last - first) % len(names) + 1)}
    return [choices[place] for place in sorted(places)]


def _send(remote: Remote, item: dict[str, Any], done: str, as_json: bool) -> None:
    (message,) = remote.call("PUT", "/bids", {"standing_bids": [item]})["messages"]
    receipt = remote.get(f"/receipts/bids/{message}", wait_seconds=60)
    (verdict,) = receipt["items"]
    if verdict["status"] == "refused":
        raise Refusal(verdict["code"], verdict["reason"], verdict.get("field", ""))
    warn_of({"warnings": verdict.get("notes", [])})
    if as_json:
        show([receipt], as_json)
    else:
        say(done if verdict["status"] == "accepted" else "Nothing changed: it is so already.")


@standing.command()
@connected
def place(
    remote: Remote,
    market: str,
    bid: Annotated[str, typer.Argument(help="JSON or @FILE, in the form that the market's mechanism takes.")],
    hours: Annotated[str | None, typer.Option(help="Such as 8-17, which is 08:00 to 18:00.")] = None,
    weekdays: Annotated[str | None, typer.Option(help="Such as mon-fri or sat,sun.")] = None,
    timezone: Annotated[str | None, typer.Option(help="By default the market calendar's, or UTC.")] = None,
    name: Name = "default",
    as_json: AsJson = False,
) -> None:
    """Place or replace a standing bid. A bid or a withdrawal for one auction overrides it there."""
    item = {"market": market, "name": name, "bid": json_argument(bid, "bid"), "timezone": timezone}
    item |= {
        "hours": _chosen(hours, list(range(24)), "--hours"),
        "weekdays": _chosen(weekdays, _WEEKDAYS, "--weekdays"),
    }
    _send(remote, item, "Placed. Each auction checks it, and your credit, at its gate.", as_json)


@standing.command()
@connected
def withdraw(remote: Remote, market: str, name: Name = "default", as_json: AsJson = False) -> None:
    """Withdraw a standing bid from every auction whose gate is still ahead."""
    if name not in {each["name"] for each in remote.get("/standing-bids", market=market)}:
        raise Refusal("not_found", f"you have no standing bid named {name} in {market}")
    _send(remote, {"market": market, "name": name, "withdraw": True}, "Withdrawn.", as_json)


@standing.command("list")
@connected
def list_standing(remote: Remote, market: str | None = None, as_json: AsJson = False) -> None:
    """List your standing bids."""
    found = [each for each in remote.get("/standing-bids", market=market) if each["bid"] is not None]
    show(found, as_json, "market name hours weekdays timezone agent bid")
