"""Whatever the bytes and the options, a reader gives sound rows or a Refusal."""

import json
import os
import re
from datetime import UTC

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats import files, test_bids
from tests.formats.files import price_rows, reading_rows
from tests.formats.profiles.samples import SAMPLES
from tests.formats.standards import test_mscons, test_tenders
from twosettle.errors import Refusal
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_series

TEXTS = [
    "meter,start,end,mwh,quality\na,2025-10-26 01:45,2025-10-26 02:00,1.5,A\n"
    "a,2025-10-26 03:00,2025-10-26 03:15,2,E",
    "Report\nUnit: MW\ntime;a;mwh;price\n26.10.2025 01:00;1,5;1;4\n"
    "26.10.2025 02:00;1.200,5;;5\n26.10.2025 02:00;-;3;6",
    "date,hour ending,mwh,DSTFlag\n11/13/2025,1,5,N\n11/13/2025,2,6,N\n11/13/2025,24,7,Y",
    "Year,Month,Day,Period,mwh\n2020,1,1,1,5\n2020,1,1,24,6",
    "date,from,to,value,unit,tz\n2025-03-30,01:00,02:00,5,kWh,CET\n2025-03-30,23:00,00:00,6,MW,+02:00",
    "date,0:30,1:00,24:00\n2025-03-01,1,2,3",
    "start,resolution,area,price\n2025-03-01T00:00Z,PT15M,x,5\n2025-03-01T00:15+00:00,PT60M,x,$6",
    "participant,start,product,mw,cost,min_mw\na,2025-03-01T00:00Z,up,5,100,\nb,2025-03-01T00:15Z,up,5,100,2",
    '[{"participant": "a", "start": "2025-03-01T00:00Z", "end": "2025-03-01T01:00Z", "value": 1}]',
    files.nem12(files.nem12_channel(minutes=720), files.nem12_day(values="12", flag="V"), "400,1,2,S14,,"),
    files.green_button(files.espi_channel(1, [5], files.tags(uom=72, powerOfTenMultiplier=3))),
    files.generation({1: 4, 3: 8}, "A03"),
    files.price_document(files.price_series({1: 5})),
    files.reserve_document(files.reserve_bid("a", 10, 40, least=2)),
    files.OMIE.decode("latin-1"),
    *(each.content for each in SAMPLES.values() if isinstance(each.content, str) and len(each.content) < 700),
    *(test_mscons.PLAIN, test_tenders.SWISS, test_bids.DAY),
]
ARCHIVES = [
    files.zipped({"a.csv": TEXTS[0]}),
    files.workbook(Data=[row.split(",") for row in TEXTS[0].splitlines()]),
]
ODD = [
    *(
        "",
        " ",
        "0",
        "-1",
        "24",
        "25",
        "60",
        "9999",
        "1970",
        "2199",
        "1e99",
        "9" * 30,
        "9" * 5000,
        "²",
        "٣",
        "nan",
    ),
    *(
        "\n",
        "\r",
        ",",
        ";",
        '"',
        "\x00",
        "\x1b",
        "<",
        "[",
        "Total",
        "start",
        "end",
        "meter",
        "hour",
        "UTC+99",
        "\u017f",
        "İ",
    ),
]
OPTIONS = st.fixed_dictionaries(
    {
        "timezone": st.sampled_from(
            ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "-03:30", None]
        )
    },
    optional={
        "unit": st.just("MWh"),
        "stamps": st.sampled_from(["start", "end", "count"]),
        "interval_minutes": st.sampled_from([1, 15, 60, 46080]),
        **dict.fromkeys(("until_next", "register", "by_node", "allow_truncated"), st.booleans()),
        "repeated_hour": st.just("second"),
    },
) | st.dictionaries(
    st.sampled_from(["column", "time_column", "meter_column", "ignore_column", "where"]),
    st.lists(st.sampled_from(["mwh", "start", "date", "end", "Period", "meter=a", "area=x"]), max_size=2),
    max_size=2,
).map(lambda options: {**options, "timezone": "UTC"})
FUZZ = settings(
    max_examples=int(os.environ.get("TWOSETTLE_FUZZ_EXAMPLES", "250")),
    deadline=None,
    derandomize=True,
    database=None,
)


def check_every_reader(content, options):
    for read in (reading_rows, price_rows, read_bids, lambda *given: read_series(*given, ["mwh"])):
        try:
            rows = read(("upload", content), ReadOptions(**options))
        except Refusal as refusal:
            assert refusal.reason and str(refusal).isprintable() and len(str(refusal)) < 3000
            continue
        # Nothing may go wrong once the first row has been given.
        rows = list(rows)
        assert rows
        for row in rows:
            assert row.end is None or (row.start < row.end and row.start.tzinfo is UTC)
            assert json.dumps(getattr(row, "bid", {}))


@st.composite
def edited_texts(draw):
    pieces = re.findall(r"[\w]+|\W", draw(st.sampled_from(TEXTS)))
    for _ in range(draw(st.integers(0, 3))):
        replacement = st.sampled_from(ODD) | st.sampled_from(pieces) | st.text(max_size=3)
        pieces[draw(st.integers(0, len(pieces) - 1))] = draw(replacement)
    return "".join(pieces).encode(draw(st.sampled_from(["utf-8", "utf-16"])))


@st.composite
def damaged_bytes(draw):
    content = draw(st.sampled_from(ARCHIVES) | st.sampled_from(TEXTS).map(str.encode))
    position = draw(st.integers(0, len(content)))
    return (
        content[:position]
        + draw(st.binary(max_size=4))
        + content[position + draw(st.sampled_from([0, 1, 4, 10**6])) :]
    )


@FUZZ
@given(edited_texts(), OPTIONS)
def test_an_edited_file_is_read_or_refused(content, options):
    check_every_reader(content, options)


@FUZZ
@given(
    damaged_bytes() | st.binary(max_size=60),
    st.sampled_from([None, None, "cp1251", "utf-16", "utf-7", "idna"]),
)
def test_damaged_bytes_are_read_or_refused(content, encoding):
    check_every_reader(content, {"timezone": "UTC", "encoding": encoding})
