"""Headers of several rows, several tables in a file, and dates that stand apart from their rows."""

from decimal import Decimal

import pytest

from tests.formats.files import decimals, prices, readings, refusal, steps, utc, workbook

ROWS = "2025-03-01T00:00Z,1\n2025-03-01T01:00Z,2\n"


def held(found):
    return [(each.meter, each.mwh) for each in found]


@pytest.mark.parametrize(
    ("title", "names"),
    [("Meter: {}", "ab"), ("Meter,{}", "ab"), ("Wind park {}", ["Wind park a", "Wind park b"])],
)
def test_sections_with_one_header_are_told_apart_by_their_titles(title, names):
    content = "\n".join(f"{title.format(name)}\nstart,mwh\n{ROWS}" for name in "ab")
    assert held(readings(content)) == [(name, mwh) for name in names for mwh in (1, 2)]


def test_sections_keep_their_own_units():
    content = f"Unit: MWh\nstart,value\n{ROWS}\nUnit: kWh\nstart,value\n2025-03-01T02:00Z,3000\n"
    assert [each.mwh for each in readings(content)] == [1, 2, 3]


def test_pages_are_one_table():
    content = f"Page 1\nstart,mwh\n{ROWS}Page 2\nstart,mwh\n2025-03-01T02:00Z,3\n"
    assert held(readings(content)) == [("farm", 1), ("farm", 2), ("farm", 3)]


def test_tables_with_different_headers_need_a_choice():
    content = f"start,north (MWh)\n{ROWS}\nstart,south (kWh)\n{ROWS}"
    assert refusal(readings, content, "--section", "line 6") == "ambiguous_section"
    assert readings(content, section=2) == readings(content, column=["south"])
    assert held(readings(content, section=1)) == [("north", 1), ("north", 2)]


def test_a_summary_under_the_table_is_left_out():
    assert len(readings(f"start,mwh\n{ROWS}Min,1\nMax,2\n\nBand,Energy\nDay,2\nNight,1\n")) == 2


def test_a_row_with_a_broken_time_is_still_refused():
    assert refusal(readings, f"start,mwh\n{ROWS}oops,3\n", "line 4") == "not_a_time"


def test_short_rows_are_filled_but_a_cut_last_row_needs_the_option():
    content = "start,a (MWh),b (MWh)\n2025-03-01T00:00Z,1\n2025-03-01T01:00Z,2,3\n"
    assert held(readings(content)) == [("a", 1), ("a", 2), ("b", 3)]
    cut = "start,a (MWh),b (MWh)\n2025-03-01T00:00Z,1,2\n2025-03-01T01:00Z,3,4\n2025-03-01T02:00Z,5"
    assert refusal(readings, cut, "line 4", "--allow-truncated") == "broken_table"
    assert len(readings(cut, allow_truncated=True)) == 4


@pytest.mark.parametrize(
    "slots",
    [
        range(1, 25),
        [f"{hour:02d}-{hour + 1:02d}" for hour in range(24)],
        [f"Hora {hour}" for hour in range(1, 25)],
        [f"{hour}h" for hour in range(24)],
    ],
)
@pytest.mark.parametrize("is_across", [True, False])
def test_a_date_in_the_title_dates_hours_across_or_down(slots, is_across):
    across = f";{';'.join(map(str, slots))}\nPrice;{';'.join(f'{hour},5' for hour in range(24))}"
    down = "Hour;Price\n" + "".join(
        f"{str(slot).strip('Horah ')};{hour},5\n" for hour, slot in enumerate(slots)
    )
    found = prices(
        f"Published: 12.03.2025;Delivery day: 13.03.2025\n{across if is_across else down}", timezone="UTC"
    )
    assert [(each.start, each.price) for each in found] == [
        (start, hour + Decimal("0.5")) for hour, start in enumerate(steps("2025-03-13", 60, 24))
    ]


def test_a_title_with_two_dates_dates_nothing():
    content = "From 13.03.2025 to 14.03.2025\nHour,Price\n0,1\n1,2"
    assert refusal(prices, content, timezone="UTC") == "no_time_column"


def test_each_day_may_have_its_own_section():
    content = "".join(f"Day {day}.03.2025\nfrom,mwh\n00:00,1\n01:00,2\n\n" for day in (13, 14))
    assert [each.start.day for each in readings(content, timezone="UTC")] == [13, 13, 14, 14]


