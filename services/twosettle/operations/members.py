"""Changing a portfolio's members, contracts and terms. A change for the past settles those days again."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import Field
from sqlalchemy import update

from twosettle.core.model import Model
from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.operations.double_sales import check_no_other_market_settles
from twosettle.operations.executor.definitions import Route, operation, query
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import PerhapsWhy, Why
from twosettle.operations.roles import MEMBERS, OPERATORS, viewer
from twosettle.registry import members
from twosettle.registry.keys import Key
from twosettle.registry.markets import MarketChanges, change_market
from twosettle.registry.members import Contract, Days, Membership
from twosettle.registry.meters import meter_limits, meters_of
from twosettle.registry.opening import save_auctions
from twosettle.registry.participants import require_participant
from twosettle.registry.portfolios import (
    Portfolio,
    draft_periods,
    due_days,
    opened_span,
    periods_between,
    require_portfolio,
)
from twosettle.registry.tables import auctions
from twosettle.registry.terms import check_stated_terms, laid_over, read_rules
from twosettle.runtime.transaction import Transaction, chunks
from twosettle.views.visibility import is_party, own_part_of_portfolio

_ID_DETAILS = {"market", "id", "member", "first_day", "last_day"}


class WhichPortfolio(Model):
    market: Id


class ChangeMember(PerhapsWhy, Membership):
    pass


class AddContract(PerhapsWhy, Contract):
    pass


class RemoveContract(PerhapsWhy, Days, WhichPortfolio):
    contract: Id


class AmendPeriods(Why, Days, WhichPortfolio):
    terms: dict[str, Any] = Field(description="Laid over the periods' terms. Null takes one away.")


def open_due_periods(work: Work, portfolio: Portfolio) -> None:
    """Opens the periods that the members and the calendar now call for, past ones too."""
    if days := due_days(work.tx, portfolio):
        drafts = draft_periods(work.tx, portfolio, days)
        work.events += save_auctions(work.tx, drafts)
        work.steps.append(
            f"open {counted(len(drafts), 'period')} of {portfolio.id}, from {days[0]} to {days[-1]}"
        )


def check_can_settle(tx: Transaction, portfolio: Portfolio, joining: Sequence[Membership]) -> None:
    """Refuses members whose meters could be misread, or are settled in full by another market."""
    owned = meters_of(tx, (each.participant for each in joining))
    limits = meter_limits(tx, (meter.id for meters in owned.values() for meter in meters))
    for each in joining:
        name = each.participant
        if name == portfolio.market.auctioneer:
            raise Refusal("conflict", f"{name} is the house of {portfolio.id}, so it cannot be a member")
        if not (own := [meter for meter in owned[name] if meter.market in (None, portfolio.id)]):
            raise Refusal(
                "no_meter", f"{name} has no meter that counts in {portfolio.id}: register one first"
            )
        for meter in own:
            if meter.direction is None:
                raise Refusal(
                    "missing_field",
                    f"the meter {meter.id} of {name} needs a direction, since a portfolio has no bid to show "
                    "it: export for a plant, import for a load, or net",
                )
            if limits[meter.id].capacity_mw is None:
                raise Refusal(
                    "missing_field",
                    f"{name} or its meter {meter.id} needs a capacity_mw, by which a wrong reading is held",
                )
    starts = {each.participant: portfolio.calendar.whole(each.first_day).start for each in joining}
    check_no_other_market_settles(tx, starts)


def days_of_members(memberships: Iterable[Membership]) -> dict[str, dict[str, Any]]:
    """Describes each membership, for an outcome's differences."""
    found: dict[str, dict[str, Any]] = {}
    for each in memberships:
        found.setdefault(f"member {each.participant}", {"days": []})["days"].append(each.in_words())
    return found


def terms_of_contracts(contracts: Iterable[Contract]) -> dict[str, dict[str, Any]]:
    """Describes each contract, for an outcome's differences."""
    found: dict[str, dict[str, Any]] = {}
    for each in contracts:
        terms = ", ".join(f"{name} {value}" for name, value in each.terms.items() if name not in _ID_DETAILS)
        found.setdefault(f"contract {each.name}", {"terms": []})["terms"].append(
            f"{each.in_words()}: {terms}"
        )
    return found


def describe(tx: Transaction, market: str) -> dict[str, dict[str, Any]]:
    return days_of_members(members.list_members(tx, market)) | terms_of_contracts(
        members.list_contracts(tx, market)
    )


def note_differences(work: Work, market: str, before: dict[str, dict[str, Any]]) -> list[str]:
    """Notes how the members and contracts differ from an earlier `describe`, and names those that do."""
    after = describe(work.tx, market)
    return [name for name in before | after if work.compare(name, before.get(name), after.get(name))]


def _settle_again(work: Work, portfolio: Portfolio, before: dict[str, Any], days: Days, step: str) -> Effect:
    if not note_differences(work, portfolio.id, before):
        work.passed_over.append(f"{portfolio.id} is so already {days.in_words()}")
        return work.effect()
    work.steps.append(f"{step} {days.in_words()}")
    # A span that replaces a longer one changes the days after its own end too.
    work.events.append(portfolio.changed(Days(first_day=days.first_day)))
    open_due_periods(work, portfolio)
    work.foresee()
    return work.effect()


