"""`twosettle results`."""

from decimal import Decimal
from typing import Annotated, Any

import typer

from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, print_table, say, show
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
_PLACES = {"award": 3, "delivered": 3, "day_ahead": 2, "real_time": 2, "volume": 3, "price": 2}


def _figures(line: dict[str, Any]) -> list[str | None]:
    return [
        None if line.get(name) is None else f"{Decimal(line[name]):,.{n}f}" for name, n in _PLACES.items()
    ]


def _print(lines: list[dict[str, Any]]) -> None:
    totals = {name: sum(Decimal(line[name] or 0) for line in lines) for name in list(_PLACES)[:4]}
    rows = [[line["auction"], line["state"], *_figures(line)] for line in lines]
    is_final = all(line["state"] in ("settled", "void") for line in lines)
    header = ["auction", "state", *(name.replace("_", "-") for name in _PLACES)]
    print_table(header, [*rows, ["total", "" if is_final else "so far", *_figures(totals)]])
    fees = sum(Decimal(line["fee"]) for line in lines)
    net, whose = totals["day_ahead"] + totals["real_time"] + fees, lines[0]["participant"]
    verb = ("pays" if net < 0 else "receives") if whose else ("pay" if net < 0 else "receive")
    total = f"{whose or 'the bidders'} {verb} {abs(net):,.2f} {lines[0]['currency']}"
    with_fees = f", with fees of {-fees:,.2f} counted" if fees else ""
    say(f"\n{'In all' if is_final else 'So far'}, {total}{with_fees}.")


@app.command()
@connected
def results(
    remote: Remote,
    market: Annotated[str, typer.Option()],
    day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Local. By default, the latest.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(help="For staff. By default, totals over the bidders.")
    ] = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Show what you won on a day, and what it costs."""
    query = {"market": market, "day": day, "participant": participant}
    if as_csv and as_json:
        raise Refusal("invalid_field", "give --csv or --json, not both")
    if as_csv:
        say(remote.request("GET", "/results", None, query | {"format": "csv"}).text.rstrip("\n"))
    elif (lines := remote.get("/results", **query)) and not as_json:
        _print(lines)
    else:
        show(lines, as_json)
