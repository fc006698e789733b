"""One small synthetic file for each kind of fault that real exports have shown, with its right result."""

import json
import shlex
from pathlib import Path

import pytest

from tests.cli.conftest import sh  # noqa: F401
from tests.formats.files import check_advice
from twosettle.cases import load_case
from twosettle.errors import Refusal
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_meters, read_prices

FOLDER = Path(__file__).parent / "faults"
CASES = {case["file"]: case for case in map(json.loads, (FOLDER / "index.jsonl").read_text().splitlines())}
COMMANDS = {"readings": "meter read", "prices": "price read", "grid": "network read"}
READERS = {"readings": read_meters, "prices": read_prices, "bids": read_bids}
FIGURES = {
    "readings": len,
    "total_mwh": lambda rows: round(sum(row["mwh"] for row in rows), 12),
    "total_price": lambda rows: sum(row["price"] for row in rows),
    "first_start": lambda rows: rows[0]["start"],
    "estimated": lambda rows: sum(row["quality"] == "estimated" for row in rows),
    "meter": lambda rows: rows[0]["meter"],
    "cost": lambda rows: rows[0]["cost"],
}


def options_of(case):
    options = ReadOptions()
    for flag in " ".join(["", *case["options"]]).split(" --")[1:]:
        name, _, value = flag.partition(" ")
        options = options.answered({name.replace("-", "_"): value or True})
    return options


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["holds"] in COMMANDS])
def test_a_file_gives_its_right_figures_or_is_refused_with_the_option_that_does(name, sh):  # noqa: F811
    case = CASES[name]
    command = f"{COMMANDS[case['holds']]} {shlex.join([str(FOLDER / name), *case['options']])}"
    if "refused" in case:
        assert case["refused"] in sh.attempt(command)[0]
    if wanted := case.get("want"):
        rows = sh.json(f"{command} {case.get('answer', '')}")
        assert {figure: FIGURES[figure](rows) for figure in wanted} == wanted


@pytest.mark.parametrize(
    "name", [name for name, case in CASES.items() if "refused" in case and case["holds"] in READERS]
)
def test_every_choice_that_a_refusal_offers_works(name):
    def read(options):
        return READERS[CASES[name]["holds"]](FOLDER / name, options)

    with pytest.raises(Refusal) as caught:
        read(options_of(CASES[name]))
    assert CASES[name]["refused"] in str(caught.value)
    check_advice(caught.value, read, options_of(CASES[name]))


def test_nodes_that_are_nearly_alike_are_refused_in_a_case_file():
    with pytest.raises(Refusal, match="'hill' and 'hill ' are nearly alike"):
        load_case(FOLDER / "node_trailing_space.json")


def test_a_total_is_no_bid():
    assert len(read_bids(FOLDER / "bid_total_row.csv", ReadOptions())) == 2


def test_bids_dated_by_day_numbers_are_read_with_the_option():
    first, _ = read_bids(FOLDER / "bid_day_numbers.csv", ReadOptions(timezone="UTC", day_numbers="1900"))
    assert (f"{first.start:%F %R}", f"{first.end:%R}") == ("2024-05-14 10:00", "11:00")


def test_a_dc_lines_least_flow_is_in_the_case_and_cannot_be_in_a_network(sh):  # noqa: F811
    assert (
        "must carry 10 MW" in sh.attempt(f"network read {FOLDER / 'dcline_least_flow.m'} --out grid.json")[0]
    )


def test_a_derated_line_has_its_lower_limit(sh):  # noqa: F811
    sh(f"network read {FOLDER / 'lines_s_max_pu.csv'} --out grid.json")
    assert [line["limit_mw"] for line in json.loads(Path("grid.json").read_text())["lines"]] == [350, 210]
