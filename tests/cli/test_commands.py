import re
from decimal import Decimal
from pathlib import Path

import pytest

from twosettle import cli

ROOT = Path(__file__).parents[2]
HISTORY = """\
time,low,middle,high,measured
2025-06-01T00:00+02:00,4,8,12,7.5
2025-06-01T00:15+02:00,8,8,12,-0.2
2025-06-01T00:30+02:00,4,8,12,
2025-06-01T00:45+02:00,,,,9
"""
REPLAY = (
    "replay history.csv --unit MW --quantile 0.1=low --quantile 0.5=middle --quantile 0.9=high"
    " --output-column measured --capacity-mw 16"
)


@pytest.mark.parametrize("command", ["", *cli.COMMANDS])
def test_each_command_has_help(sh, command):
    assert "Usage" in sh(f"{command} --help")


def test_the_demo_runs_twice_alike_and_the_queries_that_it_suggests_work(sh):
    output = sh("demo")
    assert sh("demo") == output
    assert "Trial balance: 0.000000 EUR" in output
    suggested = re.findall(r"twosettle ((?:ledger|explain) .*)", output)
    assert len(suggested) == 3
    assert all("buyer-1" in sh(line) for line in suggested)
    assert "The ledger agrees" in sh("audit --data-dir twosettle-demo")
    assert "Sound" in sh("ledger verify --data-dir twosettle-demo")


def test_the_demo_of_a_portfolio_runs_twice_alike_and_beside_the_other(sh):
    sh("demo")
    output = sh("demo --mechanism portfolio")
    assert sh("demo --mechanism portfolio") == output
    assert re.search(r"18:00 +17.90 +2.00 +9.09 +-6.81 ", output)
    suggested = re.findall(r"twosettle ((?:ledger|explain|portfolio|trade) .*)", output)
    assert len(suggested) == 4
    assert all(re.search("cliff-wind|sawmill", sh(line)) for line in suggested)
    assert "The ledger agrees" in sh("audit --data-dir twosettle-demo")
    assert "no live instructions" in sh.attempt("demo --mechanism portfolio --live")[0]


def follow(sh, text):
    """Each `$ twosettle` line is run, and the lines under it must be in its output."""
    for name, content in re.findall(r"\$ cat > (\S+) <<'END'\n(.*?)END\n", text, re.DOTALL):
        Path(name).write_text(content)
    steps = re.findall(r"^\$ twosettle (.*)\n((?:[^$`].*\n|\n)*)", text.replace("\\\n", ""), re.MULTILINE)
    for line, shown in steps:
        command, _, target = line.partition(" > ")
        output = sh(command)
        if target:
            Path(target).write_text(output)
        assert [each for each in shown.splitlines() if each not in output] == [], output
    return len(steps)


def test_the_tutorial_runs_as_written(sh):
    assert follow(sh, (ROOT / "docs" / "operator" / "first-market.md").read_text()) > 15


def test_the_traders_guide_runs_as_written_in_the_tutorials_market(sh):
    tutorial = (ROOT / "docs" / "operator" / "first-market.md").read_text().replace("mill", "bakery")
    opening, closing = tutorial.partition("## Correct")[0].split("$ twosettle bid push bakery.csv", 1)
    guide = re.sub(
        r"(?m)^\$ twosettle .*",
        r"\g<0> --key-file bakery.key",
        (ROOT / "docs" / "trader" / "guide.md").read_text(),
    )
    bidding, reading = guide.split("## Read a result")
    closing = closing.partition("\n")[2].partition("$ twosettle auction show")[0]
    assert [follow(sh, text) for text in (opening, bidding, closing, reading)][1::2] == [1, 1]


def test_replay_leaves_an_empty_cell_missing_and_keeps_a_negative_reading(sh):
    Path("history.csv").write_text(HISTORY)
    Path("book.csv").write_text(
        "participant,mwh,value,shortfall_cost\nmill,1,90,50\nmill,2,40,0\ndairy,2,60,10\n"
    )
    (outcome,) = sh.json(f"{REPLAY} --bids book.csv")
    assert outcome["auctions"] == {"settled": 2, "waiting": 1, "void": 1}
    assert Decimal(outcome["metered_mwh"]) == Decimal("16.3") / 4
    assert {each["account"] for each in outcome["balances"]} == {"farm", "mill", "dairy"}
    assert sh.json(f"{REPLAY} --bids book.csv") == [outcome]
    assert "meter replay:farm: no reading" in sh("waiting")


def test_two_days_of_belgian_offshore_wind_settle(sh, real_data):
    lines = (real_data / "elia-wind" / "2018-01.csv").read_text().splitlines()
    rows = [line for line in lines if re.match(r"(17|18)-01-2018.*,Offshore,", line)]
    Path("elia.csv").write_text("\n".join([lines[0], *rows]))
    levels = {0.1: "P10", 0.5: "forecast", 0.9: "P90"}
    quantiles = " ".join(f"--quantile '{level}=Day Ahead 11AM {name}'" for level, name in levels.items())
    (outcome,) = sh.json(
        f"replay elia.csv --timezone Europe/Brussels --unit MW {quantiles}"
        " --capacity-column 'Monitored capacity' --output-column 'Measured & Upscaled'"
    )
    assert outcome["auctions"] == {"settled": 192}
    assert Decimal(outcome["metered_mwh"]) == sum(Decimal(row.split(",")[5]) for row in rows) / 4
    assert outcome["trial_balance"][0]["difference"] == "0.000000"


def test_a_refused_push_says_why_and_works_once_the_cause_is_mended(sh):
    Path("m.csv").write_text("start,end,meter,kWh\n2025-06-01T00:00Z,2025-06-01T01:00Z,[bold]x,5\n")
    sh("participant add farm")
    status, output = sh.attempt("meter push m.csv")
    assert (status, "'[bold]x' is not a registered meter" in output) == (1, True)
    sh("meter add [bold]x --participant farm")
    assert [sh.json("meter push m.csv")[0]["counts"] for _ in range(2)] == [{"accepted": 1}, {"unchanged": 1}]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("ledger balances", "there is no market in twosettle-data"),
        ("ledger balances --url nonsense", "cannot reach"),
        ("market add m --mechanism dutch --currency EUR", "mechanism: 'dutch' is not one of"),
        ("market add m --mechanism reserve --currency EUR --terms {", "--terms: it is not JSON"),
        ("participant add 'a b'", "id: write an id such as old-mill"),
        (REPLAY, "history.csv"),
    ],
)
def test_a_mistake_is_one_line_that_names_its_cause(sh, line, cause):
    message, _ = sh.attempt(line)
    assert cause in message and "\n" not in message


def test_a_folder_is_never_passed_over_for_a_database_in_the_environment(sh, monkeypatch):
    monkeypatch.setenv("TWOSETTLE_DATABASE_URL", "sqlite:///real.db")
    assert "two stores" in sh.attempt("demo --data-dir trial")[0]
    assert not Path("real.db").exists()
