"""`twosettle participant`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, creating
from twosettle.cli.outcomes import DryRun, Reason, answer_of, show_outcome
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
participant = group(app, "participant", "Register and suspend participants, and see their credit.")
Penalty = Annotated[float | None, typer.Option(help="Per MWh, for shortfall-penalty.")]
CreditLimit = Annotated[
    str | None, typer.Option(metavar="AMOUNT", help="Applies to each currency on its own.")
]
Node = Annotated[str | None, typer.Option(help="Where it is on a network.")]
Unset = Annotated[list[str] | None, typer.Option(metavar="FIELD", help="Take this away. Repeat it for each.")]
PerhapsReason = Annotated[str | None, typer.Option(metavar="TEXT", help="Why. It is logged with your name.")]


def changes(given: Mapping[str, Any], unset: list[str] | None, reason: str | None) -> dict[str, Any]:
    """Makes the body of a `set`: the flags that were given, and null for each field to take away."""
    body = {name: value for name, value in given.items() if value is not None}
    for name in (each.replace("-", "_") for each in unset or ()):
        if name not in given or body.setdefault(name, None) is not None:
            raise Refusal(
                "invalid_field", f"name one of {', '.join(given)} that you do not also set", "--unset"
            )
    if not body:
        raise Refusal("missing_field", "give something to change: see --help")
    return body | ({"reason": reason} if reason else {})


def _path(id: str) -> str:
    return f"/participants/{quote(id, safe='')}"


@participant.command("add")
@creating
def add_participant(
    remote: Remote,
    id: str,
    name: str | None = None,
    capacity_mw: float | None = None,
    penalty: Penalty = None,
    credit_limit: CreditLimit = None,
    node: Node = None,
    as_json: AsJson = False,
) -> None:
    """Register a participant. `participant set` changes it later."""
    body = {"id": id, "name": name, "capacity_mw": capacity_mw, "penalty": penalty}
    body |= {"credit_limit": credit_limit, "node": node}
    answer = answer_of(remote.order("POST", "/participants", body))
    show([answer], as_json, " ".join(field for field in answer if field != "warnings"))


@participant.command("set")
@connected
def set_participant(
    remote: Remote,
    id: str,
    name: str | None = None,
    capacity_mw: float | None = None,
    penalty: Penalty = None,
    credit_limit: CreditLimit = None,
    node: Node = None,
    unset: Unset = None,
    reason: PerhapsReason = None,
    as_json: AsJson = False,
) -> None:
    """Change only the details that are given."""
    given = {
        "name": name,
        "capacity_mw": capacity_mw,
        "penalty": penalty,
        "credit_limit": credit_limit,
        "node": node,
    }
    show([answer_of(remote.order("PATCH", _path(id), changes(given, unset, reason)))], as_json)


@participant.command()
@connected
def suspend(remote: Remote, id: str, reason: Reason, as_json: AsJson = False) -> None:
    """Stop its open bids counting, and refuse new ones. What it has won still settles."""
    show([answer_of(remote.order("POST", f"{_path(id)}/suspension", {"reason": reason}))], as_json)


@participant.command()
@connected
def resume(remote: Remote, id: str, reason: PerhapsReason = None, as_json: AsJson = False) -> None:
    """End a suspension. Its bids in auctions that are still open count again."""
    show([answer_of(remote.order("POST", f"{_path(id)}/resumption", {"reason": reason}))], as_json)


@participant.command("list")
@connected
def list_participants(remote: Remote, as_json: AsJson = False) -> None:
    """List the participants."""
    show(remote.get("/participants"), as_json)


@participant.command()
@connected
def credit(
    remote: Remote, id: Annotated[str | None, typer.Argument()] = None, as_json: AsJson = False
) -> None:
    """Show each participant's limit, debt, exposure and headroom, or only your own."""
    lines = remote.get("/credit", participant=id)
    show(
        lines if as_json else [line | {"exposure": line["exposure"] or "unbounded"} for line in lines],
        as_json,
    )


def _check_room(folder: Path, holders: list[str]) -> None:
    """Refuses if a key's file cannot be written, since the key is shown only once."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise Refusal("forbidden", f"{folder} cannot be written to", "--keys")
    if len({holder.casefold() for holder in holders}) < len(holders):
        raise Refusal(
            "conflict", "two ids differ only in case, and might share a file: import them apart", "--keys"
        )
    for holder in holders:
        if os.path.lexists(path := folder / f"{holder}.key"):
            raise Refusal(
                "conflict", f"{path} exists, and a new key would replace it: move it away", "--keys"
            )


def _new_subjects(outcome: Mapping[str, Any]) -> set[str]:
    """Names those of which nothing was known before."""
    known = {each["subject"] for each in outcome["differences"] if each["before"] is not None}
    is_first = (each for each in outcome["differences"] if each["field"] in ("id", "days", "terms"))
    return {each["subject"] for each in is_first} - known


@participant.command("import")
@creating
def import_participants(
    remote: Remote,
    file: Path,
    keys: Annotated[Path, typer.Option(metavar="FOLDER", help="Gets a file ID.key for each new key.")],
    encoding: Annotated[
        str | None, typer.Option(help="Such as cp1251, if the file does not show it.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma, if the file does not show it.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook that has several.")] = None,
    ignore_column: Annotated[list[str] | None, typer.Option(help="Leave it out. Repeat it for each.")] = None,
    date_order: Annotated[str | None, typer.Option(help="day-first or month-first, if in doubt.")] = None,
    portfolio: Annotated[str | None, typer.Option(help="Make each row a member of this portfolio.")] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Register participants, meters and contracts from a CSV or XLSX file, all or nothing, and issue keys."""
    options = {"encoding": encoding, "decimal": decimal, "sheet": sheet, "ignore_column": ignore_column}
    options |= {"date_order": date_order, "portfolio": portfolio}
    import_sheet(remote, file, keys, options, dry_run, as_json)


def import_sheet(
    remote: Remote,
    file: Path,
    keys: Path,
    options: Mapping[str, Any],
    dry_run: bool = False,
    as_json: bool = False,
) -> None:
    """Sends a spreadsheet of participants, and writes each new key to a file in the folder `keys`."""
    data = file.read_bytes()
    outcome = remote.order("POST", "/uploads/participants", data, dry_run=True, **options)
    if not dry_run:
        _check_room(keys, outcome["answer"]["keys_for"])
        outcome = remote.order("POST", "/uploads/participants", data, expect=outcome["digest"], **options)
    for key in outcome["answer"].pop("keys"):
        with open(
            keys / f"{key['holder']}.key", "x", opener=lambda path, flags: os.open(path, flags, 0o600)
        ) as out:
            out.write(json.dumps(key) + "\n")
    new = _new_subjects(outcome)
    changed = [each for each in outcome["differences"] if each["subject"] not in new]
    show_outcome(outcome | {"differences": changed}, as_json)
    if outcome["answer"]["keys_for"] and not (as_json or dry_run):
        say(f"The keys are in {keys}.")
