"""A portfolio's members, contracts and trades."""

from twosettle.operations import member_trades, members, trades
from twosettle.registry.portfolios import require_portfolio
from twosettle.runtime.transaction import Transaction
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.tasks.task import Setup, Task
from twosettle.web.console.tasks.terms import terms_shape

_MEMBERS = Link("Members of {market}", "/portfolios/{market}/members")
_TRADES = Link("Trades of {market}", "/portfolios/{market}/trades")


def _in_its_zone(tx: Transaction, subject: Data) -> Setup:
    return Setup(zone=require_portfolio(tx, subject["market"]).zone)


def _with_its_terms(tx: Transaction, subject: Data) -> Setup:
    return Setup((terms_shape(require_portfolio(tx, subject["market"]).market.mechanism),))


def _without_market(data: Data) -> Data:
    """A proposal's id says which it is. The market only leads back to its page."""
    return {name: value for name, value in data.items() if name != "market"}


TASKS = {
    "add-member": Task(
        members.add_member,
        "Add a member",
        "Its meters need a direction and a capacity. Past days settle again.",
        _MEMBERS,
        ("market",),
    ),
    "remove-member": Task(
        members.remove_member,
        "Take a member out",
        "From the first day on, or only up to a last day. Its contracts do not count on those days.",
        _MEMBERS,
        ("market", "participant"),
    ),
    "add-contract": Task(
        members.add_contract,
        "Add or change a contract",
        "Give either a power or a share. A contract that exists keeps its terms on its other days.",
        _MEMBERS,
        ("market",),
    ),
    "remove-contract": Task(
        members.remove_contract,
        "End a contract",
        "From the first day on, or only up to a last day.",
        _MEMBERS,
        ("market", "contract"),
    ),
    "amend-portfolio": Task(
        members.amend_periods,
        "Amend a portfolio’s terms",
        "The periods of these days settle again. With no last day, it holds for the days to come too.",
        Link("{market}", "/portfolios/{market}"),
        ("market",),
        _with_its_terms,
    ),
    "cancel-trade": Task(
        trades.cancel_trade,
        "Cancel a trade",
        "Its payments are reversed. Upload a higher version to bring it back.",
        _TRADES,
        ("market", "trade"),
    ),
    "annul-trade": Task(
        member_trades.annul_trade,
        "Annul a trade between members",
        "Its payments are reversed, for good.",
        _TRADES,
        ("market", "trade"),
        order=_without_market,
    ),
}

MEMBER_TASKS = {
    "propose-trade": Task(
        member_trades.propose_trade,
        "Propose a trade",
        "It is for whole periods. The other member may accept it until delivery starts.",
        _TRADES,
        ("market",),
        _in_its_zone,
    ),
    "accept-trade": Task(
        member_trades.accept_trade,
        "Accept a trade",
        "It then binds you both, and is paid at once.",
        _TRADES,
        ("market", "trade"),
        order=_without_market,
    ),
    "decline-trade": Task(
        member_trades.decline_trade,
        "Turn down a proposal",
        "Decline another member’s proposal, or withdraw your own.",
        _TRADES,
        ("market", "trade"),
        order=_without_market,
    ),
}
"""What members do themselves. The operators' list of tasks leaves these out."""
