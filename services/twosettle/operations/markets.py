"""Registering, changing, pausing and retiring markets, and the record of their forecasts."""

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.money import currency_warning
from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.operations.auctions import note_opened
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.members import open_due_periods
from twosettle.operations.registering import (
    PerhapsWhy,
    Registering,
    Warnings,
    note_change,
    refuse_dropped_details,
)
from twosettle.operations.roles import ANYONE, OPERATORS, WATCHERS, own_account
from twosettle.processors.intake.queries import meters_in_use
from twosettle.registry import markets, scheduler
from twosettle.registry.auctions import count_open, open_in_market
from twosettle.registry.keys import Key
from twosettle.registry.markets import Market, MarketChanges, MarketState, require_market, sample_auction
from twosettle.registry.opening import stated_minutes
from twosettle.registry.portfolios import Portfolio, as_portfolio, opened_span
from twosettle.registry.terms import read_rules
from twosettle.runtime.transaction import Transaction
from twosettle.views.forecast_record import ForecastRecord, RecordFilter, find_record

_TO_REACH_STATE = {"active": "resume", "paused": "pause", "retired": "retire"}


class WhichMarket(Model):
    market: Id


class RegisterMarket(Registering, Market):
    pass


class RegisteredMarket(Market):
    warnings: Warnings


class SetMarket(PerhapsWhy, MarketChanges, WhichMarket):
    """What is left out stays, and null takes a thing away."""


class SetState(PerhapsWhy, WhichMarket):
    state: MarketState = Field(
        description="Only an active market opens auctions. A paused one also refuses bids."
    )


class WhichRecord(RecordFilter, WhichMarket):
    pass


def _follow_calendar(work: Work, before: Market | None, after: Market) -> None:
    """Opens the days that are due. A new calendar that cannot is refused, and of an old one it warns."""
    tx = work.tx
    known = {each.id for each in open_in_market(tx, after.id)}
    scheduler.retry_skipped_days(tx)
    while events := scheduler.open_due_days(tx, meters_in_use):
        work.events += events
    note_opened(work, after, [each for each in open_in_market(tx, after.id) if each.id not in known])
    for skipped in scheduler.list_skipped_days(tx):
        if skipped.market == after.id:
            trouble = f"not all of {skipped.day} could open: {skipped.reason}"
            if not (before and before.calendar):
                raise Refusal("conflict", trouble, "calendar")
            work.warnings.append(trouble)
    if after.calendar != (before and before.calendar):
        work.warnings += [each.reason for each in scheduler.list_missed_days(tx) if each.market == after.id]
    stated = stated_minutes(after.mechanism, after.terms)
    if after.calendar and stated not in (None, minutes := after.calendar.period_minutes):
        work.warnings.append(
            f"the calendar makes periods of {minutes} minutes, whatever `hours` and `periods` say"
        )


def _follow_members(work: Work, before: Market | None, portfolio: Portfolio) -> None:
    """Opens a portfolio's periods that are now due, which may settle at once on what is stored."""
    if before and before.terms != portfolio.market.terms and opened_span(work.tx, portfolio.id):
        work.warnings.append(
            "the periods that are open keep their terms: `twosettle portfolio amend` changes them"
        )
    open_due_periods(work, portfolio)
    if work.events:
        work.foresee()


def _changed(work: Work, before: Market | None, after: Market) -> RegisteredMarket:
    if before is None or (before.terms, before.forecaster) != (after.terms, after.forecaster):
        rules = read_rules(work.tx, sample_auction(work.tx, after), after.terms)
        work.warnings += rules.mechanism.operator_notes(rules.terms)
        if rules.generator and not after.forecaster_of(rules.generator) and "forecast" not in after.terms:
            work.warnings.append(
                "nobody may send its forecasts: name a --forecaster, or its auctions are void"
            )
    if portfolio := as_portfolio(after):
        _follow_members(work, before, portfolio)
    else:
        _follow_calendar(work, before, after)
    return RegisteredMarket(**dict(after), warnings=work.warnings)


@operation("register market", OPERATORS, Route("POST", "/markets", in_query=("only_new",)))
def register_market(work: Work, order: RegisterMarket) -> RegisteredMarket:
    """Registering an id again changes it for auctions not yet open. It is refused if it drops a detail."""
    before = markets.find_markets(work.tx, [order.id]).get(order.id)
    order.check_is_new(before, "market")
    after = markets.register_market(work.tx, order)
    if warning := currency_warning(after.currency):
        work.warnings.append(warning)
    note_change(work, "market", order.id, before, after)
    refuse_dropped_details(work, "market", order)
    return _changed(work, before, after)


@operation("set market", OPERATORS, Route("PATCH", "/markets/{market}"))
def set_market(work: Work, order: SetMarket) -> RegisteredMarket:
    """Changes only what is given. Auctions that are open keep their terms and fees."""
    before = require_market(work.tx, order.market)
    after = markets.change_market(work.tx, order.market, order)
    note_change(work, "market", order.market, before, after)
    return _changed(work, before, after)


@operation("set market state", OPERATORS, Route("POST", "/markets/{market}/state"))
def set_market_state(work: Work, order: SetState) -> RegisteredMarket:
    """Pauses, retires or resumes it. Open auctions still clear at their gates, unless they are cancelled."""
    before = require_market(work.tx, order.market)
    markets.set_state(work.tx, order.market, order.state)
    after = require_market(work.tx, order.market)
    if work.compare(order.market, before, after):
        work.steps.append(f"{_TO_REACH_STATE[order.state]} the market {order.market}")
    else:
        work.passed_over.append(f"the market {order.market} is {order.state} already")
    if order.state != "active" and (still := count_open(work.tx, order.market)):
        work.warnings.append(
            f"{counted(still, 'open auction')} will still clear at the gate, unless cancelled"
        )
    return _changed(work, before, after)


@query(ANYONE, "/markets")
def list_markets(tx: Transaction, key: Key, _: Nothing) -> list[Market]:
    """A feed sees only the markets whose prices it may write."""
    return markets.markets_seen_by(tx, key)


@query(WATCHERS, "/markets/{market}/forecast-record")
def show_forecast_record(tx: Transaction, key: Key, wanted: WhichRecord) -> ForecastRecord:
    """The forecasts that the market sold, against its meters. A bid's are for its bidder and staff."""
    if wanted.participant:
        own_account(key, wanted.participant)
    if key.role == "forecaster" and require_market(tx, wanted.market).forecaster != key.holder:
        raise Refusal("forbidden", "a forecaster sees only the markets that name it", "market")
    return find_record(tx, wanted.market, wanted)
