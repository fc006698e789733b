"""Dates, zones and clock changes. Files are written from known instants, which reading must give back."""

from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from tests.formats.files import readings, refusal, steps, utc

BRUSSELS = "Europe/Brussels"
CHANGES = [
    *[(BRUSSELS, "2025-10-26"), (BRUSSELS, "2026-03-29"), ("Europe/London", "2025-10-26")],
    *[
        ("America/Chicago", "2025-11-02"),
        ("America/Chicago", "2025-03-09"),
        ("Australia/Sydney", "2025-04-06"),
    ],
    *[("America/Santiago", "2025-04-05"), ("America/Santiago", "2025-09-07")],
]


def spans(found):
    return [(each.start, each.end) for each in found]


def intervals_around(zone, day, minutes):
    """Three local days."""
    first, last = ((utc(day) + timedelta(days=days)).replace(tzinfo=ZoneInfo(zone)) for days in (-1, 2))
    count = int(last.timestamp() - first.timestamp()) // (minutes * 60)
    return list(pairwise(steps(first.astimezone(ZoneInfo("UTC")).isoformat(), minutes, count + 1)))


def _clock(moment):
    return f"{moment:%Y-%m-%d %H:%M}"


# Each writes a row from its local start, its local end, and its end as the start's clock would show it.
STYLES = {
    "start": ("start", lambda start, end, old: _clock(start)),
    "end": ("end", lambda start, end, old: _clock(end)),
    "end on the old clock": ("period ending", lambda start, end, old: _clock(old)),
    "both": ("from,to", lambda start, end, old: f"{_clock(start)},{_clock(end)}"),
    "both, old clock": ("from,to", lambda start, end, old: f"{_clock(start)},{_clock(old)}"),
    "range": ("MTU", lambda start, end, old: f"{_clock(start)} - {_clock(end)}"),
    "date and two times": ("date,from,to", lambda start, end, old: f"{start:%Y-%m-%d,%H:%M},{old:%H:%M}"),
    "offset": ("time", lambda start, end, old: start.isoformat()),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_every_interval_of_a_clock_change_is_read_once_in_either_row_order(zone, day, minutes, style):
    header, write = STYLES[style]
    intervals, rows = intervals_around(zone, day, minutes), []
    for number, interval in enumerate(intervals):
        start, end = (moment.astimezone(ZoneInfo(zone)) for moment in interval)
        rows.append(f"{write(start, end, start + timedelta(minutes=minutes))},{number}")
    for ordered in (rows, rows[::-1]):
        found = readings("\n".join([f"{header},mwh", *ordered]), timezone=zone)
        assert spans(found) == intervals
        assert [each.mwh for each in found] == list(range(len(rows)))


@pytest.mark.parametrize(("day", "count"), [("2025-10-26", 100), ("2026-03-29", 92)])
def test_brussels_has_100_and_92_quarter_hours(day, count):
    content = "date,period,mwh\n" + "".join(f"{day},{period},1\n" for period in range(1, count + 1))
    assert spans(readings(content, timezone=BRUSSELS)) == intervals_around(BRUSSELS, day, 15)[96:-96]


@pytest.mark.parametrize(
    ("zone", "day", "header", "hours"),
    [
        ("America/Chicago", "2025-11-02", "Hour Ending", [1, 2, *range(2, 25)]),
        ("America/Chicago", "2025-03-09", "HOUR_ENDING", [1, 2, *range(4, 25)]),
        ("America/Chicago", "2025-03-09", "HE", [1, *range(3, 25)]),
        (
            "America/Chicago",
            "2025-11-02",
            "hour ending",
            [f"{hour:02d}:00" for hour in [1, 2, *range(2, 25)]],
        ),
        (BRUSSELS, "2025-10-26", "hour", range(1, 26)),
        (BRUSSELS, "2026-03-29", "hour", range(1, 24)),
        (BRUSSELS, "2025-10-26", "hour", [0, 1, 2, *range(2, 24)]),
    ],
)
def test_numbered_hours_follow_the_day(zone, day, header, hours):
    content = f"date,{header},mwh\n" + "".join(f"{day},{hour},{n}\n" for n, hour in enumerate(hours))
    found = readings(content, timezone=zone)
    assert spans(found) == intervals_around(zone, day, 60)[24:-24]
    assert [each.mwh for each in found] == list(range(len(hours)))


def test_hour_ending_25_needs_the_option():
    content = "date,hour ending,mwh\n" + "".join(f"2025-10-26,{hour},1\n" for hour in range(1, 26))
    assert refusal(readings, content, "--stamps count", timezone=BRUSSELS) == "ambiguous_hour"
    assert len(readings(content, timezone=BRUSSELS, stamps="count")) == 25


def test_quarters_of_a_numbered_hour():
    content = "DeliveryDate,DeliveryHour,DeliveryInterval,MW\n" + "".join(
        f"03/13/2025,24,{quarter},4\n" for quarter in (1, 2, 3, 4)
    )
    assert spans(readings(content, timezone="UTC")) == list(pairwise(steps("2025-03-13 23:00", 15, 5)))


@pytest.mark.parametrize(
    ("header", "marks"), [("DSTFlag", "Y N N N"), ("DST", "0 1 0 1"), ("tz", "CET CEST CET CEST")]
)
def test_a_flag_settles_the_repeated_hour_in_any_row_order(header, marks):
    rows = zip(("02", "01", "03", "02"), marks.split(), (2, 0, 3, 1), strict=True)
    content = f"start,{header},mwh\n" + "".join(f"2025-10-26 {a}:00,{b},{c}\n" for a, b, c in rows)
    found = readings(content, timezone=BRUSSELS)
    assert [(each.start, each.mwh) for each in found] == list(
        zip(steps("2025-10-25 23:00", 60, 4), range(4), strict=True)
    )


@pytest.mark.parametrize(
    "times",
    ["01:00 02:00 03:00", "03:00 02:00 01:00 02:00 04:00", "01:30 02:00 02:00 02:15 02:30 02:30 03:00"],
)
def test_a_repeated_hour_that_order_cannot_settle_is_refused(times):
    content = "start,mwh\n" + "".join(f"2025-10-26 {time},{n}\n" for n, time in enumerate(times.split()))
    assert (
        refusal(readings, content, "line 3", "02:00", "--repeated-hour", timezone=BRUSSELS)
        == "ambiguous_hour"
    )


def test_the_option_says_which_hour_a_lone_one_is():
    content = "start,end,mwh\n2025-10-26 02:00,2025-10-26 02:15,1"
    found = [readings(content, timezone=BRUSSELS, repeated_hour=which)[0] for which in ("first", "second")]
    assert spans(found) == [tuple(steps(f"2025-10-26 0{hour}:00", 15, 2)) for hour in (0, 1)]


def test_a_time_that_the_clocks_skip_is_refused():
    content = "start,mwh\n2026-03-29 01:00,1\n2026-03-29 02:00,1"
    assert refusal(readings, content, "line 3", "--timezone", timezone=BRUSSELS) == "skipped_hour"
    assert readings(content, timezone="+01:00")[1].start == utc("2026-03-29 01:00")


@pytest.mark.parametrize("header", ["start", "Time (GMT/BST)", "Local time (UTC+1/+2)"])
def test_local_time_needs_a_zone(header):
    assert (
        refusal(readings, f"{header},mwh\n2025-03-01 00:00,1", "line 2", "--timezone") == "missing_timezone"
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *[("start", "13/03/2025 14:00"), ("start", "3/13/2025 2:00 PM"), ("start", "13.03.25 14:00")],
        *[
            ("start", "13-Mar-2025 14:00"),
            ("start", '"March 13, 2025 14:00"'),
            ("start", "2025/03/13 14:00:00"),
        ],
        *[("start", "202503131400"), ("start", "20250313T130000Z"), ("timestamp", "1741870800")],
        *[
            ("start", "2025-03-13T18:30:00.000+0530"),
            ("start", "2025-03-13 13:59:59.999"),
            ("Zeit", "2025-03-13 14:00 CET"),
        ],
        *[
            ("Time (UTC)", "2025-03-13 13:00"),
            ("Time (UTC+2)", "2025-03-13 15:00"),
            ("end", "2025-03-13 15:00"),
        ],
        ("start_local,end_gmt", "2025-03-13 14:00,2025-03-13 14:00"),
        ("start_utc,end_local", "2025-03-13 13:00,2025-03-13 15:00"),
        ("end", "2025-03-13 14:59:59"),
        ("end", "2025-03-13 14:59"),
        ("start,end", "2025-03-13 14:00:01,2025-03-13 15:00:00"),
        ("start,end", "2025-03-13 14:01,2025-03-13 15:00"),
        ("Interval,GMTIntervalEnd", "2025-03-13 15:00,2025-03-13 14:00"),
        ("time", "20250313:1400"),
        ("time", "2025-03-13 Kl. 14-15"),
        ("time", "13.03.2025 14:00-15:00"),
        ("time", "2025-03-13 08:00-05:00"),
        ("time", "2025031314"),
        ("HourDK,HourUTC", "2025-03-13 14:00,2025-03-13 13:00"),
        ("updated,start", "2025-04-01 09:00,2025-03-13 14:00"),
        ("start,end", "2025-03-13 14:00,2025-03-13 14:59"),
        ("date,time", "2025-03-13 00:00:00,14:00"),
        ("date,time", "20250313,14:00-15:00"),
        ("Year,Month,Day,Hour,Minute", "2025,3,13,14,0"),
        ("Settlement Date,Settlement Period", "2025-03-13,15"),
        ("Settlement Date,Time", "2025-03-13,14:00"),
    ],
)
def test_each_way_of_writing_a_time_means_the_same(header, cells):
    order = "day-first" if cells.startswith("13") else None
    found = readings(f"{header},mwh\n{cells},1", timezone=BRUSSELS, interval_minutes=60, date_order=order)
    assert spans(found) == [(utc("2025-03-13 13:00"), utc("2025-03-13 14:00"))]


