"""The ledger's entries, as the API gives them, written for a spreadsheet or for Beancount.

>>> [beancount_account(name) for name in ("buyer-1", "Buyer-1", "buyer.1")]
['Liabilities:Participants:Buyer-1', 'Liabilities:Participants:ID-Buyer-2D1', \
'Liabilities:Participants:ID-buyer-2E1']
"""

import json
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, TextIO

from twosettle.billing.spreadsheet import write_csv

Entries = Iterable[Mapping[str, Any]]
_COLUMNS = (
    *("sequence", "posted_at", "part", "auction", "market", "start", "version", "correction", "cash"),
    *("statement", "participant", "debit", "credit", "amount", "currency", "hash"),
    *("adjustment", "reverses", "reason"),
)
_METADATA = ("posted_at", "auction", "start", "cash", "statement", "adjustment", "reason", "hash")
_PARENTS = {
    "": "Liabilities:Participants",
    "market": "Equity:Markets",
    "cash": "Assets:Cash",
    "fees": "Income:Fees",
    "operator": "Equity:Operator",
    "tax": "Liabilities:Tax",
}


def export_csv(out: TextIO, entries: Entries) -> None:
    rows = (
        {**entry, "amount": Decimal(entry["amount"]), "reverses": " ".join(map(str, entry["reverses"]))}
        for entry in entries
    )
    write_csv(out, _COLUMNS, (map(row.get, _COLUMNS) for row in rows))


def beancount_account(account: str) -> str:
    """Beancount takes only letters, digits and hyphens, after a capital. No two accounts get one name.

    A lower-case id gains a capital. Any other keeps its case behind `ID-`, with its punctuation in hex.
    """
    kind, _, name = account.rpartition(":")
    if re.fullmatch("[a-z0-9][a-z0-9-]*", name):
        return f"{_PARENTS[kind]}:{name.capitalize()}"
    return f"{_PARENTS[kind]}:ID-" + re.sub("[^A-Za-z0-9]", lambda mark: f"-{ord(mark[0]):02X}", name)


def export_beancount(out: TextIO, entries: Entries) -> None:
    """Dated by posting, in UTC. Beancount counts a debit as positive, so its balances have the other sign."""
    out.write('option "title" "twosettle ledger"\n')
    opened: dict[str, str] = {}
    for entry in entries:
        day = entry["posted_at"][:10]
        for account in (entry["debit"], entry["credit"]):
            if account not in opened:
                opened[account] = beancount_account(account)
                out.write(f"\n{day} open {opened[account]}\n  account: {json.dumps(account)}\n")
        what = "correction" if entry["correction"] else entry["part"]
        about = entry["auction"] or entry["cash"] or entry["adjustment"] or entry["statement"]
        narration = json.dumps(f"{what} {about}", ensure_ascii=False)
        amount = f"{entry['amount']} {entry['currency']}"
        lines = (
            f"\n{day} * {json.dumps(entry['participant'])} {narration}",
            f"sequence: {entry['sequence']}",
            *(f"{name}: {json.dumps(entry[name], ensure_ascii=False)}" for name in _METADATA if entry[name]),
            f"{opened[entry['debit']]}  {amount}",
            f"{opened[entry['credit']]}  -{amount}\n",
        )
        out.write("\n  ".join(lines))
