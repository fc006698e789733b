"""Fetches the documents of statements and invoices, and writes them into a folder."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote

from twosettle.billing.spreadsheet import write_csv
from twosettle.cli.progress import progress_bar
from twosettle.core.phrases import counted
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable

Statement = Mapping[str, Any]
_REGISTER_COLUMNS = (
    "invoice type self_billed statement participant name issued_at currency tax_rule taxable tax"
)


def is_invoice(id: str) -> bool:
    return bool(re.fullmatch(r"[^/]+-[A-Z]{3}-[0-9]{4,}-[0-9]", id))


def statement_path(id: str) -> str:
    if not id[:1].isalnum() or "/" in id:
        raise Refusal("not_found", f"there is no statement {id!r}")
    return f"/statements/{quote(id, safe='', errors='replace')}"


def invoice_path(id: str) -> str:
    return f"/billing/invoices/{quote(id, safe='', errors='replace')}"


def fetch_document(remote: Remote, id: str, format: str) -> bytes:
    path = invoice_path(id) if is_invoice(id) else f"{statement_path(id)}/document"
    return remote.request("GET", path, query={"format": format}).content


def prepare_folder(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise Refusal("forbidden", f"{folder} cannot be written to", "--out")


def _keep(path: Path, content: bytes) -> None:
    """Writes a document whole or not at all. It never changes, so a file that differs is someone else's."""
    if not path.exists():
        (unfinished := path.with_name(f".{path.name}.part")).write_bytes(content)
        unfinished.replace(path)
    elif path.read_bytes() != content:
        remedy = "the statements are issued, so run this again with another folder"
        raise Refusal("conflict", f"{path} exists, and is another document: {remedy}", "--out")


def _register_rows(statements: Iterable[Statement]) -> Iterator[list[object]]:
    for statement in statements:
        whose = [statement[name] for name in ("id", "participant", "name", "issued_at", "currency")]
        for invoice in statement["invoices"]:
            for row in invoice["taxes"]:
                taxed = [row["tax_rule"], Decimal(row["taxable"]), Decimal(row["tax"])]
                yield [invoice["id"], invoice["type"], invoice["self_billed"], *whose, *taxed]


def _write_register(remote: Remote, folder: Path, first_day: str, last_day: str) -> None:
    """Lists every invoice of the period, with those that were cancelled and their credit notes."""
    every = remote.pages("/statements", "statements", limit=5_000)
    of_period = [each for each in every if (each["first_day"], each["last_day"]) == (first_day, last_day)]
    with (folder / f"invoices-{first_day}-{last_day}.csv").open("w", encoding="utf-8", newline="") as out:
        write_csv(out, _REGISTER_COLUMNS.split(), _register_rows(reversed(of_period)))


def write_documents(remote: Remote, statements: Sequence[Statement], folder: Path) -> None:
    """Writes all documents of one period's statements, and the register of its invoices."""
    wanted = [(each["id"], format) for each in statements for format in ("html", "csv", "json")]
    invoices = (invoice for each in statements for invoice in each["invoices"])
    wanted += [(invoice["id"], format) for invoice in invoices for format in invoice["formats"]]
    if not wanted:
        return
    with progress_bar() as bar:
        for id, format in bar.track(wanted, description="Documents"):
            # Windows allows no colon in a file's name, and no id has a plus.
            _keep(folder / f"{id.replace(':', '+')}.{format}", fetch_document(remote, id, format))
    _write_register(remote, folder, statements[0]["first_day"], statements[0]["last_day"])
    print(
        printable(f"{folder} has {counted(len(wanted), 'document')}, and a list of the invoices."),
        file=sys.stderr,
    )
