"""`twosettle ledger`."""

import sys
from typing import Annotated, Literal

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, Reason, show_outcome
from twosettle.cli.output import AsJson, Time, show
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
ledger = group(app, "ledger", "Query the ledger, record cash and mend mistakes.")
AsOf = Annotated[str | None, typer.Option(metavar="TIME", help="The ledger as it stood at this moment.")]
Part = Annotated[
    str | None, typer.Option(help="day_ahead, real_time, fee, metered_fee, cash, adjustment or tax.")
]


@ledger.command()
@connected
def balances(
    remote: Remote, participant: str | None = None, as_of: AsOf = None, as_json: AsJson = False
) -> None:
    """Each account's balance. Positive is owed to its holder."""
    show(remote.get("/ledger/balances", participant=participant, as_of=as_of), as_json)


@ledger.command()
@connected
def entries(
    remote: Remote,
    participant: str | None = None,
    auction: str | None = None,
    market: str | None = None,
    part: Part = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Periods that start at or after this.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Periods that start before this.")] = None,
    posted_since: Annotated[str | None, typer.Option(metavar="TIME")] = None,
    as_of: AsOf = None,
    order: Annotated[str, typer.Option(help="oldest or newest first.")] = "oldest",
    after: Annotated[int | None, typer.Option(help="The last sequence of the page before.")] = None,
    limit: int = 100,
    every_page: Annotated[bool, typer.Option("--all", help="Print every page.")] = False,
    as_json: AsJson = False,
) -> None:
    """A page of entries. The debit account pays the credit account."""
    query = {
        "participant": participant,
        "auction": auction,
        "market": market,
        "part": part and part.replace("-", "_"),
    }
    query |= {"start": start, "end": end, "posted_since": posted_since, "as_of": as_of, "order": order}
    columns = "sequence auction part correction debit credit amount currency reverses"
    if every_page:
        show(
            remote.pages("/ledger/entries", "entries", "after", **query, after=after, limit=5_000),
            as_json,
            columns,
        )
        return
    page = remote.get("/ledger/entries", **query, after=after, limit=limit)
    show(page["entries"], as_json, columns)
    if page["next"] is not None:
        print(f"There are more: add --after {page['next']}, or --all.", file=sys.stderr)


@ledger.command("trial-balance")
@connected
def trial_balance(remote: Remote, as_of: AsOf = None, as_json: AsJson = False) -> None:
    """The totals of debit and credit balances, which are equal in a sound ledger."""
    show(remote.get("/ledger/trial-balance", as_of=as_of), as_json)


@ledger.command()
@connected
def surplus(
    remote: Remote,
    market: str | None = None,
    by: Annotated[Literal["month", "auction"], typer.Option(help="What a row is for.")] = "month",
    start: Time = None,
    end: Time = None,
    as_json: AsJson = False,
) -> None:
    """The auctioneer's surplus, before and after fees. Negative is a deficit."""
    heading = "market month auctions" if by == "month" else "auction"
    columns = f"{heading} auctioneer awarded_mwh day_ahead real_time surplus fees after_fees currency"
    show(remote.get("/ledger/surplus", market=market, by=by, start=start, end=end), as_json, columns)


@ledger.command()
@connected
def cash(
    remote: Remote,
    participant: str,
    id: Annotated[str, typer.Option(help="Such as the bank's reference. The same id is posted once.")],
    currency: Annotated[str, typer.Option()],
    received: Annotated[str | None, typer.Option(help="The amount received from the participant.")] = None,
    paid: Annotated[str | None, typer.Option(help="The amount paid to the participant.")] = None,
    statement: Annotated[str | None, typer.Option(help="The statement that it settles.")] = None,
    dry_run: DryRun = False,
) -> None:
    """Record cash received from a participant, or paid to one."""
    if bool(received) == bool(paid) or (received or paid or "").startswith("-"):
        raise Refusal("invalid_field", "give a positive amount as either --received or --paid")
    order = {"id": id, "participant": participant, "currency": currency, "statement": statement}
    order["amount"] = received or f"-{paid}"
    show_outcome(remote.order("POST", "/ledger/cash", order, dry_run=dry_run))


@ledger.command()
@connected
def attach(
    remote: Remote,
    id: Annotated[str, typer.Argument(help="The --id of a cash payment.")],
    statement: Annotated[str, typer.Option(help="The statement that it pays. Empty for none.")],
    reason: Reason,
) -> None:
    """Count a cash payment against a statement, in place of any other. No balance changes."""
    order = {"id": id, "statement": statement or None, "reason": reason}
    show_outcome(remote.order("POST", "/ledger/attachments", order))


@ledger.command()
@connected
def adjust(
    remote: Remote,
    id: Annotated[str, typer.Option(help="Of your choice. The same id is posted once.")],
    debit: Annotated[
        str, typer.Option(metavar="ACCOUNT", help="Pays: a participant, or such as operator:goodwill.")
    ],
    credit: Annotated[str, typer.Option(metavar="ACCOUNT", help="Is paid.")],
    amount: Annotated[str, typer.Option(help="A positive decimal number.")],
    currency: Annotated[str, typer.Option()],
    reason: Reason,
    supply: Annotated[
        str | None, typer.Option(help="Whose tax it takes: energy, self_billed, fees or none.")
    ] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Move an amount from one account to another. It goes on the next statement of each."""
    order = {"id": id, "debit": debit, "credit": credit, "amount": amount, "currency": currency}
    why = {"reason": reason, "supply": supply and supply.replace("-", "_")}
    show_outcome(remote.order("POST", "/ledger/adjustments", order | why, dry_run=dry_run), as_json)


@ledger.command()
@connected
def reverse(
    remote: Remote,
    id: Annotated[str, typer.Argument(help="The --id of a cash payment or an adjustment.")],
    reason: Reason,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Undo a cash payment or an adjustment, with an entry that points to it."""
    show_outcome(
        remote.order("POST", "/ledger/reversals", {"id": id, "reason": reason}, dry_run=dry_run), as_json
    )
