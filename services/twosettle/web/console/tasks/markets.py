"""Adding, changing, pausing and retiring markets."""

from twosettle.operations import markets
from twosettle.registry.calendar import Calendar
from twosettle.registry.markets import require_market
from twosettle.runtime.transaction import Transaction
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.forms.shapes import shape_of
from twosettle.web.console.tasks.task import Setup, Task
from twosettle.web.console.tasks.terms import terms_shape

_MARKET = Link("{market}", "/markets/{market}")


def _as_registered(tx: Transaction, subject: Data) -> Setup:
    market = require_market(tx, subject["market"])
    parts = (terms_shape(market.mechanism), shape_of(Calendar).named("calendar", required=False))
    return Setup(parts, market.model_dump(mode="json"))


TASKS = {
    "add-market": Task(
        markets.register_market,
        "Add a market",
        "Its mechanism and currency can never change. Register its generator or auctioneer first.",
        Link("Markets", "/markets"),
        ("mechanism",),
        lambda tx, subject: Setup((terms_shape(subject["mechanism"]),)),
        fixed={"only_new": True},
    ),
    "change-market": Task(
        markets.set_market,
        "Change a market",
        "Auctions that are open already keep their terms and fees.",
        _MARKET,
        ("market",),
        _as_registered,
    ),
    "set-market-state": Task(
        markets.set_market_state,
        "Pause, retire or resume",
        "Open auctions still clear at their gates, unless you cancel them.",
        _MARKET,
        ("market",),
    ),
}
