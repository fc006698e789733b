import doctest
import json
import subprocess
import sys

import numpy as np
import pandas
import pytest

import twosettle
from examples import research_tour
from tests.conftest import ROOT
from twosettle import mechanisms, models
from twosettle.cases import answer, load_case

EXAMPLES = ROOT / "examples" / "cases"
PATH = EXAMPLES / "random-power-vcg.json"


def with_arrays(value):
    if isinstance(value, dict):
        return {key: with_arrays(item) for key, item in value.items()}
    if isinstance(value, list):
        return np.array([with_arrays(item) for item in value])
    return np.array(value)[()]


@pytest.mark.parametrize("name", mechanisms.NAMES)
def test_arrays_give_the_answer_of_the_file(name):
    path = EXAMPLES / f"{name}.json"
    assert twosettle.clear(with_arrays(json.loads(path.read_text()))) == answer(load_case(path))


def test_models_tables_and_short_floats_stand_for_their_json():
    case = json.loads(PATH.read_text())
    forecast = case["auction"]["forecast"]
    forecast |= {"mwh": pandas.Series(forecast["mwh"]), "probability": np.float32(forecast["probability"])}
    first, second, third = case["bids"]
    rows = np.array(
        [tuple(each.values()) for each in third["blocks"]], [(k, float) for k in third["blocks"][0]]
    )
    case["bids"] = (
        models.RandomPowerBid(participant=first["participant"], blocks=[models.Block(**first["blocks"][0])]),
        second | {"blocks": pandas.DataFrame(second["blocks"])},
        third | {"blocks": rows},
    )
    assert twosettle.clear(case) == twosettle.clear(PATH)


@pytest.mark.parametrize(
    "mwh", [np.array([1, np.nan, 5]), np.ma.array([1, 3, 5], mask=[0, 1, 0]), [1, {3}, 5]]
)
def test_a_gap_in_an_array_is_refused_by_its_place(mwh):
    case = json.loads(PATH.read_text())
    case["auction"]["forecast"]["mwh"] = mwh
    with pytest.raises(twosettle.Refusal) as caught:
        twosettle.clear(case)
    assert caught.value.field == "auction.forecast.mwh[1]"


def test_an_answer_becomes_a_table():
    table = twosettle.to_pandas(twosettle.clear(PATH))
    assert table.loc["electrolyser"].to_dict() == {
        "award": 2,
        "delivered": 0.5,
        "day_ahead": -120,
        "real_time": 150,
    }
    assert table.attrs == {"objective": 205}


def test_every_mechanisms_models_are_exported():
    exported = {getattr(models, name) for name in models.__all__}
    assert {mechanisms.find(name).terms_model for name in mechanisms.NAMES} <= exported
    assert {mechanisms.find(name).bid_model for name in mechanisms.AUCTIONS} <= exported


def test_the_import_loads_nothing_and_clearing_loads_no_store(tmp_path):
    script = f"""
import sys, twosettle
assert not {{"numpy", "pydantic"}} & sys.modules.keys()
twosettle.clear({str(PATH)!r})
assert not {{"sqlalchemy", "fastapi", "pandas", "scipy", "numba"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("page", ["researcher/python.md", "mechanisms/forecasts.md"])
def test_the_examples_in_the_docs_are_right(page):
    failed, tried = doctest.testfile(str(ROOT / "docs" / page), module_relative=False)
    assert tried and not failed


def test_the_tour_draws_the_papers_figures_and_a_backtest(tmp_path):
    figure = research_tour.draw()
    figure.savefig(tmp_path / "tour.png")
    dahlin, dakhil, tang, sessa, backtest = figure.axes
    assert [line.get_ydata()[1] for line in dahlin.lines] == [-0.5, 0.5, 0]
    assert len(dakhil.lines) == 5
    assert [line.get_ydata()[4] for line in tang.lines] == [0, 0]
    assert [bar.get_height() for bar in sessa.patches] == pytest.approx([50_000, 160_000, 50_000, 40_000])
    assert [len(line.get_ydata()) for line in backtest.lines] == [168] * 3
