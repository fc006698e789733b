import csv

import pytest

from examples.day_books import agreement, italian_case, turkish_case
from twosettle.cases import answer, read_case


def test_gmes_days_reach_the_known_welfare_and_nearly_all_its_decisions(real_data):
    folder = real_data / "italy"
    for row in csv.DictReader((folder / "check.csv").read_text().splitlines()):
        found = answer(read_case(italian_case(folder, row["day"])))
        assert (float(found["objective"]), found["gap"]) == pytest.approx(
            (float(row["welfare"]), 0), abs=0.01
        )
        same = agreement(folder, row["day"], found)
        assert same.same_blocks >= int(row["same_as_gme"])
        assert same.same_paradoxical == same.paradoxical


@pytest.mark.parametrize("book", ["r1", "r2", "r3"])
def test_a_turkish_book_ends_within_a_ten_thousandth_of_its_bound_on_a_tenth_of_the_work(real_data, book):
    case = turkish_case(real_data / "turkey" / f"{book}.csv.gz")
    case["auction"]["max_work"] = 100
    assert answer(read_case(case))["gap"] < 1e-4
