"""One small synthetic file for each kind of fault that real exports have shown, with its right result."""

import json
from decimal import Decimal
from pathlib import Path

import pytest

from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.formats import ReadOptions, read_bids, read_prices, read_readings
from twosettle.formats.account import listening

FOLDER = Path(__file__).parent / "faults"
CASES = {case["file"]: case for case in map(json.loads, (FOLDER / "index.jsonl").read_text().splitlines())}
READERS = {"readings": read_readings, "prices": read_prices, "bids": read_bids}
# The words of each refusal, the options that it names, and what the file then holds.
REFUSED = {
    "register_totals.csv": ("only rise.*--register", {"register": True}, (22, "0.00385")),
    "gas_rows_as_meter.csv": (
        "'Gas'.*--where 'Type=Elektriciteit'",
        {"where": ["Type=Elektriciteit"]},
        (2, "0.001"),
    ),
    "twin_usage_columns.csv": ("--column, as 'Usage#2'", {"column": ["Usage#2"]}, (8, "0.004")),
    "nem12_no_900.csv": ("--allow-truncated", {"allow_truncated": True}, (48, "0.024")),
}


def read(name, **more):
    options = {}
    for flag in " ".join(["", *CASES[name]["options"]]).split(" --")[1:]:
        option, _, value = flag.partition(" ")
        options[option.replace("-", "_")] = [value] if option.endswith("column") else value or True
    return list(READERS[CASES[name]["holds"]](FOLDER / name, ReadOptions(**options | more)))


FIGURES = {
    "readings": len,
    "bids": len,
    "total_mwh": lambda rows: float(round(sum(row.mwh for row in rows), 12)),
    "total_price": lambda rows: sum(row.price for row in rows),
    "first_start": lambda rows: instant_text(rows[0].start),
    "estimated": lambda rows: sum(row.quality == "estimated" for row in rows),
}


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if isinstance(case["want"], dict)])
def test_a_file_gives_its_right_figures(name):
    rows, wanted = read(name), CASES[name]["want"]
    assert {figure: FIGURES[figure](rows) for figure in wanted} == wanted


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_file_is_refused_with_the_option_that_reads_it(name):
    words, options, (count, mwh) = REFUSED[name]
    with pytest.raises(Refusal) as caught:
        read(name)
    caught.match(words.replace("'", r"\\?'"))
    rows = read(name, **options)
    assert (len(rows), sum(row.mwh for row in rows)) == (count, Decimal(mwh))


def test_part_of_a_day_is_read_as_starts_with_a_warning():
    with listening() as account:
        assert instant_text(read("part_day_ends.csv")[0].start) == "2024-05-14T05:05:00Z"
    assert any("--stamps" in warning for warning in account.warnings)


def test_bids_dated_by_day_numbers_need_the_option():
    with pytest.raises(Refusal, match=r"spreadsheet's day numbers.*--day-numbers"):
        read("bid_day_numbers.csv")
    (first, _) = read("bid_day_numbers.csv", day_numbers="1900")
    assert (instant_text(first.start), instant_text(first.end)) == (
        "2024-05-14T10:00:00Z",
        "2024-05-14T11:00:00Z",
    )
