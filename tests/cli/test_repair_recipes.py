import json
import re
import shlex
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_recipes_run_as_written(sh):
    """Each `$ twosettle` line is run, and the lines under it must be in its output, whatever the spacing."""
    text = (DOCS / "operator" / "repairs.md").read_text()
    for name, content in re.findall(r"\$ cat > (\S+) <<'END'\n(.*?)END\n", text, re.DOTALL):
        Path(name).write_text(content)
    steps = re.findall(r"^\$ twosettle (.*)\n((?:[^$`].*\n)*)", text.replace("\\\n", ""), re.MULTILINE)
    assert len(steps) > 20
    for line, shown in steps:
        output = " ".join(sh(line).split())
        assert [each for each in shown.splitlines() if " ".join(each.split()) not in output] == [], (
            line,
            output,
        )


def test_what_add_drops_and_a_void_auction_are_said_on_standard_error(sh, monkeypatch):
    said = []
    monkeypatch.setattr("twosettle.cli.warnings.print", lambda text, file: said.append(text), raising=False)
    sh("participant add farm --credit-limit 5 --node north")
    assert sh.json("participant set farm --unset node")[0]["node"] is None
    assert "would lose its credit_limit" in sh.attempt("participant add farm")[0]
    assert float(sh.json("participant list")[0]["credit_limit"]) == 5
    terms = shlex.quote('{"generator": "farm", "lot_mwh": 1}')
    sh(f"market add wind --mechanism random-power-vcg --currency ERU --terms {terms}")
    opening = "auction open wind --start 2130-01-01T00:00Z --end 2130-01-01T01:00Z"
    sh(f"auction close {sh(opening)}")
    status, output = sh.attempt(opening)
    assert "wind-21300101T0000Z did not open: it is already void" in status and not output
    for words in ("ISO 4217", "nobody may send its forecasts"):
        assert any(words in warning for warning in said)
    assert sh("auction open wind --day 2130-01-01").split()[0] == "wind-21300101T0100Z"


def test_a_whole_day_on_a_stored_grid_takes_a_derating_and_a_standing_bid(sh):
    Path("grid.json").write_text('{"lines": [{"from": "a", "to": "b", "limit_mw": 9}]}')
    terms = f'{{"network": "{sh("grid add grid.json").strip()}", "price_floor": 0, "price_cap": 99}}'
    sh(f"market add days --mechanism uniform-price-day --currency EUR --terms '{terms}'")
    (auction,) = sh("auction open days --day 2030-03-31 --timezone Europe/Paris --period-minutes 30").split()
    sh(f"auction derate {auction} --line a-b --limit-mw 1 --period 45 --period 46 --reason works")
    assert sh.json(f"auction show {auction}")[0]["terms"]["periods"] == 46
    assert "amended at" in sh(f"auction show {auction}")

    sh("participant add mill --node a")
    Path("key").write_text(sh("key issue mill"))
    Path("bid").write_text('{"steps": [{"period": 1, "side": "buy", "mwh": 1, "price": 9}]}')
    place = "standing place days @bid --key-file key"
    assert "whole days" in sh.attempt(f"{place} --hours 8-17")[0]
    assert "mon to sun" in sh.attempt(f"{place} --weekdays monday")[0]
    sh(f"{place} --weekdays fri-mon")
    assert sh.json("standing list --key-file key")[0]["weekdays"] == ["mon", "fri", "sat", "sun"]
    sh("standing withdraw days --key-file key")
    assert sh.json("standing list --key-file key") == []


def test_results_count_fees_and_say_that_a_total_may_still_change(sh):
    sh("participant add farm")
    terms = json.dumps({"generator": "farm", "lot_mwh": 1, "forecast": {"kind": "samples", "mwh": [1]}})
    sh(f"market add wind --mechanism random-power-vcg --currency EUR --fee-fixed 2 --terms '{terms}'")
    auction = sh("auction open wind --start 2130-01-01T00:00Z --end 2130-01-01T01:00Z")
    sh("participant add mill")
    Path("mill.key").write_text(sh("key issue mill"))
    Path("bid.csv").write_text("mwh,value,shortfall_cost\n1,100,0\n")
    sh("bid push bid.csv --market wind --key-file mill.key")
    sh(f"auction close {auction}")
    shown = sh("results --market wind --day 2130-01-01 --key-file mill.key")
    assert "So far, mill pays 2.00 EUR, with fees of 2.00 counted." in shown
