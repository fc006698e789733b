import copy
import json
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from twosettle import mechanisms
from twosettle.cases import answer, answer_text, read_case
from twosettle.cli import build_app

ROOT = Path(__file__).parents[2]
BASES = {
    name: json.loads((ROOT / "examples" / "cases" / f"{name}.json").read_text())
    for name in ("random-power-vcg", "shortfall-penalty")
}
GONE = object()


def changed(edits, base="random-power-vcg"):
    """`edits` maps a dotted path to its new value."""
    data = copy.deepcopy(BASES[base])
    for path, value in edits.items():
        *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
        parent = data
        for step in steps:
            parent = parent[step]
        parent[last] = value
        if value is GONE:
            del parent[last]
    return data


@pytest.fixture
def clear(tmp_path):
    def run(*contents, options=("--json",)):
        paths = [tmp_path / f"case-{number}.json" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            if content is not GONE:
                path.write_text(content if isinstance(content, str) else json.dumps(content))
        arguments = ["clear", *map(str, paths), *options]
        return CliRunner().invoke(build_app("clear"), arguments, catch_exceptions=False)

    return run


UNBOUNDED = {"kind": "weibull", "shape": 2, "scale_mwh": 100}
BAD_CASES = [
    (changed({"auction.forecast.probability.0": 0.9}), "auction.forecast.probability: the probabilities add"),
    (changed({"bids.0.blocks.0.value": float("nan")}), "bids[0].blocks[0].value: "),
    (changed({"bids.0.blocks.0.mwh": -1}), "bids[0].blocks[0].mwh: "),
    (changed({"bids.0.blocks.0.mwh": 0}), "bids[0].blocks[0].mwh: "),
    (changed({"bids.0.blocks.0.mwh": 1.5}), "bids[0].blocks[0].mwh: 1.5 is not a whole number of lots"),
    (changed({"bids.0.blocks.0.mwh": 1.000001}), "bids[0].blocks[0].mwh: 1.000001 is not a whole"),
    (changed({"bids.0.blocks.0.shortfall_cost": -999}), "bids[0].blocks[0].shortfall_cost: the loss"),
    (changed({"bids.0.blocks": []}), "bids[0].blocks: "),
    (changed({"bids.1.participant": "smelter"}), "bids[1].participant: 'smelter' is listed twice"),
    (changed({"bids.1.participant": "farm"}), "bids[1].participant: the generator cannot bid"),
    (changed({"bids.0.blocks.0.all_or_nothing": True}), "bids[0].blocks[0].all_or_nothing: unknown field"),
    (changed({"bids.0": 7}), "bids[0]: "),
    (changed({"metre": {}}), "metre: unknown field"),
    (changed({"auction.lot": 1}), "auction.lot: unknown field"),
    (changed({"auction.lot_mwh": GONE}), "auction.lot_mwh: this field is required"),
    (changed({"auction.lot_mwh": 1e-9}), "auction.lot_mwh: a lot is a whole number of watt-hours"),
    (changed({"auction.lot_mwh": 1e-6, "auction.forecast.mwh.2": 90}), "auction.lot_mwh: the output spans"),
    (changed({"auction.lot_mwh": 1e-6, "auction.forecast": UNBOUNDED}), "bids[2]: with this bid the auction"),
    (
        changed({"auction.lot_mwh": 1e-6, "auction.forecast": UNBOUNDED, "auction.reserve_price": 1}),
        "auction.lot_mwh: the output spans",
    ),
    (changed({"auction.capacity_mwh": 1}), "auction.forecast.mwh: an output of"),
    (
        changed({"auction.capacity_mwh": 1, "auction.forecast.capacity_mwh": 9}),
        "auction.forecast: it reaches",
    ),
    (changed({"auction.forecast": GONE}), "auction.forecast: the generator has given no forecast"),
    (changed({"auction.price_cap": 50}), "bids[0].blocks[0].value: a value of 90 is above the price cap"),
    (changed({"auction.price_cap": 100}), "bids[0].blocks[0].shortfall_cost: a loss of 200 is above"),
    (changed({"auction.price_cap": 5, "auction.reserve_price": 6}), "auction.reserve_price: a reserve price"),
    (changed({"auction.mechanism": "dutch"}), "auction.mechanism: 'dutch' is not one of"),
    (changed({"auction.mechanism": GONE}), "auction.mechanism: this field is required"),
    (changed({"meter": {}}), "meter.farm: the second stage needs this meter"),
    (changed({"meter.frm": 1}), "meter.frm: nobody of this name"),
    (changed({"meter.farm": float("inf")}), "meter.farm: "),
    (changed({"called": {"smelter": 1}}), "called: random-power-vcg makes no calls"),
    (
        changed({"bids.0.value": 500}, "shortfall-penalty"),
        "bids[0].value: the value must be below the penalty",
    ),
    (changed({"bids.0.max_mwh": 1}, "shortfall-penalty"), "bids[0].max_mwh: a limit needs"),
    (
        changed({"bids.0.max_mwh": 1, "auction.lot_mwh": 2}, "shortfall-penalty"),
        "bids[0].max_mwh: 1.0 is not",
    ),
    (changed({"auction.price_cap": 1}, "shortfall-penalty"), "bids[0].penalty: a penalty of"),
    ("[" * 100_000, "the JSON is nested more than"),
    ("[]", "a case is one JSON object"),
    ("", "it is empty"),
    (GONE, "No such file"),
]


@pytest.mark.parametrize(("content", "message"), BAD_CASES, ids=[message for _, message in BAD_CASES])
def test_a_bad_case_is_refused_by_field_and_the_next_file_still_runs(clear, content, message):
    result = clear(content, changed({}))
    assert result.exit_code == 1
    assert f"case-0.json: {message}" in result.stderr
    assert len(result.stderr.splitlines()) == len(result.stdout.splitlines()) == 1


def test_the_worked_examples_in_the_docs_are_right(clear):
    result = clear(*BASES.values())
    assert result.exit_code == 0
    rows = [
        "| "
        + " | ".join([name, *(f"{row[key]:g}" for key in ("award", "delivered", "day_ahead", "real_time"))])
        for line in result.stdout.splitlines()
        for name, row in json.loads(line)["participants"].items()
    ]
    page = (ROOT / "docs" / "mechanisms" / "selling.md").read_text().replace("−", "-")
    assert len(rows) == 6
    assert [row for row in rows if f"{row} |" not in page] == []


def test_without_a_meter_only_the_first_stage_runs():
    for row in answer(read_case(changed({"meter": GONE})))["participants"].values():
        assert row["real_time"] is row["delivered"] is None


def test_a_negative_meter_value_counts_as_no_output():
    assert answer(read_case(changed({"meter.farm": -0.2}))) == answer(read_case(changed({"meter.farm": 0})))


def test_a_real_time_price_that_is_needed_must_be_given(clear):
    data = json.loads((ROOT / "tests" / "cases" / "uniform-price-1.json").read_text())
    del data["real_time_price"]
    assert "real_time_price: the second stage needs this price" in clear(data).stderr


def test_a_large_amount_keeps_every_digit():
    bids = [
        {"participant": name, "side": name, "blocks": [{"mwh": 1001, "price": 900719925.474099}]}
        for name in ("buy", "sell")
    ]
    text = answer_text(answer(read_case({"auction": {"mechanism": "uniform-price"}, "bids": bids})))
    paid = json.loads(text, parse_float=Decimal)["participants"]["sell"]["day_ahead"]
    assert paid == Decimal("900719925.474099") * 1001


def test_the_table_shows_a_name_as_text(clear):
    result = clear(changed({"bids.0.participant": "[red]:smile:[/x]\u009b2J"}), options=())
    assert r"[red]:smile:[/x]\x9b2J" in result.stdout
    assert "day ahead" in result.stdout


def test_every_mechanism_is_listed_with_its_guide():
    app = build_app("mechanisms")
    rows = [
        json.loads(line) for line in CliRunner().invoke(app, ["mechanisms", "--json"]).stdout.splitlines()
    ]
    assert [row["name"] for row in rows] == list(mechanisms.NAMES)
    assert all(row["guarantee"] for row in rows)
    table = CliRunner().invoke(app, ["mechanisms"]).stdout
    assert all(name in table for name in mechanisms.NAMES)


def test_a_small_case_loads_neither_numba_nor_scipy():
    paths = [str(ROOT / "examples" / "cases" / f"{name}.json") for name in BASES]
    command = [sys.executable, "-X", "importtime", "-m", "twosettle", "clear", *paths]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "numpy" in imports
    assert "numba" not in imports
    assert "scipy" not in imports
