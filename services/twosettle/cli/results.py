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


def _print_totals(lines: list[dict[str, Any]]) -> None:
    """Prints a row for each participant, with its sums over all the auctions."""
    by_participant: dict[str, list[dict[str, Any]]] = {}
    for line in lines:
        by_participant.setdefault(line["participant"], []).append(line)
    rows = []
    for name, own in sorted(by_participant.items()):
        energy = [sum(Decimal(line[field] or 0) for line in own) for field in ("award", "delivered")]
        money = [
            sum(Decimal(line[field] or 0) for line in own) for field in ("day_ahead", "real_time", "fee")
        ]
        unsettled = sum(line["state"] not in ("settled", "void") for line in own)
        figures = [*(f"{each:,.3f}" for each in energy), *(f"{each:,.2f}" for each in (*money, sum(money)))]
        rows.append([name, f"{len(own):,}", f"{unsettled:,}", *figures])
    header = ["participant", "auctions", "unsettled", "award", "delivered", "day-ahead", "real-time", "fees"]
    print_table([*header, f"net {lines[0]['currency']}"], rows)
    say("\nPositive is paid to the participant. --csv gives each auction.")


@app.command()
@connected
def results(
    remote: Remote,
    market: Annotated[str, typer.Option()],
    day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Local. By default, the latest.")
    ] = None,
    last_day: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Also every day after --day, up to this.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(help="For staff or an agent. Staff otherwise get totals over the bidders.")
    ] = None,
    everyone: Annotated[
        bool, typer.Option("--all", help="Each participant, or for an agent each that it acts for.")
    ] = False,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Show what you won on a day or several, and what it costs."""
    query = {"market": market, "day": day, "last_day": last_day, "participant": participant, "all": everyone}
    if as_csv and as_json:
        raise Refusal("invalid_field", "give --csv or --json, not both")
    if as_csv:
        say(remote.request("GET", "/results", None, query | {"format": "csv"}).text.rstrip("\n"))
    elif (lines := remote.get("/results", **query)) and not as_json:
        is_of_several = everyone or len({line["participant"] for line in lines}) > 1
        (_print_totals if is_of_several else _print)(lines)
    else:
        show(lines, as_json)
