"""Amending, cancelling and rerunning an auction. Each is safe to repeat."""

import json
from typing import Any

from fastapi import APIRouter
from pydantic import Field

from twosettle.billing.effects import Effect, Reason, auction_changes
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionCancelled, SetAside
from twosettle.events.fields import Instant, LongId
from twosettle.mechanisms.book import read_bid
from twosettle.processors.intake.books import standing_bodies
from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.registry import opening, scheduler
from twosettle.registry.amendments import amend
from twosettle.registry.auctions import (
    Auction,
    close_gates,
    generator_of,
    heading_of,
    require_auction,
    rules_of,
)
from twosettle.registry.derating import Derating
from twosettle.registry.runs import Run, add_run, list_runs, terms_of_run
from twosettle.reports.reruns import all_changes, check_meters_are_free, draft_rerun, try_rerun
from twosettle.reports.resettling import settle_now
from twosettle.runtime.transaction import Transaction
from twosettle.web.access import Operator, ThePlatform
from twosettle.web.bodies import BoundedRoute
from twosettle.web.repairs import DryRun, repairing

router = APIRouter(tags=["repairs"], route_class=BoundedRoute)


class Amend(Model):
    terms: dict[str, Any] = Field(
        default_factory=dict, description="Laid over its terms. Null takes one away."
    )
    gate: Instant | None = Field(None, description="The new gate.")
    reason: Reason


class Derate(Derating):
    reason: Reason


class Amended(Model):
    dry_run: bool = Field(description="If true, nothing was done.")
    amendments: int = Field(description="How many the auction now has.")
    gate: Instant | None
    unfit_bids: int | None = Field(
        description="Bids that break the terms now, and are set aside unless amended. A dry run does not say."
    )


class Cancel(Model):
    reason: Reason


class RerunOrder(Model):
    terms: dict[str, Any] = Field(
        default_factory=dict, description="Laid over its terms. Null takes one away."
    )
    reason: Reason


class RunEffect(Effect):
    run: int = Field(description="The run that stands after this.")
    set_aside: dict[str, SetAside] = Field(default_factory=dict, description="Bids that take no part in it.")


def _amended(tx: Transaction, auction: Auction, dry_run: bool) -> Amended:
    """Bids are secret until the gate. Dry runs leave no trace, so counts in them could be used to probe."""
    rules, unfit = rules_of(tx, auction), 0
    for body in () if dry_run else tx.keeping_locks(standing_bodies(tx, auction.id).values()):
        try:
            read_bid(rules.mechanism, rules.terms, json.loads(body))
        except Refusal:
            unfit += 1
    return Amended(
        dry_run=dry_run,
        amendments=auction.amendments,
        gate=auction.gate,
        unfit_bids=None if dry_run else unfit,
    )


@router.post("/auctions/{auction}/amendments")
def amend_auction(
    platform: ThePlatform, key: Operator, auction: LongId, order: Amend, dry_run: DryRun = False
) -> Amended:
    """Changes the terms or moves the gate of an open auction. Bidders see the change and its reason."""
    if not order.terms and not order.gate:
        raise Refusal("missing_field", "give terms, a gate or both")
    with repairing(platform, key, "amend auction", {"auction": auction, **dict(order)}, dry_run) as (
        tx,
        events,
    ):
        before = require_auction(tx, auction)
        after = amend(tx, before, order.terms, order.gate, key.holder, order.reason)
        is_resold = generator_of(tx, after) != generator_of(tx, before)
        if is_resold and (refusal := meters_in_use(tx, [after]).get(auction)):
            raise refusal
        events += opening.announce([after])
        answer = _amended(tx, after, dry_run)
    return answer


@router.post("/auctions/{auction}/deratings")
def derate_line(
    platform: ThePlatform, key: Operator, auction: LongId, order: Derate, dry_run: DryRun = False
) -> Amended:
    """An amendment that gives one line other limits. It adds to the term `derated`."""
    derating = order.model_dump(exclude={"reason"}, exclude_none=True)
    with repairing(platform, key, "derate line", {"auction": auction, **dict(order)}, dry_run) as (tx, _):
        before = require_auction(tx, auction)
        if not getattr(rules_of(tx, before).terms, "network", None):
            raise Refusal("conflict", f"{auction} has no network")
        derated = [
            *(each for each in json.loads(before.terms).get("derated") or () if each != derating),
            derating,
        ]
        answer = _amended(
            tx, amend(tx, before, {"derated": derated}, None, key.holder, order.reason), dry_run
        )
    return answer


@router.post("/auctions/{auction}/cancellation")
def cancel_auction(
    platform: ThePlatform, key: Operator, auction: LongId, order: Cancel, dry_run: DryRun = False
) -> RunEffect:
    """Makes it void, in any state, and reverses what was posted. Bidders see the reason."""
    partitions = platform.transport.partitions("bids")
    with repairing(platform, key, "cancel auction", {"auction": auction, **dict(order)}, dry_run) as (
        tx,
        events,
    ):
        found = require_auction(tx, auction)
        if not found.cancelled:
            kept = terms_of_run(tx, auction, found.run)
            run = Run(
                run=found.run + 1,
                at=tx.now(),
                author=key.holder,
                reason=order.reason,
                cancelled=True,
                terms=kept,
            )
            found = add_run(tx, found, run)
            events.append(AuctionCancelled(auction=heading_of(found), run=found.run, reason=order.reason))
            events += [] if found.closed_at else close_gates(tx, [auction], partitions)
            scheduler.retry_skipped_days(tx)
        changes = auction_changes(tx, heading_of(found), None, {})
    return RunEffect(dry_run=dry_run, changes=changes, run=found.run)


@router.post("/auctions/{auction}/reruns")
def rerun_auction(
    platform: ThePlatform, key: Operator, auction: LongId, order: RerunOrder, dry_run: DryRun = False
) -> RunEffect:
    """Clears the same sealed book again, and posts the difference. It also revives a void auction."""
    with platform.store.read() as tx:
        found = require_auction(tx, auction)
        terms = all_changes(tx, found, order.terms)
        for last in list_runs(tx, auction)[-1:]:
            if (last.cancelled, last.terms, last.reason) == (False, terms, order.reason):
                return RunEffect(dry_run=dry_run, changes=[], run=found.run)
        rerun = draft_rerun(tx, found, terms)
    cleared = try_rerun(rerun)
    with repairing(platform, key, "rerun auction", {"auction": auction, **dict(order)}, dry_run) as (
        tx,
        events,
    ):
        if require_auction(tx, auction).run != found.run:
            raise Refusal(
                "conflict", f"{auction} was rerun or cancelled meanwhile: look at it, and try again"
            )
        check_meters_are_free(tx, found, cleared)
        run = Run(
            run=cleared.run, at=tx.now(), author=key.holder, reason=order.reason, cancelled=False, terms=terms
        )
        add_run(tx, found, run)
        events.append(rerun.text)
        changes = auction_changes(tx, cleared.auction, cleared, settle_now(tx, cleared))
    return RunEffect(dry_run=dry_run, changes=changes, run=run.run, set_aside=cleared.set_aside)
