"""Trades between two members: one proposes, and the other accepts before delivery starts."""

from decimal import Decimal
from typing import Literal

from pydantic import Field
from sqlalchemy import select

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import Model
from twosettle.core.money import MICRO, micros_text, to_micros
from twosettle.core.phrases import amount, moment, period
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.events.trades import PortfolioChanged, PricedEnergy
from twosettle.operations.executor.definitions import Route, operation, query
from twosettle.operations.executor.outcome import Effect
from twosettle.operations.executor.work import Work
from twosettle.operations.members import WhichPortfolio
from twosettle.operations.registering import Why
from twosettle.operations.roles import MEMBERS, OPERATORS, viewer
from twosettle.processors.intake.queries import Account, Credit
from twosettle.processors.metering.queries import why_implausible_trade
from twosettle.processors.settlement import queries as settlement
from twosettle.registry.keys import Key
from twosettle.registry.member_trades import (
    MemberTrade,
    member_trades_where,
    next_number,
    require_member_trade,
    save_member_trade,
)
from twosettle.registry.members import memberships_of
from twosettle.registry.participants import Suspensions, find_participants
from twosettle.registry.portfolio_tables import member_trades
from twosettle.registry.portfolios import Portfolio, periods_between, require_portfolio
from twosettle.runtime.transaction import Transaction
from twosettle.views.portfolio.trades import Proposal, as_proposal, find_proposals
from twosettle.views.visibility import own_part_of_portfolio

MAX_OPEN_PROPOSALS = 500


class _Sides(WhichPortfolio):
    side: Literal["sell", "buy"] = Field(description="The proposer's side.")
    counterparty: Id = Field(description="The member who may accept it.")


class Propose(PricedEnergy, _Sides):
    pass


class WhichProposal(Model):
    trade: Id


class Annul(Why, WhichProposal):
    pass


def _in_words(portfolio: Portfolio, trade: MemberTrade) -> str:
    mwh, price = (
        Decimal(micros_text(trade.wh)).normalize(),
        amount(trade.price_micros, portfolio.market.currency),
    )
    delivery = period(trade, portfolio.zone)
    return f"{trade.seller} sells {mwh:f} MWh to {trade.buyer} at {price} a MWh, for {delivery}"


def _last_period(tx: Transaction, portfolio: Portfolio, trade: MemberTrade) -> str:
    """Names the trade's last period. Raises unless it is for whole periods that are open and still ahead."""
    if trade.start <= tx.now():
        raise Refusal("too_late", f"delivery started at {moment(trade.start, portfolio.zone)}", "start")
    periods = periods_between(tx, portfolio.id, trade.start, trade.end)
    if not periods or periods[-1].end < trade.end:
        days = portfolio.calendar.open_days_before
        reason = f"{portfolio.id} has no period then: its calendar opens each day {days} days before"
        raise Refusal("outside_calendar", reason, "end")
    if (periods[0].start, periods[-1].end) != (trade.start, trade.end):
        reason = f"a trade between members is for whole periods, such as {period(periods[0], portfolio.zone)}"
        raise Refusal("invalid_field", reason, "start")
    return periods[-1].id


def _check_parties(tx: Transaction, portfolio: Portfolio, trade: MemberTrade, caller: str) -> None:
    if portfolio.market.state != "active":
        raise Refusal("conflict", f"the market is {portfolio.market.state}")
    days, suspensions = portfolio.days_of(trade.start, trade.end), Suspensions(tx, tx.now())
    memberships = memberships_of(tx, (trade.seller, trade.buyer), portfolio.id)
    for name in sorted((trade.seller, trade.buyer), key=lambda name: name != caller):
        if not any(each.covers(days) for each in memberships.get(name, ())):
            raise Refusal("not_a_member", f"{name} is not a member of {portfolio.id} throughout that time")
        if refusal := suspensions.refusal(name, tx.now()):
            raise refusal if name == caller else Refusal("counterparty_unfit", f"{name} cannot trade now")


