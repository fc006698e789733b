"""One key for many plants, and commands for many days."""

import csv
from decimal import Decimal
from pathlib import Path

MARCH = "--market wind --day 2024-03-30 --last-day 2024-03-31"


def test_a_back_office_runs_two_days_across_a_change_of_the_clocks(sh):
    for name in ("farm", "mill", "dairy"):
        sh(f"participant add {name} --capacity-mw 5")
    sh("meter add farm --participant farm")
    terms = """--terms '{"generator": "farm", "lot_mwh": 1}' --forecaster farm"""
    sh(f"market add wind --mechanism random-power-vcg --currency EUR {terms}")
    sh("""market set wind --calendar '{"timezone": "Europe/Copenhagen", "last_day": "2024-04-01"}'""")
    sh("auction open wind --day 2024-03-29 --last-day 2024-04-01")
    listed = sh.json(f"auction list {MARCH}")
    assert len(listed) == 24 + 23
    assert (listed[0]["start"], listed[-1]["end"]) == ("2024-03-29T23:00:00Z", "2024-03-31T22:00:00Z")

    assert "office is no agent" in sh.attempt("mandate give office farm")[0]
    Path("office.key").write_text(sh("key issue office --role agent"))
    assert "let office bid, forecast and read for farm, mill" in sh("mandate give office farm mill")
    office = "--key-file office.key"
    rows = "".join(f"farm,{each['start']},1,3\n" for each in listed)
    Path("forecast.csv").write_text(f"plant,start,P10 (MW),P90 (MW)\n{rows}")
    assert "47 accepted" in sh(f"forecast push forecast.csv {office}")
    Path("bids.csv").write_text("mwh,value,shortfall_cost\n1,50,0\n")
    assert "95 accepted" in sh(f"bid push bids.csv --market wind --on-behalf-of mill {office}")
    assert (
        "no mandate for 'dairy'"
        in sh.attempt(f"bid push bids.csv --market wind --on-behalf-of dairy {office}")[0]
    )
    Path("dairy.key").write_text(sh("key issue dairy"))
    sh("bid push bids.csv --market wind --key-file dairy.key")

    assert "either the auctions' ids, or" in sh.attempt("auction close --market wind")[0]
    assert (
        "run forward" in sh.attempt("auction close --market wind --day 2024-03-31 --last-day 2024-03-30")[0]
    )
    assert "no auction on 2023-03-30" in sh.attempt("auction close --market wind --day 2023-03-30")[0]
    assert "close the gate of 24 auctions" in sh("auction close --market wind --day 2024-03-30")
    amended = sh(f"""auction amend {MARCH} --terms '{{"reserve_price": 10}}' --reason Floor""")
    assert "amend 23 auctions" in amended and "no longer open: 24 auctions" in amended
    assert "close the gate of 23 auctions" in sh(f"auction close {MARCH}")
    assert len(sh.json("auction list --market wind --state open")) == 48

    def by_participant(line):
        totals = {}
        for row in csv.DictReader(sh(f"results {MARCH} --csv {line}").splitlines()):
            totals[row["participant"]] = totals.get(row["participant"], 0) + Decimal(row["day_ahead"])
        return totals

    balances = {each["account"]: Decimal(each["balance"]) for each in sh.json("ledger balances")}
    assert by_participant("--all") == balances and balances["farm"] > 0
    assert by_participant(office) == {name: balances[name] for name in ("farm", "mill")}
    assert by_participant("--all --key-file dairy.key") == {"dairy": balances["dairy"]}
    own = sh.json(f"results {MARCH} {office} --participant mill")
    assert own == [
        each for each in sh.json(f"results {MARCH} --all {office}") if each["participant"] == "mill"
    ]
    assert {each["volume"] for each in own} == {None}
    assert f"{balances['farm']:,.2f}" in sh(f"results {MARCH} --all")
    sh(f"mandate end office --all {office}")
    assert [each["in_force"] for each in sh.json("mandate list")] == [False, False]
    assert by_participant(office) == {}
