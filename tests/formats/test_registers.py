import random
from decimal import Decimal
from itertools import accumulate

import pytest

from tests.formats.files import readings, refusal, steps, zipped
from twosettle.formats.account import listening

TIMES = steps("2025-03-01", 15, 400)


def table(values, header="MWh", first=0):
    rows = zip(TIMES[first:], values, strict=False)
    return "\n".join([f"time,{header}", *(f"{time.isoformat()},{value}" for time, value in rows)])


def rises(content, **options):
    found = readings(content, register=True, **options)
    return [(TIMES.index(each.start), TIMES.index(each.end), each.mwh) for each in found]


def draws(count):
    draw = random.Random(1)
    return [draw.randrange(50) for _ in range(count)]


@pytest.mark.parametrize(
    "totals",
    [[91_000, 91_002, 91_003], [*accumulate(draws(96))], [*accumulate(draws(96))] * 3],
    ids=["old meter", "new meter", "reset each day"],
)
def test_running_totals_are_refused_even_where_the_column_is_named(totals):
    assert (
        refusal(readings, table(totals), "--register", "--no-register", column=["MWh"]) == "cumulative_values"
    )
    assert len(readings(table(totals), register=False)) == len(totals)


@pytest.mark.parametrize(
    "values",
    [
        draws(96),
        [0, 0, 1, 3, 7, 12, 20, 31, 40, 44],
        range(100, 196),
        [900] * 50 + [901],
        [7000, 7100, 7150, 7300],
    ],
)
def test_energy_by_interval_is_not_taken_for_them(values):
    assert len(readings(table(values))) == len(values)


def test_each_rise_is_a_reading_in_either_row_order_and_across_files():
    wanted = [(0, 1, 2), (1, 2, 0), (2, 3, Decimal("0.1"))]
    header, *rows = table([10, 12, 12, 12.1]).splitlines()
    assert rises("\n".join([header, *rows[::-1]])) == wanted
    assert rises(zipped({"a.csv": table([10, 12]), "b.csv": table([12, 12.1], first=2)}), meter="x") == wanted


@pytest.mark.parametrize(
    ("totals", "wanted", "word"),
    [
        ([10, 11, "", 15, 16], [(0, 1, 1), (1, 3, 4), (3, 4, 1)], "one long reading"),
        ([500, 501, 0, 2, 3], [(0, 1, 1), (2, 3, 2), (3, 4, 1)], "falls"),
        ([500, 501, 0, 0, 504, 505], [(0, 1, 1), (1, 4, 3), (4, 5, 1)], "one long reading"),
        ([1, 2, 3, 4, 90_000, 90_001], [(0, 1, 1), (1, 2, 1), (2, 3, 1), (4, 5, 1)], "leaps"),
    ],
    ids=["gap", "reset", "dropout", "another meter"],
)
def test_no_energy_is_made_up_or_moved(totals, wanted, word):
    with listening() as account:
        assert rises(table(totals)) == wanted
    assert word in account.warnings[0]


def test_an_estimated_total_makes_both_its_readings_estimates():
    found = readings(table(["1,A", "2,E", "3,A", "4,A"], "MWh,quality"), register=True)
    assert [each.quality for each in found] == ["estimated", "estimated", "actual"]


@pytest.mark.parametrize("content", [table([1, 2, 3], "MW"), table(draws(20))])
def test_what_is_no_register_is_refused_with_the_option(content):
    assert refusal(readings, content, register=True) in ("invalid_option", "no_value_column")


@pytest.mark.parametrize("header", ["Meter reading (kWh)", "Index (kWh)", "1.8.0 (kWh)", "Register (kWh)"])
def test_a_register_that_stands_still_is_known_by_its_header(header):
    content = table([15234.5] * 3, header)
    assert refusal(readings, content, "--register", column=[header]) == "cumulative_values"
    assert rises(content) == [(0, 1, 0), (1, 2, 0)]
    assert len(readings(table([50, 30, 40], header), column=[header])) == 3


def test_or_by_a_title_or_a_column_beside_it():
    assert refusal(readings, "Zählerstände\n" + table([15234.5] * 3)) == "cumulative_values"
    assert refusal(readings, table(["15234.5,Cumulative"] * 3, "MWh,type")) == "cumulative_values"
    assert len(readings(table([15234.5] * 3))) == 3


def test_a_few_small_uneven_rises_are_a_register():
    assert refusal(readings, table([523.1, 523.45, 523.81, 524.3], "kWh")) == "cumulative_values"
