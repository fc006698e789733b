"""A rerun's winners are checked as a bid is."""

import pytest

from tests.support.market import HOUR, NOON
from twosettle.operations.rerun_plans import draft_rerun, try_rerun
from twosettle.processors.intake.reruns import unfit_winners
from twosettle.registry.auctions import require_auction

BID = {"blocks": [{"mwh": 10, "value": 95, "shortfall_cost": 0}]}


def cleared(desk, reserve_price):
    """The mill pays the reserve price for 10 MWh, if that is below 95."""
    sure = {"kind": "discrete", "mwh": [10], "probability": [1]}
    desk.wind_market("", forecast=sure, price_cap=150, reserve_price=reserve_price)
    desk.join("mill", credit_limit="2000")
    auction = desk.open()
    assert desk.bid("mill", auction, BID)["status"] == "accepted"
    desk.close(auction)
    desk.read(10)
    return auction


def unfit(desk, auction, **terms):
    with desk.platform.store.read() as tx:
        rerun = draft_rerun(tx, require_auction(tx, auction), terms)
    award = try_rerun(rerun)
    with desk.platform.store.read() as tx:
        return {name: each.code for name, each in unfit_winners(tx, rerun.book, award).items()}


def test_a_suspended_bidder_is_named_only_if_it_would_win(desk):
    auction = cleared(desk, 96)
    desk.remote.post("/participants/mill/suspension", {"reason": "Unpaid"})
    assert (unfit(desk, auction, reserve_price=90), unfit(desk, auction, reserve_price=97)) == (
        {"mill": "suspended"},
        {},
    )


def test_a_loser_that_has_since_spent_its_credit_is_named(desk):
    auction = cleared(desk, 96)
    assert unfit(desk, auction, reserve_price=90) == {}
    assert desk.bid("mill", desk.open(NOON + HOUR), BID)["status"] == "accepted"
    assert unfit(desk, auction, reserve_price=90) == {"mill": "credit_limit"}


@pytest.mark.parametrize(("reserve_price", "expected"), [(5, {}), (20, {}), (90, {"mill": "credit_limit"})])
def test_a_winner_is_named_only_if_its_higher_payment_passes_its_limit(desk, reserve_price, expected):
    auction = cleared(desk, 10)
    desk.remote.call("PATCH", "/participants/mill", {"credit_limit": "300"})
    assert unfit(desk, auction, reserve_price=reserve_price) == expected
