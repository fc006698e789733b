"""Changing the terms or the gate of open auctions."""

import json
from datetime import datetime
from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Instant, instant_text
from twosettle.mechanisms.book import read_bid
from twosettle.operations.auctions import (
    AuctionIds,
    WhichAuction,
    WhichDays,
    auctions_of_days,
    named,
    warn_of_late_gates,
)
from twosettle.operations.executor.definitions import Route, operation
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import Why
from twosettle.operations.roles import OPERATORS
from twosettle.processors.intake.queries import book_bodies, current_forecasts, meters_in_use
from twosettle.registry import opening
from twosettle.registry.amendments import amend
from twosettle.registry.auctions import Auction, generator_of, require_auction, rules_of
from twosettle.registry.derating import Derating
from twosettle.registry.portfolios import refuse_portfolio
from twosettle.runtime.transaction import Transaction


class Changes(Model):
    terms: dict[str, Any] = Field(
        default_factory=dict, description="Laid over its terms. Null takes one away."
    )
    gate: Instant | None = Field(None, description="The new gate. A gate can be moved, but not taken away.")


class Amend(Why, Changes, WhichAuction):
    pass


class AmendMany(Why, Changes, AuctionIds):
    pass


class AmendDays(Why, Changes, WhichDays):
    pass


class Derate(Why, Derating, WhichAuction):
    pass


class Amended(Model):
    dry_run: bool = Field(description="If true, nothing was done.")
    changed: bool = Field(description="If false, the auction was so already.")
    amendments: int = Field(description="How many the auction now has.")
    gate: Instant | None
    unfit_bids: int | None = Field(
        description="Bids that break the terms now, and are set aside unless amended. A dry run does not say."
    )


def _count_unfit_bids(tx: Transaction, auction: Auction) -> int:
    rules, unfit = rules_of(tx, auction), 0
    for body in tx.keeping_locks(book_bodies(tx, auction.id).values()):
        try:
            read_bid(rules.mechanism, rules.terms, json.loads(body))
        except Refusal:
            unfit += 1
    return unfit


def _public_details(auction: Auction) -> dict[str, Any]:
    return {"terms": json.loads(auction.terms), "gate": auction.gate and instant_text(auction.gate)}


def _amend_one(
    work: Work, before: Auction, terms: dict[str, Any], gate: datetime | None, why: str
) -> Auction:
    tx = work.tx
    refuse_portfolio(before)
    if "forecast" in terms and current_forecasts(tx, [before]):
        raise Refusal(
            "conflict",
            f"a forecast has been sent for {before.id}, and takes the place of this term: "
            "have another sent, or rerun the auction with this one after its gate",
            "terms.forecast",
        )
    after = amend(tx, before, terms, gate, work.key.holder, why)
    is_resold = generator_of(tx, after) != generator_of(tx, before)
    if is_resold and (refusal := meters_in_use(tx, [after]).get(after.id)):
        raise refusal
    work.compare(after.id, _public_details(before), _public_details(after))
    return after


def _amend(work: Work, ids: list[str], changes: Changes, why: str) -> list[Amended]:
    if not changes.terms and not changes.gate:
        raise Refusal("missing_field", "give terms, a gate or both")
    before = [require_auction(work.tx, each) for each in dict.fromkeys(ids)]
    after = [_amend_one(work, each, changes.terms, changes.gate, why) for each in before]
    amended = [new for old, new in zip(before, after, strict=True) if new != old]
    if amended:
        work.steps.append(f"amend {named([each.id for each in amended])}")
        work.events += opening.announce(amended)
    if as_they_were := [old.id for old, new in zip(before, after, strict=True) if new == old]:
        work.passed_over.append(f"so already: {named(as_they_were)}")
    if changes.gate:
        warn_of_late_gates(work, amended)
    return [
        Amended(
            dry_run=work.is_preview,
            changed=new != old,
            amendments=new.amendments,
            gate=new.gate,
            # Bids are secret until the gate. A preview leaves no trace, so its count could be used to probe.
            unfit_bids=None if work.is_preview else _count_unfit_bids(work.tx, new),
        )
        for old, new in zip(before, after, strict=True)
    ]


@operation("amend auction", OPERATORS, Route("POST", "/auctions/{auction}/amendments"))
def amend_auction(work: Work, order: Amend) -> Amended:
    """Changes the terms or moves the gate of an open auction. Bidders see the change and its reason."""
    return _amend(work, [order.auction], order, order.reason)[0]


@operation("amend auctions", OPERATORS, Route("POST", "/amendments"))
def amend_auctions(work: Work, order: AmendMany) -> list[Amended]:
    """Makes the same amendment to several open auctions: to all, or to none."""
    return _amend(work, order.auctions, order, order.reason)


@operation("amend days", OPERATORS, Route("POST", "/markets/{market}/amendments"))
def amend_days(work: Work, order: AmendDays) -> list[Amended]:
    """Makes the same amendment to the open auctions of one local day, or of several."""
    found = auctions_of_days(work.tx, order)
    if not (still_open := [each.id for each in found if each.state == "open"]):
        raise Refusal("conflict", f"none is open of {named([each.id for each in found])}", "first_day")
    if closed := [each.id for each in found if each.state != "open"]:
        work.passed_over.append(f"no longer open: {named(closed)}")
    return _amend(work, still_open, order, order.reason)


@operation("derate line", OPERATORS, Route("POST", "/auctions/{auction}/deratings"))
def derate_line(work: Work, order: Derate) -> Amended:
    """An amendment that gives one line other limits. It adds to the term `derated`."""
    auction = require_auction(work.tx, order.auction)
    if not getattr(rules_of(work.tx, auction).terms, "network", None):
        raise Refusal("conflict", f"{auction.id} has no network")
    derating = order.model_dump(include=set(Derating.model_fields), exclude_none=True)
    others = [each for each in json.loads(auction.terms).get("derated") or () if each != derating]
    return _amend(work, [auction.id], Changes(terms={"derated": [*others, derating]}), order.reason)[0]
