"""`twosettle portfolio`, `twosettle member` and `twosettle contract`."""

from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, creating
from twosettle.cli.outcomes import DryRun, Reason, show_outcome
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.registry import PerhapsReason, import_sheet
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable

app = typer.Typer()
portfolio = group(app, "portfolio", "Set up a portfolio, see its position, and check the grid's bill.")
member = group(app, "member", "Add, remove and list a portfolio's members.")
contract = group(app, "contract", "Add, change, end and list members' contracts.")

Market = Annotated[str, typer.Option(help="The portfolio.")]
FirstDay = Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="A local day.")]
FirstDayShown = Annotated[
    str | None, typer.Option("--first-day", "--day", metavar="YYYY-MM-DD", help="Local. By default, today.")
]
LastDay = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="It is included.")]
Rule = Annotated[
    str, typer.Option(help="shared or own: whose direction gives a member's imbalance its price.")
]


def portfolio_path(market: str, *steps: str) -> str:
    return "/".join(["/portfolios", *(quote(step, safe="") for step in (market, *steps))])


def _stated(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


@portfolio.command("add")
@creating
def add_portfolio(
    remote: Remote,
    id: str,
    currency: Annotated[str, typer.Option(help="Such as EUR.")],
    timezone: Annotated[str, typer.Option(help="Such as Europe/Copenhagen.")],
    period_minutes: Annotated[int, typer.Option(help="The grid operator's imbalance period, such as 15.")],
    imbalance: Rule = "shared",
    first_day: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="Settle no earlier day. By default, the members' first."),
    ] = None,
    last_day: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Settle no later day.")] = None,
    fee_per_metered_mwh: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="Charged to each member, fed in or drawn.")
    ] = None,
    members: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A spreadsheet of members, meters and contracts.")
    ] = None,
    keys: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Gets each new member's key.")] = None,
) -> None:
    """Register a portfolio, and its members from a spreadsheet. `market set` changes it later."""
    if (members is None) != (keys is None):
        raise Refusal("missing_field", "give --members and --keys together")
    calendar = _stated(
        timezone=timezone, period_minutes=period_minutes, first_day=first_day, last_day=last_day
    )
    terms, known = {"imbalance": imbalance}, {each["id"]: each for each in remote.get("/markets")}.get(id, {})
    # Running it again, as after a fault in the spreadsheet, keeps the details that it has no flag for.
    body = known | {"id": id, "mechanism": "portfolio", "currency": currency}
    body |= _stated(fee_per_metered_mwh=fee_per_metered_mwh)
    body |= {"terms": known.get("terms", {}) | terms, "calendar": (known.get("calendar") or {}) | calendar}
    outcome = remote.order("POST", "/markets", body)
    show_outcome(outcome if known else outcome | {"differences": []})
    if members and keys:
        import_sheet(remote, members, keys, {"portfolio": id})


