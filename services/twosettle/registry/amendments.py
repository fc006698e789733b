"""Changes to the terms or the gate of an open auction. Bidders can read them."""

import json
from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import insert, select, update

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Instant
from twosettle.registry.auctions import Auction, generator_of
from twosettle.registry.markets import auctioneer_account, require_market
from twosettle.registry.tables import amendments, auctions
from twosettle.registry.terms import check_stated_terms, laid_over, read_rules
from twosettle.runtime.transaction import Transaction


class Amendment(Model):
    number: int
    at: Instant
    author: str
    reason: str
    terms: dict[str, Any] = Field(description="The terms that it changed. Null took one away.")
    gate: Instant | None = Field(description="The new gate, if it moved.")


def list_amendments(tx: Transaction, auction: str) -> list[Amendment]:
    column = amendments.c
    query = select(*(column[name] for name in Amendment.model_fields)).where(column.auction == auction)
    rows = tx.rows(query.order_by(column.number))
    return [Amendment(**row._asdict() | {"terms": json.loads(row.terms)}) for row in rows]


def _with_terms(tx: Transaction, auction: Auction, changes: dict[str, Any]) -> Auction:
    terms, hidden = laid_over(json.loads(auction.terms), changes), json.loads(auction.hidden_terms or "{}")
    if both := sorted(terms.keys() & hidden.keys()):
        raise Refusal(
            "conflict", "this term is hidden: change it with `twosettle auction hide`", f"terms.{both[0]}"
        )
    try:
        rules = read_rules(tx, auction, terms)
        if not auction.closed_at:
            check_stated_terms(auction.mechanism, terms)
        if hidden:
            read_rules(tx, auction, terms | hidden)
    except Refusal as refusal:
        raise refusal.under("terms") from None
    account = auction.auctioneer
    if rules.generator != generator_of(tx, auction):
        account = auctioneer_account(tx, require_market(tx, auction.market), rules)
    return auction._replace(terms=json.dumps(terms, sort_keys=True), auctioneer=account)


def amend(
    tx: Transaction,
    auction: Auction,
    changes: dict[str, Any],
    gate: datetime | None,
    author: str,
    reason: str,
) -> Auction:
    """The same amendment again changes nothing."""
    amended = _with_terms(tx, auction, changes)._replace(gate=gate or auction.gate)
    if amended == auction:
        return auction
    if auction.closed_at or (auction.gate and auction.gate <= tx.now()):
        advice = "`twosettle auction rerun` clears it under other terms"
        raise Refusal("conflict", f"the gate of {auction.id} has closed: {advice}")
    if gate and gate <= tx.now():
        raise Refusal("invalid_field", "it has passed: `twosettle auction close` closes a gate now", "gate")
    amended = amended._replace(amendments=auction.amendments + 1)
    tx.write(update(auctions).where(auctions.c.id == auction.id).values(amended._asdict()))
    # A change of generator makes the forecasts so far stop counting, so the same one again is not recorded.
    if changes.get("generator") == generator_of(tx, auction):
        changes = {name: value for name, value in changes.items() if name != "generator"}
    row = {"auction": auction.id, "number": amended.amendments, "at": tx.now(), "author": author}
    row |= {"reason": reason, "terms": json.dumps(changes), "gate": None if gate == auction.gate else gate}
    tx.write(insert(amendments).values(row))
    return amended