def test_the_names_of_times_may_stand_in_the_upper_row():
    rows = [["Start (UTC)", "End (UTC)", "North", "South"], ["", "", "Price (EUR)", "Price (EUR)"]]
    content = workbook(Data=[*rows, ["2025-03-01 00:00", "2025-03-01 01:00", 4, 5]])
    assert prices(content, column=["South"])[0][:3] == (*steps("2025-03-01", 60, 2), 5)


@pytest.mark.parametrize("step", [1, -1])
def test_an_interleaved_autumn_hour_is_read_in_either_row_order(step):
    rows = zip(["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"], (0, 1, 3, 2, 4, 5), strict=True)
    content = "\n".join(["start,mwh", *[f"2025-10-26 {time},{n}" for time, n in rows][::step]])
    found = readings(content, timezone="Europe/Brussels")
    assert [(each.start, each.mwh) for each in found] == list(
        zip(steps("2025-10-25 23:30", 30, 6), range(6), strict=True)
    )


def test_a_zero_in_the_skipped_hour_still_shows_a_wrong_zone():
    content = "start,mwh\n2025-03-30 01:00,1\n2025-03-30 02:00,{}\n2025-03-30 03:00,2"
    assert [each.mwh for each in readings(content.format("-"), timezone="Europe/Berlin")] == decimals("1 2")
    assert refusal(readings, content.format(0), timezone="Europe/Berlin") == "skipped_hour"


@pytest.mark.parametrize(
    "content",
    ["time;mwh\n45426,4166667;1\n45426,4270833;2", "date,time,mwh\n45426,0.416666667,1\n45426,0.427083333,2"],
)
def test_day_numbers_are_times(content):
    assert refusal(readings, content, "--day-numbers 1900", timezone="UTC") == "not_a_time"
    assert readings(content, timezone="UTC", day_numbers="1900")[0][1:3] == tuple(
        steps("2024-05-14 10:00", 15, 2)
    )
    assert readings(content, timezone="UTC", day_numbers="1904")[0].start == utc("2028-05-15 10:00")


def test_day_numbers_too_coarse_for_their_times_are_refused():
    content = "time,mwh\n45426.42,1\n45426.43,2"
    assert refusal(readings, content, "no whole minute", timezone="UTC", day_numbers="1900") == "not_a_time"


def test_titles_among_the_rows_name_their_meters():
    content = f"start,mwh\nMeter: a\n{ROWS}Meter: b\n{ROWS}"
    assert held(readings(content)) == [(name, mwh) for name in "ab" for mwh in (1, 2)]


@pytest.mark.parametrize("closing", ["FTR,2", "END OF REPORT", '"T","2 rows"'])
def test_a_closing_record_is_no_row(closing):
    rows = "".join(f"D,{row}\n" for row in ROWS.split())
    assert len(readings(f"H,start,mwh\n{rows}{closing}")) == 2


def test_a_header_that_no_row_reaches_may_hide_a_missing_column():
    content = "start,quarter,a (MWh),b (MWh)\n2025-03-01T00:00Z,1,2\n2025-03-01T01:00Z,3,4\n"
    assert refusal(readings, content, "no row reaches", column=["a"]) == "broken_table"


def test_values_side_by_side_get_their_own_times():
    content = "Time A,A (MWh),Time B,B (MWh)\n2025-03-01T00:00Z,1,2025-04-01T00:00Z,5\n"
    content += "2025-03-01T00:15Z,2,2025-04-01T01:00Z,6\n2025-03-01T00:30Z,3,,\n"
    assert refusal(readings, content, "side by side") == "ambiguous_column"
    assert (
        refusal(readings, content, "belongs to", column=["B"], time_column=["Time A"]) == "ambiguous_column"
    )
    assert [each.start for each in readings(content, column=["B"])] == steps("2025-04-01", 60, 2)


def test_a_date_may_stand_only_on_its_days_first_row():
    content = "date,from,mwh\n2025-03-01,22:00,1\n,23:00,2\n2025-03-02,00:00,3\n,01:00,4\n"
    assert [each.start for each in readings(content, timezone="UTC")] == steps("2025-03-01 22:00", 60, 4)
