"""Cancelling an auction, and clearing it again. Each is a further run, and the highest stands."""

from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.auctions import CANCELLED, AuctionVoided, SetAside
from twosettle.operations.auctions import WhichAuction
from twosettle.operations.executor.definitions import Route, operation
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import Why
from twosettle.operations.rerun_plans import all_changes, check_meters_are_free, draft_rerun, try_rerun
from twosettle.operations.roles import OPERATORS
from twosettle.processors.intake.queries import unfit_winners
from twosettle.registry import scheduler
from twosettle.registry.auctions import close_gates, require_auction
from twosettle.registry.portfolios import refuse_portfolio
from twosettle.registry.runs import Run, add_run, cancellation_of, list_runs, terms_of_run
from twosettle.views.auction import auction_detail

WINNERS_NAMED = 5


class Cancel(Why, WhichAuction):
    pass


class OtherTerms(Model):
    terms: dict[str, Any] = Field(
        default_factory=dict, description="Laid over its terms. Null takes one away."
    )


class Rerun(Why, OtherTerms, WhichAuction):
    override_limits: bool = Field(
        False,
        strict=True,
        description="Go on although a winner is suspended, or would pass its credit limit.",
    )


class RunEffect(Effect):
    run: int = Field(description="The run that stands after this.")
    set_aside: dict[str, SetAside] = Field(default_factory=dict, description="Bids that take no part in it.")


def _next_run(work: Work, last_run: int, reason: str, terms: dict[str, Any], *, cancelled: bool) -> Run:
    author, now = work.key.holder, work.tx.now()
    return Run(run=last_run + 1, at=now, author=author, reason=reason, cancelled=cancelled, terms=terms)


@operation("cancel auction", OPERATORS, Route("POST", "/auctions/{auction}/cancellation"))
def cancel_auction(work: Work, order: Cancel) -> RunEffect:
    """Makes it void, in any state, and reverses what was posted. Bidders see the reason."""
    partitions = work.partitions("bids")
    tx, auction = work.tx, require_auction(work.tx, order.auction)
    refuse_portfolio(auction)
    if auction.cancelled:
        work.passed_over.append(f"{auction.id} is cancelled already")
        return RunEffect(**dict(work.effect()), run=auction.run)
    run = _next_run(
        work, auction.run, order.reason, terms_of_run(tx, auction.id, auction.run), cancelled=True
    )
    cancelled = cancellation_of(add_run(tx, auction, run), order.reason)
    work.events.append(cancelled)
    if not auction.closed_at:
        work.events += close_gates(tx, [auction.id], partitions)
    scheduler.retry_skipped_days(tx)
    work.steps.append(f"cancel {auction.id}, as its run {run.run}")
    work.foresee(AuctionVoided(auction=cancelled.auction, run=run.run, code=CANCELLED, reason=order.reason))
    return RunEffect(**dict(work.effect()), run=run.run)


@operation("rerun auction", OPERATORS, Route("POST", "/auctions/{auction}/reruns"))
def rerun_auction(work: Work, order: Rerun) -> RunEffect:
    """Clears the same sealed book again, and posts the difference. It also revives a void auction."""
    with work.store.read() as tx:
        auction = require_auction(tx, order.auction)
        refuse_portfolio(auction)
        terms = all_changes(tx, auction, order.terms)
        runs = list_runs(tx, auction.id)
        is_repeat = runs and (runs[-1].cancelled, runs[-1].terms, runs[-1].reason) == (
            False,
            terms,
            order.reason,
        )
        rerun, before = draft_rerun(tx, auction, terms), auction_detail(tx, auction.id, None)
    if is_repeat:
        work.passed_over.append(f"run {auction.run} of {auction.id} already has these terms and this reason")
        return RunEffect(**dict(work.effect()), run=auction.run)
    cleared = try_rerun(rerun)
    if require_auction(work.tx, auction.id).run != auction.run:
        raise Refusal("conflict", f"{auction.id} was rerun or cancelled meanwhile: look at it, and try again")
    check_meters_are_free(work.tx, auction, cleared)
    unfit = [each.reason for each in unfit_winners(work.tx, rerun.book, cleared).values()]
    if unfit and not order.override_limits:
        more = f"; and {len(unfit) - WINNERS_NAMED:,} more" if len(unfit) > WINNERS_NAMED else ""
        reason = (
            f"{'; '.join(unfit[:WINNERS_NAMED])}{more}. To charge them all the same, give --override-limits"
        )
        raise Refusal("unfit_winner", reason)
    work.warnings += unfit
    add_run(work.tx, auction, _next_run(work, auction.run, order.reason, terms, cancelled=False))
    work.events.append(rerun.text)
    work.steps.append(f"clear {auction.id} again, as its run {cleared.run}")
    if auction.cancelled or before.void_code:
        work.steps.append(f"revive it: it is {'cancelled' if auction.cancelled else 'void'} now")
    work.compare(auction.id, {"terms": before.terms}, {"terms": rerun.text.terms})
    work.grounds.append(cleared.set_aside)
    work.foresee(cleared)
    return RunEffect(**dict(work.effect()), run=cleared.run, set_aside=cleared.set_aside)