def test_a_date_that_reads_two_ways_needs_the_option_or_another_row():
    content = "start,minutes,mwh\n01/02/2025 00:00,60,1\n"
    assert (
        refusal(readings, content, "line 2", "01/02/2025", "--date-order", timezone="UTC") == "ambiguous_date"
    )
    assert readings(content, timezone="UTC", date_order="month-first")[0].start == utc("2025-01-02")
    assert readings(content + "13/02/2025 00:00,60,1", timezone="UTC")[0].start == utc("2025-02-01")
    mixed = content + "13/02/2025 00:00,60,1\n02/14/2025 00:00,60,1"
    assert refusal(readings, mixed, "line 4", timezone="UTC") == "not_a_time"


@pytest.mark.parametrize(
    "content",
    [
        "end,mwh\n2025-03-01 23:55,1\n2025-03-02 00:00,2",
        "SETTLEMENTDATE,mwh\n2025/03/01 23:55:00,1\n2025/03/02 00:00:00,2",
        "date,time,mwh\n2025-03-01,23:55,1\n2025-03-01,24:00,2",
        "date,end time,mwh\n2025-03-01,23:50,0\n2025-03-01,23:55,1\n2025-03-01,00:00,2",
        "date,end time,mwh\n2025-03-01,00:00,2\n2025-03-01,23:55,1\n2025-03-01,23:50,0",
        "start,end,mwh\n2025-03-01 23:55,2025-03-02 00:00,2",
    ],
)
def test_a_reading_that_ends_at_midnight_belongs_to_the_day_before(content):
    last = readings(content, timezone="UTC")[-1]
    assert (last.start, last.end, last.mwh) == (utc("2025-03-01 23:55"), utc("2025-03-02"), 2)


