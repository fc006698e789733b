import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.studies.backtest.test_command import backtest as by_command
from tests.studies.backtest.test_command import folder, run, write_table, write_wind  # noqa: F401
from twosettle.errors import Refusal
from twosettle.studies.backtest.study import backtest

START, HOUR = datetime(2026, 1, 1, tzinfo=UTC), timedelta(hours=1)
FORECAST = {"kind": "quantiles", "probability": [0.1, 0.9], "mwh": [1, 9], "capacity_mwh": 10}
OUTPUTS = [(n + 0.5) / 4 for n in range(40)]
PERIODS = [
    {"start": START + n * HOUR, "end": START + (n + 1) * HOUR, "forecast": FORECAST, "output_mwh": mwh}
    for n, mwh in enumerate(OUTPUTS)
]


def test_a_seller_gains_from_an_inflated_forecast_at_the_buyers_cost():
    ways = {way["name"]: way for way in backtest(PERIODS, buyers=20, inflate=3).summary["mechanisms"]}
    honest, false = ways["random-power-vcg"], ways["random-power-vcg+inflated"]
    assert false["revenue"] > honest["revenue"]
    assert false["welfare"] < honest["welfare"]
    assert false["buyers_gain"] < honest["buyers_gain"]
    same = {way["name"]: way["revenue"] for way in backtest(PERIODS, inflate=1).summary["mechanisms"]}
    assert same["random-power-vcg+inflated"] == pytest.approx(same["random-power-vcg"])


def test_python_and_the_command_agree():
    write_wind([(1, 9, mwh) for mwh in OUTPUTS])
    result = backtest(PERIODS[::-1], inflate=2)
    assert result.summary == by_command("--quantile", "0.1=low", "--quantile", "0.9=high", "--inflate", "2")
    assert len(result.rows()) == 7 * len(PERIODS)
    assert "+inflated" in Path("backtest.html").read_text()
    with pytest.raises(Refusal, match=r"periods\[0\]\.output: unknown"):
        backtest([PERIODS[0] | {"output": 1}])


def pooled(outputs):
    header = [f"{plant} {column}" for plant in "ab" for column in ("low", "high", "output")]
    write_table("two.csv", header, [(1, 9, first, 1, 9, second) for first, second in outputs])
    columns = (
        "--quantile",
        "0.1={plant} low",
        "--quantile",
        "0.9={plant} high",
        "--output-column",
        "{plant} output",
    )
    flags = (
        "--plant",
        "a=10",
        "--plant",
        "b=10",
        "--unit",
        "MW",
        "--buyers",
        "6",
        "--members",
        "20",
        "--every",
        "4",
    )
    found = json.loads(run("backtest", "two.csv", *columns, *flags, "--json"))
    return {way["name"]: way for way in found["ways"]}, found


def test_pooling_gains_where_errors_offset_and_nothing_where_they_are_the_same():
    chance = random.Random(1)
    outputs = [round(chance.uniform(0, 10), 2) for _ in range(240)]
    ways, found = pooled([(mwh, round(10 - mwh, 2)) for mwh in outputs])
    assert found["periods"] == 30
    assert ways["pooled, vcg"]["welfare"] > 1.05 * ways["alone, vcg"]["welfare"]
    assert ways["alone, vcg"]["auctioneer"] < ways["pooled, vcg"]["auctioneer"] < 0
    ways, _ = pooled([(mwh, mwh) for mwh in outputs])
    for field in ("welfare", "plants"):
        assert ways["pooled, marginal"][field] == pytest.approx(ways["alone, marginal"][field], rel=1e-4)
