"""Whose balance a repair changes. Every repair that moves money answers with this, in a dry run or not."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Advice, Model
from twosettle.core.money import micros_text, text_micros
from twosettle.events.auctions import AuctionCleared, Heading
from twosettle.processors.ledger import tables
from twosettle.processors.ledger.fees import fee_account, fees_due
from twosettle.processors.ledger.postings import difference
from twosettle.runtime.transaction import Transaction

Reason = Annotated[
    str,
    Field(
        max_length=1_000,
        pattern=r"^ *[^\x00-\x20\x7f][^\x00-\x1f\x7f]*$",
        description="Why, in one line. It is logged with your name.",
    ),
    Advice("say why in one line, of up to 1,000 characters"),
]
Moves = Mapping[tuple[str, str], int]
"""Millionths, by account and currency."""


class BalanceChange(Model):
    account: str
    currency: str
    before: str
    change: str
    after: str


class Effect(Model):
    dry_run: bool = Field(description="If true, nothing was done.")
    changes: list[BalanceChange] = Field(description="The ledger posts them in a moment.")


def balance_changes(tx: Transaction, moves: Moves) -> list[BalanceChange]:
    rows = tx.rows_in(select(tables.accounts), tables.accounts.c.account, (account for account, _ in moves))
    balances = Counter({(row.account, row.currency): row.balance for row in rows})
    return [
        _change(account, currency, balances[account, currency], micros)
        for (account, currency), micros in sorted(moves.items())
        if micros
    ]


def _change(account: str, currency: str, balance: int, micros: int) -> BalanceChange:
    before, change, after = map(micros_text, (balance, micros, balance + micros))
    return BalanceChange(account=account, currency=currency, before=before, change=change, after=after)


def combined(lists: Iterable[Iterable[BalanceChange]]) -> list[BalanceChange]:
    """Of changes that were all worked out from the same balances."""
    before: dict[tuple[str, str], int] = {}
    moves: Counter[tuple[str, str]] = Counter()
    for changes in lists:
        for each in changes:
            before[each.account, each.currency] = text_micros(each.before)
            moves[each.account, each.currency] += text_micros(each.change)
    return [_change(*key, before[key], micros) for key, micros in sorted(moves.items()) if micros]


def _to_reach(
    tx: Transaction, auction: Heading, totals: Mapping[str, Mapping[str, str]]
) -> list[BalanceChange]:
    rows = tx.rows(select(tables.postings).where(tables.postings.c.source == auction.id))
    posted = {row.part: json.loads(row.amounts) for row in rows}
    moves: Counter[tuple[str, str]] = Counter()
    for part, amounts in totals.items():
        other_side = fee_account(auction.market) if part == "fee" else auction.auctioneer
        for name, micros in difference(amounts, posted.get(part, {})).items():
            moves[name, auction.currency] += micros
            moves[other_side, auction.currency] -= micros
    return balance_changes(tx, moves)


def settlement_changes(
    tx: Transaction, auction: Heading, real_time: Mapping[str, str]
) -> list[BalanceChange]:
    """If the auction's real-time payments came to these totals."""
    return _to_reach(tx, auction, {"real_time": real_time})


def auction_changes(
    tx: Transaction, auction: Heading, cleared: AuctionCleared | None, real_time: Mapping[str, str]
) -> list[BalanceChange]:
    """If the auction had this award, or none, and these real-time payments."""
    day_ahead = cleared.day_ahead if cleared else {}
    return _to_reach(tx, auction, {"day_ahead": day_ahead, "fee": fees_due(cleared), "real_time": real_time})