def test_a_lone_reading_from_midnight_keeps_its_start():
    assert spans(readings("start,end,mwh\n2025-03-01 00:00,2025-03-01 00:15,1", timezone="UTC")) == [
        tuple(steps("2025-03-01", 15, 2))
    ]


def rows_at(times, header="time,MW"):
    return header + "".join(f"\n{time.isoformat()},4" for time in times)


def test_plain_times_that_look_like_ends_need_the_option():
    content = rows_at(steps("2025-03-01 00:15", 15, 96))
    assert refusal(readings, content, "line 2", "--stamps end") == "ambiguous_stamps"
    assert readings(content, stamps="end")[0].start == utc("2025-03-01")


def test_plain_times_are_starts_only_in_an_ordinary_file_or_from_midnight():
    assert readings(rows_at(steps("2025-03-01 10:00", 15, 2)))[0].start == utc("2025-03-01 10:00")
    wide = "time,a (MW),b (MW)\n2025-03-01T{0}:00Z,1,2\n2025-03-01T{0}:15Z,1,2"
    assert refusal(readings, wide.format("10")) == "ambiguous_stamps"
    assert readings(wide.format("00"))[0].start == utc("2025-03-01")


def test_times_that_are_off_the_clock_are_rounded_or_kept_as_the_user_says():
    times = steps("2025-03-01 10:00", 5, 3)
    content = rows_at(time + timedelta(seconds=late) for time, late in zip(times, (7, 9, -2), strict=True))
    assert refusal(readings, content, "--off-clock round") == "invalid_interval"
    assert [each.start for each in readings(content, off_clock="round")] == times
    assert readings(content, off_clock="keep", until_next=True)[0].start.second == 7


