"""Explains one account's period of a portfolio, and the cause of each correction."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from twosettle.mechanisms.balance_group import HOUSE, Trade
from twosettle.mechanisms.interface import Explanation
from twosettle.processors.settlement.queries import PortfolioPeriod, portfolio_periods, shortened
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary
from twosettle.views.portfolio.period import account_figures, posted_period
from twosettle.views.posted import Correction, Posted, find_posted

_NOTES = {
    "waiting": "The period waits for a reading, a price or an auction. What is certain has been paid.",
    "provisional": "The payments are provisional: they rest on estimates.",
    "cleared": "The ledger has not caught up with this period. Ask again in a moment.",
}


class ExplainedAccount(NamedTuple):
    explanation: Explanation
    net_sold_mwh: str | None
    day_ahead: Posted
    real_time: Posted
    corrections: list[Correction]
    notes: list[str]


def _figure(number: Decimal | None) -> str:
    return "unknown" if number is None else f"{number.normalize():zf}"


def _own_inputs(period: PortfolioPeriod, name: str) -> dict[str, str]:
    """Gives each input that an account may see, by the words for it."""

    def in_words(trade: Trade) -> str:
        way = "sold" if trade.seller == name else "bought"
        return f"{_figure(trade.mwh)} MWh {way} at {_figure(trade.price)}"

    inputs = period.inputs
    found = {f"the {kind} price": _figure(price) for kind, price in inputs.prices._asdict().items()}
    for label, by_member in (
        ("the meter", inputs.metered_mwh),
        ("the auctions' delivery", inputs.auctioned_mwh),
    ):
        for member, mwh in by_member.items():
            if name in (member, HOUSE):
                found[f"{label} of {member}"] = f"{_figure(mwh)} MWh"
    found |= {
        f"trade {each.id}": in_words(each) for each in inputs.trades if name in (each.seller, each.buyer)
    }
    return found


def _changes(before: PortfolioPeriod, after: PortfolioPeriod, name: str) -> Iterator[str]:
    old, new = _own_inputs(before, name), _own_inputs(after, name)
    for label in old | new:
        if old.get(label) != new.get(label):
            yield f"{label} went from {old.get(label, 'none')} to {new.get(label, 'none')}"
    if before.setup.digest != after.setup.digest:
        yield "the operator changed the portfolio's members, meters, contracts or terms"


def _cause(tx: Transaction, period: PortfolioPeriod, version: int, name: str) -> str:
    auction = period.auction
    before, after = (next(portfolio_periods(tx, [auction], {auction.id: n})) for n in (version - 1, version))
    if changes := list(_changes(before, after, name)):
        return f"Revised: {'; '.join(shortened(changes))}."
    return "The figures of others in the portfolio were revised."


def explain_account(tx: Transaction, auction: AuctionSummary, account: str) -> ExplainedAccount | str:
    """Explains an account of the ledger, or says why there is nothing to explain."""
    if (period := posted_period(tx, auction.id)) is None:
        return _NOTES["cleared"]
    if account == HOUSE:
        account = auction.auctioneer
    name = period.name_of(account)
    day_ahead, real_time = (find_posted(tx, auction, part, account) for part in ("day_ahead", "real_time"))
    if (figures := account_figures(period).get(name)) is None:
        return f"{account} has no part in this period of the portfolio, so it has no payment."
    corrections = [
        each.model_copy(update={"cause": _cause(tx, period, each.version, name)})
        for each in real_time.corrections
    ]
    explanation = period.setup.mechanism.explain_account(period.setup.terms, period.accounts, name)
    notes = [_NOTES[auction.state]] if auction.state in _NOTES else []
    return ExplainedAccount(explanation, figures.net_sold_mwh, day_ahead, real_time, corrections, notes)