@portfolio.command()
@connected
def amend(
    remote: Remote,
    market: str,
    imbalance: Rule,
    first_day: FirstDay,
    reason: Reason,
    last_day: LastDay = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Change the imbalance rule from a day on, and settle the past again."""
    body = {"terms": {"imbalance": imbalance}, "first_day": first_day, "last_day": last_day, "reason": reason}
    show_outcome(remote.order("POST", portfolio_path(market, "amendments"), body, dry_run=dry_run), as_json)


@portfolio.command()
@connected
def position(
    remote: Remote,
    market: str,
    first_day: FirstDayShown = None,
    last_day: LastDay = None,
    member: Annotated[str | None, typer.Option(help="A member, or house. By default, the whole.")] = None,
    by_member: Annotated[bool, typer.Option("--by-member", help="A row for each member too.")] = False,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Show what is sold, bought, forecast, metered and still open in each period."""
    path = portfolio_path(market, "position")
    query = {"first_day": first_day, "last_day": last_day, "member": member, "by_member": by_member}
    if as_csv and as_json:
        raise Refusal("invalid_field", "give --csv or --json, not both")
    if as_csv:
        say(remote.request("GET", path, None, query | {"format": "csv"}).text.rstrip("\n"))
        return
    rows = remote.get(path, **query)
    if as_json or not rows:
        show(rows, as_json)
        return
    named = [row | {"member": row["member"] or "(all)"} for row in rows]
    show(named, as_json, "period member sold bought forecast metered open")
    say("\nIn MWh. What is open is still to be sold if positive, and to be bought if negative.")
    if lacking := sorted({name for row in rows for name in row["without_forecast"]}):
        names = ", ".join(lacking[:10])
        say(printable(f"There is no forecast or reading of {names}: see `twosettle portfolio forecast`."))


@member.command("add")
@connected
def add_member(
    remote: Remote,
    participant: str,
    market: Market,
    first_day: FirstDay,
    last_day: LastDay = None,
    reason: PerhapsReason = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Make a participant a member for these days. Past days settle again."""
    body = _stated(participant=participant, first_day=first_day, last_day=last_day, reason=reason)
    show_outcome(remote.order("POST", portfolio_path(market, "members"), body, dry_run=dry_run), as_json)


@member.command("remove")
@connected
def remove_member(
    remote: Remote,
    participant: str,
    market: Market,
    first_day: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="Its first day outside.")],
    last_day: LastDay = None,
    reason: PerhapsReason = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Take a member out from a day on, or for some days."""
    path = portfolio_path(market, "members", participant, "removal")
    body = _stated(first_day=first_day, last_day=last_day, reason=reason)
    show_outcome(remote.order("POST", path, body, dry_run=dry_run), as_json)


@member.command("list")
@connected
def list_members(remote: Remote, market: Market, as_json: AsJson = False) -> None:
    """List the members and their days."""
    show(remote.get(portfolio_path(market, "members")), as_json, "participant first_day last_day")


@contract.command("add")
@connected
def add_contract(
    remote: Remote,
    member: str,
    market: Market,
    side: Annotated[str, typer.Option(help="The member's: sell or buy.")],
    first_day: FirstDay,
    last_day: LastDay = None,
    share: Annotated[float | None, typer.Option(help="From 0 to 1, of what it feeds in or draws.")] = None,
    mw: Annotated[float | None, typer.Option(help="A fixed power, in place of a share.")] = None,
    fixed: Annotated[float | None, typer.Option(help="The price is this, plus spot-factor × spot.")] = None,
    spot_factor: float | None = None,
    floor: float | None = None,
    cap: float | None = None,
    counterparty: Annotated[str, typer.Option(help="house, another member, or outside:NAME.")] = "house",
    id: Annotated[str | None, typer.Option(help="By default the member's. A second needs its own.")] = None,
    reason: PerhapsReason = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Add a contract, or give one other terms for these days. Past days settle again."""
    body = _stated(member=member, side=side, counterparty=counterparty, id=id, share=share, mw=mw)
    body |= _stated(fixed=fixed, spot_factor=spot_factor, floor=floor, cap=cap)
    body |= _stated(first_day=first_day, last_day=last_day, reason=reason)
    show_outcome(remote.order("POST", portfolio_path(market, "contracts"), body, dry_run=dry_run), as_json)


@contract.command("remove")
@connected
def remove_contract(
    remote: Remote,
    id: str,
    market: Market,
    first_day: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The first day without it.")],
    last_day: LastDay = None,
    reason: PerhapsReason = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """End a contract from a day on, or for some days."""
    path = portfolio_path(market, "contracts", id, "removal")
    body = _stated(first_day=first_day, last_day=last_day, reason=reason)
    show_outcome(remote.order("POST", path, body, dry_run=dry_run), as_json)


@contract.command("list")
@connected
def list_contracts(remote: Remote, market: Market, as_json: AsJson = False) -> None:
    """List the contracts, with a row for each span of days in which the terms stay the same."""
    columns = "id member side counterparty mw share fixed spot_factor floor cap first_day last_day"
    show(remote.get(portfolio_path(market, "contracts")), as_json, columns)