@pytest.mark.parametrize("first", ["2025-03-01", "2030-03-18", "2034-02-20", "2036-07-19"])
@pytest.mark.parametrize("zeros", ["", "000"])
def test_unix_times_are_read_in_any_year(first, zeros):
    times = steps(first, 15, 4)
    content = "timestamp,mwh" + "".join(f"\n{int(time.timestamp())}{zeros},1" for time in times)
    assert [each.start for each in readings(content)] == times


@pytest.mark.parametrize("last", [0, 1])
def test_dates_alone_end_where_the_next_row_starts(last):
    content = "from,to,mwh" + "".join(f"\n2025-03-0{day},2025-03-0{day + 1 + last},1" for day in (1, 3))
    assert spans(readings(content, timezone="UTC")) == list(pairwise(steps("2025-03-01", 2880, 3)))


def test_two_times_that_follow_one_another_are_a_start_and_an_end_in_any_language():
    intervals = list(pairwise(steps("2025-03-01 10:00", 15, 5)))
    content = "Algus,Lõpp,mwh" + "".join(f"\n{start},{end},1" for start, end in intervals)
    assert spans(readings(content)) == intervals


def test_missing_rows_leave_a_gap_and_do_not_stretch_a_reading():
    times = steps("2025-03-01", 15, 12)
    found = readings(rows_at(times[:3] + times[7:]))
    assert {(each.end - each.start, each.mwh) for each in found} == {(timedelta(minutes=15), 1)}


def test_a_change_of_spacing_needs_the_option():
    content = rows_at(steps("2025-03-01", 60, 3) + steps("2025-03-01 03:00", 15, 8))
    assert refusal(readings, content, "line 2", "--until-next") == "ambiguous_interval"
    assert [each.mwh for each in readings(content, until_next=True)] == [4] * 3 + [1] * 8


@pytest.mark.parametrize(
    "times", [steps("2025-03-01", 15, 1), steps("2025-03-01", 45, 2), steps("2025-03-01", 120, 3)]
)
def test_rows_that_do_not_show_their_length_need_the_option(times):
    assert refusal(readings, rows_at(times), "--interval-minutes") == "ambiguous_interval"
    assert readings(rows_at(times), interval_minutes=15)[0].mwh == 1


def test_an_hourly_column_among_quarter_hours_is_not_read_as_quarter_hours():
    rows = (f"{time.isoformat()},4,{'' if time.minute else 4}" for time in steps("2025-03-01", 15, 12))
    content = "\n".join(["time,a (MW),b (MW)", *rows])
    assert refusal(readings, content, "'b (MW)'", "--interval-minutes") == "ambiguous_interval"
    assert [each.mwh for each in readings(content, column=["b"], interval_minutes=60)] == [4] * 3


def test_hourly_and_quarter_hourly_readings_with_one_start_stay_apart():
    content = "start,resolution,MW\n2025-03-01T00:00Z,PT60M,4\n2025-03-01T00:00Z,PT15M,4"
    assert [(each.end.minute, each.mwh) for each in readings(content)] == [(15, 1), (0, 4)]
    assert [each.mwh for each in readings(content, interval_minutes=60)] == [4]


def test_a_row_a_day_lasts_the_local_day():
    content = "date,MW\n2025-10-25,1\n2025-10-26,1\n2025-10-27,1"
    assert [each.mwh for each in readings(content, timezone=BRUSSELS)] == [24, 25, 24]


@pytest.mark.parametrize(
    "slots", [[f"{hour}:00" for hour in range(24)], [f"HE{hour}" for hour in range(1, 25)]]
)
def test_a_column_an_hour_is_turned_into_rows(slots):
    content = f"meter,date,{','.join(slots)},Total\nfarm,2025-03-01,{','.join(map(str, range(24)))},276"
    found = readings(content, timezone="UTC", unit="MWh")
    assert [(each.start, each.mwh) for each in found] == list(
        zip(steps("2025-03-01", 60, 24), range(24), strict=True)
    )


@pytest.mark.parametrize(
    ("header", "cells", "code"),
    [
        ("start,end", "2025-03-01 01:00,2025-03-01 00:30", "invalid_interval"),
        ("start,end", "2025-02-30 01:00,2025-03-01 00:30", "not_a_time"),
        ("time a,time b", "2025-03-01 01:00,2025-03-01 02:00", "ambiguous_column"),
        ("date,hour", "2025-03-01,5", "ambiguous_stamps"),
        ("date,period", "2025-03-01,5", "ambiguous_interval"),
    ],
)
def test_doubtful_times_are_refused(header, cells, code):
    assert refusal(readings, f"{header},mwh\n{cells},1", timezone=BRUSSELS) == code