def _with_worst_cases(portfolio: Portfolio, trade: MemberTrade) -> MemberTrade:
    """Bounds each side's loss: the seller may deliver nothing, and the buyer may have no use for it."""
    terms = portfolio.market.terms

    def loss(price_micros: int) -> int:
        return -(-trade.wh * price_micros // MICRO)

    floor = to_micros(float(terms.get("price_floor") or 0))
    cap = None if terms.get("price_cap") is None else to_micros(float(terms["price_cap"]))
    if loss(max(abs(floor), abs(cap or 0)) + abs(trade.price_micros)) >= MAX_AMOUNT * MICRO:
        raise Refusal("amount_too_large", f"a trade must move less than {MAX_AMOUNT:,}")
    seller_worst = None if cap is None else loss(cap - trade.price_micros)
    return trade._replace(seller_worst=seller_worst, buyer_worst=loss(trade.price_micros - floor))


def _credit_refusal(tx: Transaction, currency: str, trade: MemberTrade, name: str) -> Refusal | None:
    """Gives the refusal, if the trade's worst case does not fit this side's credit limit."""
    limit = find_participants(tx, [name])[name].credit_limit
    worst = trade.seller_worst if name == trade.seller else trade.buyer_worst
    if limit is None or (worst is not None and worst <= 0):
        return None
    if worst is None:
        reason = (
            "nothing bounds what this sale could cost you: the operator must give the portfolio a price_cap"
        )
        return Refusal("unbounded_payment", reason)
    debt, exposure = Credit(tx, {name}).position(Account(name, currency))
    if exposure is None:
        return Refusal("unbounded_payment", "one of your unsettled bids or trades has no worst case")
    if debt + exposure + worst <= limit:
        return None
    return Refusal(
        "credit_limit",
        f"this trade could cost {amount(worst, currency)}; with {amount(debt, currency)} owed and "
        f"{amount(exposure, currency)} at stake, that passes the limit of {amount(limit, currency)}",
    )


def _settle_again(work: Work, trade: MemberTrade) -> None:
    save_member_trade(work.tx, trade)
    work.events.append(PortfolioChanged(market=trade.market, start=trade.start, end=trade.end))


@operation("propose trade", ("participant",), Route("POST", "/portfolios/{market}/proposals"))
def propose_trade(work: Work, order: Propose) -> Proposal:
    """Offers another member a trade. It binds nobody until that member accepts."""
    tx, caller = work.tx, work.key.holder
    portfolio = require_portfolio(tx, order.market)
    if order.counterparty == caller:
        raise Refusal("invalid_field", "name another member", "counterparty")
    if not to_micros(order.mwh):
        raise Refusal("invalid_field", "a trade is for at least one Wh", "mwh")
    seller, buyer = (caller, order.counterparty) if order.side == "sell" else (order.counterparty, caller)
    energy = (order.start, order.end, to_micros(order.mwh), to_micros(order.price))
    trade = MemberTrade(next_number(tx), order.market, caller, seller, buyer, *energy, "proposed", tx.now())
    _check_parties(tx, portfolio, trade, caller)
    _last_period(tx, portfolio, trade)
    if reason := why_implausible_trade(tx, portfolio, trade.as_trade(), caller):
        raise Refusal("implausible", reason)
    if refusal := _credit_refusal(tx, portfolio.market.currency, _with_worst_cases(portfolio, trade), caller):
        raise refusal
    column = member_trades.c
    still_open = (column.end > tx.now(), column.start > tx.now(), column.state == "proposed")
    if len(member_trades_where(tx, *still_open, column.proposer == caller)) >= MAX_OPEN_PROPOSALS:
        raise Refusal("too_large", f"you have {MAX_OPEN_PROPOSALS} open proposals: withdraw some first")
    save_member_trade(tx, trade)
    work.steps.append(f"propose that {_in_words(portfolio, trade)}")
    return as_proposal(trade, tx.now())


@operation("accept trade", ("participant",), Route("POST", "/proposals/{trade}/acceptance"))
def accept_trade(work: Work, order: WhichProposal) -> Proposal:
    """Accepts another member's proposal. Its worst case must fit both members' credit limits."""
    tx, caller = work.tx, work.key.holder
    trade = require_member_trade(tx, order.trade, caller)
    portfolio = require_portfolio(tx, trade.market)
    if trade.proposer == caller:
        raise Refusal("forbidden", "it is your own proposal, and only the other member can accept it")
    if trade.state == "accepted":
        work.passed_over.append(f"{trade.id} is accepted already")
        return as_proposal(trade, tx.now())
    if trade.state != "proposed":
        raise Refusal("conflict", f"{trade.id} was {trade.state}")
    _check_parties(tx, portfolio, trade, caller)
    last_period, trade = _last_period(tx, portfolio, trade), _with_worst_cases(portfolio, trade)
    # No bid of either member can then spend the same credit.
    tx.lock("intake", [trade.seller, trade.buyer])
    if refusal := _credit_refusal(tx, portfolio.market.currency, trade, caller):
        raise refusal
    if _credit_refusal(tx, portfolio.market.currency, trade, trade.proposer):
        raise Refusal("counterparty_unfit", f"{trade.proposer} cannot trade that much now")
    version = tx.scalar(select(settlement.auctions.c.version).filter_by(auction=last_period)) or 0
    _settle_again(
        work, trade := trade._replace(state="accepted", decided_at=tx.now(), version_before=version)
    )
    work.steps.append(f"agree that {_in_words(portfolio, trade)}")
    return as_proposal(trade, tx.now())


@operation("decline trade", ("participant",), Route("POST", "/proposals/{trade}/refusal"))
def decline_trade(work: Work, order: WhichProposal) -> Proposal:
    """Declines another member's proposal, or withdraws one's own."""
    tx, caller = work.tx, work.key.holder
    trade = require_member_trade(tx, order.trade, caller)
    if trade.state == "accepted":
        raise Refusal("conflict", f"{trade.id} is accepted: agree the opposite trade, or ask the operator")
    if trade.state != "proposed":
        work.passed_over.append(f"{trade.id} was {trade.state} already")
        return as_proposal(trade, tx.now())
    is_own = trade.proposer == caller
    save_member_trade(
        tx, trade := trade._replace(state="withdrawn" if is_own else "declined", decided_at=tx.now())
    )
    work.steps.append(f"{'withdraw' if is_own else 'decline'} {trade.id}")
    return as_proposal(trade, tx.now())


@operation("annul trade", OPERATORS, Route("POST", "/proposals/{trade}/annulment"))
def annul_trade(work: Work, order: Annul) -> Effect:
    """Undoes a trade that two members agreed, at any time, and reverses its payments."""
    trade = require_member_trade(work.tx, order.trade, None)
    if trade.state not in ("proposed", "accepted"):
        work.passed_over.append(f"{trade.id} was {trade.state} already")
        return work.effect()
    _settle_again(work, trade._replace(state="cancelled", decided_at=work.tx.now()))
    portfolio = require_portfolio(work.tx, trade.market)
    work.steps.append(f"annul {trade.id}, in which {_in_words(portfolio, trade)}")
    work.foresee()
    return work.effect()


@query(MEMBERS, "/portfolios/{market}/proposals")
def list_proposals(tx: Transaction, key: Key, wanted: WhichPortfolio) -> list[Proposal]:
    """The proposals whose delivery has not ended. A member sees only those that it is a party to."""
    own = own_part_of_portfolio(viewer(key), require_portfolio(tx, wanted.market).market.auctioneer)
    return find_proposals(tx, wanted.market, own)
