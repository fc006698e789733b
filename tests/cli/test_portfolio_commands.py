"""A portfolio by its commands alone, with no server."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.cli.test_commands import ROOT, follow

DAY, HOUR = "2026-03-02", "2026-03-02T12:00Z,2026-03-02T13:00Z"


@pytest.fixture
def sh(sh):
    """A shell in which the manual's example has been run."""
    assert follow(sh, (ROOT / "docs" / "operator" / "portfolio.md").read_text()) == 9
    return sh


def balances(sh):
    return {each["account"]: float(each["balance"]) for each in sh.json("ledger balances")}


def test_each_change_to_the_manuals_example_moves_the_money_that_it_should(sh):
    before = balances(sh)
    assert "3 unchanged" in sh("trade push trades.csv --market pool")
    sh("trade cancel 3 --market pool")
    assert [each["cancelled"] for each in sh.json(f"trade list --market pool --day {DAY}")] == [0, 0, 1]
    assert balances(sh)["mill"] == -600
    sh("trade push trades.csv --market pool --version 2")
    assert balances(sh) == before

    sh(f"contract add mill --market pool --side buy --mw 1 --fixed 50 --first-day {DAY}")
    assert [each["member"] for each in sh.json("contract list --market pool")] == ["hill", "mill"]
    assert balances(sh)["mill"] == -160 + 200 - 24 * 50
    sh(f"contract remove mill --market pool --first-day {DAY}")
    sh(f"member remove hill --market pool --first-day {DAY}")
    assert [each["participant"] for each in sh.json("member list --market pool")] == ["coast", "mill"]
    assert balances(sh)["hill"] == 0
    sh(f"member add hill --market pool --first-day {DAY}")
    assert balances(sh) == before

    sh(f"portfolio amend pool --imbalance own --first-day {DAY} --reason Agreed")
    assert balances(sh) == before | {"mill": -340, "market:pool": 312}
    assert "The ledger agrees" in sh("audit")


def test_the_position_and_the_bill(sh):
    Path("forecast.csv").write_text("meter,start,end,MWh\nmill,2026-03-02T13:00Z,2026-03-02T14:00Z,2\n")
    sh("portfolio forecast pool forecast.csv --key-file keys/mill.key")
    own = sh.json(f"portfolio position pool --day {DAY} --key-file keys/mill.key")
    assert [float(each["open"]) for each in own if each["open"]] == [1, -2]
    assert len(sh(f"portfolio position pool --day {DAY} --by-member --csv").splitlines()) == 1 + 24 * 5

    Path("bill.csv").write_text(f"start,end,Imbalance (MWh),Amount (EUR)\n{HOUR},-6,-1200\n")
    status, output = sh.attempt("portfolio reconcile pool bill.csv")
    assert (status, "the bill leaves out the trade 3" in output) == (1, True)
    sh("trade cancel 3 --market pool")
    assert "agrees in 1 period, and differs in 0" in sh(f"portfolio reconcile pool --day {DAY}")


def test_two_members_trade_for_tomorrow(sh):
    start = (datetime.now(UTC) + timedelta(days=1)).replace(hour=9, minute=0, second=0, microsecond=0)
    Path("later.csv").write_text(
        "member,capacity_mw,meter,direction,first_day\n"
        + "".join(f"{name},5,{name},net,{start.date() - timedelta(days=1)}\n" for name in ("ash", "elm"))
    )
    sh("portfolio add now --currency EUR --timezone UTC --period-minutes 60 --members later.csv --keys keys")
    span = f"--side sell --start {start.isoformat()} --end {(start + timedelta(hours=2)).isoformat()}"
    for price in (70, 71):
        sh(f"trade propose elm --market now --mwh 2 --price {price} {span} --key-file keys/ash.key")
    sh("trade decline agreed-1 --key-file keys/elm.key")
    sh("trade accept agreed-2 --key-file keys/elm.key")
    assert [each["state"] for each in sh.json("trade proposals --market now")] == ["declined", "accepted"]
    assert (balances(sh)["ash"], balances(sh)["elm"]) == (142, -142)
    sh("trade annul agreed-2 --reason Mistake")
    assert balances(sh)["ash"] == 0
