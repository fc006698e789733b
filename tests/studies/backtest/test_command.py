import csv
import json
import random
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from twosettle.cli import build_app
from twosettle.errors import Refusal

QUANTILES = ("--quantile", "0.1=low", "--quantile", "0.9=high")
COLUMNS = ("--unit", "MW", "--capacity-mw", "10", "--output-column", "output")
BOOK = "participant,mwh,value,shortfall_cost\na,2,80,40\na,2,30,5\nb,3,60,20\nc,4,25,10\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text(BOOK)
    write_wind([(2, 8, 5), (1, 6, 0.5), (4, 9, 9.5), (0, 3, -0.2)])


def write_table(name, header, rows, minutes=60):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    stamps = ((start + timedelta(minutes=minutes * place)).isoformat() for place in range(len(rows)))
    with Path(name).open("w", newline="") as out:
        csv.writer(out).writerows(
            [("start", *header), *((at, *row) for at, row in zip(stamps, rows, strict=True))]
        )


def write_wind(rows):
    write_table("wind.csv", ("low", "high", "output"), rows)


def run(*words):
    result = CliRunner().invoke(build_app(words[0]), list(words), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def backtest(*flags):
    return json.loads(run("backtest", "wind.csv", *COLUMNS, *flags, "--json"))


def periods_csv():
    return list(csv.DictReader(Path("periods.csv").read_text().splitlines()))


def test_the_sellers_revenue_is_its_balance_after_a_replay_of_the_same_history():
    shared = (*QUANTILES, "--bids", "book.csv", "--lot-mwh", "1", "--reserve-price", "28")
    # Exact ties are drawn by the auction's id, so the market takes the backtest's name.
    market = ("--market", "backtest", "--data-dir", "market")
    replayed = json.loads(run("replay", "wind.csv", *COLUMNS, *shared, *market, "--json"))
    (balance,) = (each["balance"] for each in replayed["balances"] if each["account"] == "farm")
    summary = backtest(*shared, "--buyback-price", "500")
    ways = {way["name"]: way for way in summary["mechanisms"]}
    assert ways["random-power-vcg+reserve"]["revenue"] == pytest.approx(float(balance), abs=1e-4)
    for way in ways.values():
        assert way["delivered_mwh"] + way["unsold_mwh"] == pytest.approx(summary["output_mwh"]) == 15
        short_mwh = way["unserved_mwh"] + way["bought_back_mwh"]
        assert way["delivered_mwh"] + short_mwh == pytest.approx(way["sold_mwh"])


def test_changing_later_output_changes_no_earlier_figure():
    chance = random.Random(3)
    points = [round(chance.uniform(1, 9), 2) for _ in range(24 * 8)]
    outputs = [round(point + chance.uniform(-1, 1), 2) for point in points for _ in range(2)]
    write_table("wind.csv", ("point",), [(point,) for point in points])
    found = []
    for later in (outputs[288:], [0] * 96):
        write_table("metered.csv", ("output",), [(mw,) for mw in outputs[:288] + later], minutes=30)
        files = ("--output-file", "metered.csv", "--periods-csv", "periods.csv")
        summary = backtest("--forecast-column", "point", "--buyers", "3", *files)
        assert (summary["periods"], summary["periods_without_forecast"]) == (72, 120)
        found.append(periods_csv())
    real, changed = found
    assert real[: 24 * 5] == changed[: 24 * 5]
    sold = [[row["sold_mwh"] for row in rows] for rows in found]
    # The seventh day's awards predate the change. The eighth day's gate has seen half a day of it.
    assert sold[0][: 48 * 5] == sold[1][: 48 * 5]
    assert sold[0] != sold[1]


def test_a_period_with_an_empty_cell_is_left_out_and_counted():
    write_wind([(2, 8, 5), ("", 6, 1), (4, 9, ""), (1, 3, 11)])
    summary = backtest(*QUANTILES)
    assert [summary[f"periods{each}"] for each in ("", "_without_forecast", "_without_output")] == [2, 1, 1]
    assert "above the capacity" in summary["warnings"][0]


def test_a_bid_for_one_period_counts_only_there():
    Path("book.csv").write_text("participant,start,mwh,value,shortfall_cost\na,2026-01-01T02:00Z,1,80,40\n")
    backtest(*QUANTILES, "--bids", "book.csv", "--periods-csv", "periods.csv")
    assert {row["start"] for row in periods_csv() if float(row["sold_mwh"])} == {"2026-01-01T02:00:00Z"}


def test_the_report_is_one_file_in_which_names_stay_text():
    write_table("<i>.csv", ("low", "high", "<script>"), [(2, 8, 5), (1, 6, 0)])
    table = run("backtest", "<i>.csv", *COLUMNS[:-1], "<script>", *QUANTILES)
    page = Path("backtest.html").read_text("utf-8")
    assert page.count('<svg role="img"') == 5
    assert "&lt;script&gt; in &lt;i&gt;.csv" in page
    assert not re.search(r"<script|src=|href=|url\(|\bnan\b", page)
    assert "buyers are synthetic" in page
    assert "50 synthetic buyers" in table


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--forecast-column"),
        (("--forecast-column", "low"), "needs 100 periods"),
        (("--forecast-column", "output"), "--output-file"),
        (("--forecast-column", "low", "--gate-time", "noon"), "--gate-time"),
        (("--forecast-column", "high", "--capacity-mw", "5"), "the capacity is 5"),
        (("--quantile", "0.1=high", "--quantile", "0.9=low"), "must not fall"),
        ((*QUANTILES, "--capacity-mw", "nan"), "--capacity-mw"),
        ((*QUANTILES, "--buyback-price", "nan"), "--buyback-price"),
        ((*QUANTILES, "--reserve-price", "1000"), "--reserve-price"),
        ((*QUANTILES, "--lot-mwh", "0.000001"), "larger lot"),
        ((*QUANTILES, "--lot-mwh", "0.0000015"), "watt-hours"),
        ((*QUANTILES, "--bids", "book.csv", "--lot-mwh", "2"), "the bid of 'b'"),
        ((*QUANTILES, "--report", "wind.csv"), "overwrite"),
        ((*QUANTILES, "--report", "absent/report.html"), "folder that exists"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flags, cause):
    with pytest.raises(Refusal) as caught:
        backtest(*flags)
    assert cause in str(caught.value)
    assert not Path("backtest.html").exists()