@operation("add member", OPERATORS, Route("POST", "/portfolios/{market}/members"))
def add_member(work: Work, order: ChangeMember) -> Effect:
    """Makes a participant a member for these days. With the same first day as before, it moves the last."""
    portfolio = require_portfolio(work.tx, order.market)
    before = describe(work.tx, order.market)
    require_participant(work.tx, order.participant, "participant")
    members.add_member(work.tx, order)
    check_can_settle(work.tx, portfolio, [order])
    return _settle_again(
        work, portfolio, before, order, f"make {order.participant} a member of {order.market}"
    )


@operation("remove member", OPERATORS, Route("POST", "/portfolios/{market}/members/{participant}/removal"))
def remove_member(work: Work, order: ChangeMember) -> Effect:
    """Takes a member out for these days. Its contracts then stop, and its trades make periods wait."""
    portfolio = require_portfolio(work.tx, order.market)
    before = describe(work.tx, order.market)
    members.remove_member(work.tx, order)
    return _settle_again(work, portfolio, before, order, f"take {order.participant} out of {order.market}")


@operation("add contract", OPERATORS, Route("POST", "/portfolios/{market}/contracts"))
def add_contract(work: Work, order: AddContract) -> Effect:
    """Adds a contract, or gives one other terms for these days. On its other days it stays as it is."""
    portfolio = require_portfolio(work.tx, order.market)
    before = describe(work.tx, order.market)
    members.add_contract(work.tx, order)
    members.check_contract(work.tx, order)
    verb = "change" if f"contract {order.name}" in before else "add"
    return _settle_again(work, portfolio, before, order, f"{verb} the contract {order.name}")


@operation("remove contract", OPERATORS, Route("POST", "/portfolios/{market}/contracts/{contract}/removal"))
def remove_contract(work: Work, order: RemoveContract) -> Effect:
    """Ends a contract for these days."""
    portfolio = require_portfolio(work.tx, order.market)
    before = describe(work.tx, order.market)
    members.remove_contract(work.tx, order.market, order.contract, order)
    return _settle_again(work, portfolio, before, order, f"end the contract {order.contract}")


@operation("amend portfolio", OPERATORS, Route("POST", "/portfolios/{market}/amendments"))
def amend_periods(work: Work, order: AmendPeriods) -> Effect:
    """Changes the terms of the periods of these days. With no last day, it holds for later ones too."""
    tx, portfolio = work.tx, require_portfolio(work.tx, order.market)
    opened, latest = opened_span(tx, order.market), order.last_day or order.first_day
    if opened is None or latest > portfolio.days_of(*opened).final_day:
        reason = f"{latest} is not open yet: `twosettle market set` changes the terms of the days to come"
        raise Refusal("invalid_field", reason, "last_day" if order.last_day else "first_day")
    span = portfolio.span_of(order.first_day, order.last_day or portfolio.days_of(*opened).final_day)
    periods, changed = periods_between(tx, order.market, *span), 0
    for stated, sample in {each.terms: each for each in periods}.items():
        terms = laid_over(json.loads(stated), order.terms)
        try:
            read_rules(tx, sample, terms)
            check_stated_terms(sample.mechanism, terms)
        except Refusal as refusal:
            raise refusal.under("terms") from None
        if work.compare(order.market, json.loads(stated), terms):
            ids = [each.id for each in periods if each.terms == stated]
            for batch in chunks(ids, 1_000):
                amended = update(auctions).where(auctions.c.id.in_(batch))
                tx.write(amended.values(terms=json.dumps(terms, sort_keys=True)))
            changed += len(ids)
    if (
        not order.last_day
        and change_market(tx, order.market, MarketChanges(terms=order.terms)) != portfolio.market
    ):
        work.steps.append(f"change the terms of {order.market} for the days to come")
    if changed:
        work.steps.append(f"change the terms of {counted(changed, 'period')} {order.in_words()}")
        work.events.append(portfolio.changed(order))
        work.foresee()
    else:
        work.passed_over.append(f"the periods {order.in_words()} have these terms already")
    return work.effect()


@query(MEMBERS, "/portfolios/{market}/members")
def list_members(tx: Transaction, key: Key, wanted: WhichPortfolio) -> list[Membership]:
    """Each member's days. A member sees only its own."""
    own = own_part_of_portfolio(viewer(key), require_portfolio(tx, wanted.market).market.auctioneer)
    return members.list_members(tx, wanted.market, [own] if own else None)


@query(MEMBERS, "/portfolios/{market}/contracts")
def list_contracts(tx: Transaction, key: Key, wanted: WhichPortfolio) -> list[Contract]:
    """A row for each span of days in which a contract's terms stay the same. A member sees only its own."""
    own = own_part_of_portfolio(viewer(key), require_portfolio(tx, wanted.market).market.auctioneer)
    found = members.list_contracts(tx, wanted.market)
    return [each for each in found if is_party(own, each.member, each.counterparty)]
