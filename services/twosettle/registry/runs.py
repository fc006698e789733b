"""An auction's runs. The first is the original, and each rerun or cancellation is the next."""

import json
from typing import Any

from pydantic import Field
from sqlalchemy import insert, select, update

from twosettle.core.model import Model
from twosettle.events.auctions import AuctionCancelled
from twosettle.events.fields import Instant
from twosettle.registry.auctions import Auction, heading_of, require_auction
from twosettle.registry.tables import auctions, runs
from twosettle.registry.terms import Rules, checked_rules, laid_over
from twosettle.runtime.transaction import Transaction


class Run(Model):
    run: int
    at: Instant
    author: str
    reason: str
    cancelled: bool
    terms: dict[str, Any] = Field(description="All that it lays over the terms of the sealed book.")


def list_runs(tx: Transaction, auction: str) -> list[Run]:
    """Lists an auction's runs from the second on."""
    query = select(*(runs.c[name] for name in Run.model_fields)).where(runs.c.auction == auction)
    return [
        Run(**row._asdict() | {"terms": json.loads(row.terms)}) for row in tx.rows(query.order_by(runs.c.run))
    ]


def terms_of_run(tx: Transaction, auction: str, run: int) -> dict[str, Any]:
    return next((each.terms for each in list_runs(tx, auction) if each.run == run), {}) if run > 1 else {}


def rules_of_run(tx: Transaction, auction_id: str, run: int) -> Rules:
    """Gives a run's rules for the second stage: all its terms but a submitted forecast, which is intake's."""
    auction = require_auction(tx, auction_id)
    stated = json.loads(auction.terms) | json.loads(auction.hidden_terms or "{}")
    terms = laid_over(stated, terms_of_run(tx, auction_id, run))
    return checked_rules(tx, auction, json.dumps(terms, sort_keys=True))


def add_run(tx: Transaction, auction: Auction, run: Run) -> Auction:
    tx.write(insert(runs).values(dict(run) | {"auction": auction.id, "terms": json.dumps(run.terms)}))
    tx.write(update(auctions).where(auctions.c.id == auction.id).values(run=run.run, cancelled=run.cancelled))
    return auction._replace(run=run.run, cancelled=run.cancelled)


def cancellation_of(auction: Auction, reason: str) -> AuctionCancelled:
    return AuctionCancelled(auction=heading_of(auction), run=auction.run, reason=reason)
