import pytest

from tests.processors.settlement.support import spot, trade


@pytest.fixture
def market(desk, tmp_path, monkeypatch):
    monkeypatch.setenv("TWOSETTLE_DATA_DIR", str(tmp_path / "market"))
    spot(desk, metered=("a", "b", "dear"))
    trade(desk)
    for meter, mwh in {"a": 7, "b": 5, "dear": 1}.items():
        desk.read(mwh, meter=meter)
    return desk


def test_set_changes_only_what_is_given_and_add_drops_nothing(sh, market):
    sh("meter set a --capacity-mw 9 --market spot")
    (meter,) = sh.json("meter set a --until 2031-01-01T00:00Z --unset market")
    assert (meter["capacity_mw"], meter["market"], meter["until"][:4]) == (9, None, "2031")
    refusal = sh.attempt("meter add a --participant a")[0]
    assert all(words in refusal for words in ("would lose its", "capacity_mw", "until"))
    assert "no meter" in str(sh.attempt("meter set lost --capacity-mw 9")[0])


def test_the_repairs_show_their_effect_before_they_have_it(sh, market):
    order = "meter reassign dear --participant a --since 2030-01-01T00:00Z --reason 'Sold in December'"
    assert ("dry run" in sh(f"{order} --dry-run"), market.balances()["a"]) == (True, 300)
    assert ("spot-20300110T1200Z" in sh(order), market.balances()["a"]) == (True, 400)
    assert "dear until 2030-01-01" in sh("meter list")
    (price,) = sh.json("price history spot")
    assert (
        "dry run" in sh(f"meter strike {price['id']} --reason Typo --dry-run"),
        market.balances()["a"],
    ) == (True, 400)
    sh(f"meter strike {price['id']} --reason Typo")
    assert market.balances()["a"] == 100
    assert "The ledger agrees" in sh("audit")


def test_the_forecast_record_is_printed(sh, desk, tmp_path):
    desk.wind_market()
    desk.cleared_example()
    command = f"forecast record wind --data-dir {tmp_path / 'market'}"
    assert "No period" in sh(command)
    desk.read(0)
    assert ("pinball loss" in sh(command), sh.json(command)[0]["bias_mwh"]) == (True, 0.875)
