"""`twosettle replay FOLDER`."""

import json
import re
from pathlib import Path

import pytest

from tests.support.cases import ONE_CASE_A_MECHANISM, load
from tests.support.history import DAYS, WIND_AND_POOL, WIND_AND_POOL_BALANCES, balances_of, hour, write_files


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(name)} = {toml(each)}" for name, each in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def files_of_case(case, market):
    """A case as a day's only auction. In a whole day of two periods, each has twelve hours."""
    terms, bids = dict(case["auction"]), [dict(each) for each in case["bids"]]
    mechanism, hours = terms.pop("mechanism"), 24 // terms.pop("periods", 1)
    spans = [f"{hour(start)},{hour(start + hours)}" for start in range(0, 24, hours)]
    people = [f"{terms['generator']},{terms['generator']},,"] if "generator" in terms else []
    if mechanism == "random-power-exchange":
        terms.setdefault("price_cap", 1_000)
    meters = dict(case["meter"])
    for bid in bids:
        name, most = bid["participant"], bid.pop("capacity_mwh", bid.get("max_mwh"))
        if offers := bid.get("firm") or bid.get("backup"):
            most = meters.setdefault(name, sum(offer["mwh"] for offer in offers))
        people.append(f"{name},{name},{most / 24 if most else ''},{bid.pop('penalty', '')}")

    def rows(name, values):
        return [
            f"{name}{span},{each}"
            for span, each in zip(spans, values if hours < 24 else [values], strict=True)
        ]

    def table(header, by_name):
        return "\n".join(
            [header, *(row for name, values in by_name.items() for row in rows(name, values)), ""]
        )

    rules = f"mechanism = '{mechanism}'\ncurrency = 'EUR'\nterms = {toml(terms)}"
    files = {
        "markets.toml": f"[{market}]\n{rules}\ncalendar = {{{DAYS}, period_minutes = {60 * hours}}}\n",
        "participants.csv": "\n".join(["participant,meter,capacity_mw,penalty", *people]),
        f"bids/{market}/all.json": json.dumps([each | {"start": hour(0)} for each in bids]),
        "readings/day.csv": table("meter,start,end,MWh", {f"{k},": v for k, v in meters.items()}),
    }
    if "real_time_price" in case:
        files[f"prices/{market}/day.csv"] = table("start,end,EUR/MWh", {"": case["real_time_price"]})
    if "called" in case:
        called = {f"{name},": mwh for name, mwh in case["called"].items()}
        files[f"calls/{market}/day.csv"] = table("participant,start,end,MWh", called)
    return files


@pytest.mark.parametrize("name", ONE_CASE_A_MECHANISM)
def test_each_mechanism_pays_what_its_case_says(sh, name):
    case, expected = load(name, "")
    write_files(Path("past"), files_of_case(case, "m"))
    (outcome,) = sh.json("replay past")
    assert outcome["markets"] == {"m": {"settled": 1}}
    paid = balances_of(outcome)
    for participant, answer in expected["participants"].items():
        due = (answer["day_ahead"] or 0) + (answer["real_time"] or 0)
        assert paid.get(participant, 0) == pytest.approx(due, abs=1e-4), participant


def test_an_auction_and_a_portfolio_settle_together_once_and_leave_no_key_or_mandate(sh):
    write_files(Path("past"), WIND_AND_POOL)
    (outcome,) = sh.json("replay past")
    assert outcome["markets"] == {"pool": {"settled": 2}, "wind": {"settled": 2}}
    assert balances_of(outcome) == WIND_AND_POOL_BALANCES
    assert not any(entry["correction"] for entry in sh.json("ledger entries"))
    assert sh.json("replay past")[0]["balances"] == outcome["balances"]
    assert not any(each["in_force"] for each in sh.json("mandate list"))
    assert {each["holder"] for each in sh.json("key list") if not each["revoked_at"]} == {"local-operator"}
    assert "calendar" not in sh("waiting") + str(outcome["warnings"])
    assert "The ledger agrees" in sh("audit")

    write_files(
        Path("past"), {"markets.toml": WIND_AND_POOL["markets.toml"].replace("lot_mwh = 1", "lot_mwh = 2")}
    )
    assert "wind exists with other details" in sh.attempt("replay past")[0]


def test_each_typo_is_named_and_closes_no_gate_and_the_mended_folder_settles(sh):
    def mistyped(name, old, new):
        assert old in WIND_AND_POOL[name]
        write_files(Path("past"), WIND_AND_POOL | {name: WIND_AND_POOL[name].replace(old, new)})
        return sh.attempt("replay past")

    assert "markets.toml: [wind]" in mistyped("markets.toml", "lot_mwh", "lot_mhw")[0]
    assert "markets.toml" in mistyped("markets.toml", "[wind]", "[wind")[0]
    assert "nobody bids in wnid" in mistyped("markets.toml", "[wind]", "[wnid]")[0]
    assert "has no market pool" in mistyped("markets.toml", "[pool]", "[pol]")[0]
    assert "only the past" in mistyped("markets.toml", "last_day = 2025", "last_day = 2125")[0]
    assert "lacks fram" in mistyped("markets.toml", '"farm"', '"fram"')[0]
    assert "no mandate for 'mil'" in mistyped("bids/wind/day.csv", "mill", "mil")[0]
    assert {each["state"] for each in sh.json("auction list --market wind")} == {"open"}
    assert "--unit: it is for one table" in sh.attempt("replay past --unit MW")[0]
    Path("past/day.csv").touch()
    assert "day.csv: its folder does not say what it is" in sh.attempt("replay past")[0]
    Path("past/day.csv").unlink()

    status, output = mistyped("readings/day.csv", "farm", "fram")
    assert (status, "readings/day.csv: waiting" in output, "wind: 2 waiting" in output) == (1, True, True)
    write_files(Path("past"), WIND_AND_POOL)
    assert balances_of(*sh.json("replay past")) == WIND_AND_POOL_BALANCES


def test_no_statement_is_issued_while_a_file_of_trades_waits(sh):
    name, issue = "trades/pool/day.csv", "statement issue --all --month 2025-06"
    write_files(Path("past"), WIND_AND_POOL | {name: WIND_AND_POOL[name].replace("farm", "fram")})
    assert "pool: 2 settled" in sh.attempt("replay past")[1]
    assert f"{name} waits, so the period may lack trades" in sh.attempt(issue)[0]
    assert "farm" in sh(f"{issue} --unsettled --dry-run")
    write_files(Path("past"), WIND_AND_POOL)
    sh(re.search(r"an earlier trades/.*`twosettle (.*)`", sh("replay past"))[1])
    assert {each["participant"]: each["total"] for each in sh.json(issue)}["farm"] == "-140.00"
