import pytest

from twosettle.errors import Refusal
from twosettle.formats.options import ReadOptions
from twosettle.formats.trades import TradeDefaults, trade_items

HEADER = "id,start,end,member,side,mw,price\n"
ROW = "7,2025-03-01T10:00Z,2025-03-01T10:30Z,hill,sell,8,61.5\n"


def read(text, defaults=(), **options):
    given = TradeDefaults.parse({"market": "pool", **dict(defaults)})
    return trade_items(("trades.csv", text.encode()), ReadOptions.parse(options), given, "EUR")


def deals(items, *fields):
    return [
        tuple(item.get(name) for name in fields or ("start", "seller", "buyer", "mwh", "price"))
        for item in items
    ]


def test_an_intraday_export_is_read_by_its_delivery_times():
    text = (
        "Trade ID;Trade time;Product;Delivery start;Delivery end;B/S;Qty (MW);Price;Currency;Status\n"
        "A1;28.03.2025 09:12:44;QH;28.03.2025 11:15;28.03.2025 11:30;B;2,4;-10,05;EUR;Completed\n"
        "A2;28.03.2025 09:40:02;PH;28.03.2025 11:00;28.03.2025 12:00;S;1,5;80,10;EUR;Cancelled\n"
    )
    items = read(text, {"party": "hill", "counterparty": "outside:epex"}, timezone="Europe/Berlin")
    assert deals(items) == [
        ("2025-03-28T10:00:00Z", "hill", "outside:epex", "1.5", "80.1"),
        ("2025-03-28T10:15:00Z", "outside:epex", "hill", "0.6", "-10.05"),
    ]
    assert deals(items, "id", "cancelled") == [("A2", True), ("A1", None)]


def test_with_no_id_a_trade_is_known_by_its_session_sides_and_times():
    text = "session,start,end,seller,buyer,kWh,price (ct/kWh)\n" + "".join(
        f"{session},2025-03-01T10:00Z,2025-03-01T11:00Z,hill,outside:x,500,6.1\n"
        for session in ("DA", "ID", "ID")
    )
    times = "hill>outside:x 20250301T1000Z-20250301T1100Z"
    assert deals(read(text, {"id_prefix": "np/"}), "id", "mwh", "price") == [
        (f"np/{name}", "0.5", "61") for name in (f"DA {times}", f"ID {times}", f"ID {times} #2")
    ]


def test_the_autumn_hour_is_told_apart_only_in_an_unbroken_run():
    def hours(*starts):
        rows = "".join(f"2025-10-26 {hour:02}:00,sell,1,50\n" for hour in starts)
        return read(f"start,side,mwh,price\n{rows}", timezone="Europe/Berlin", interval_minutes=60)

    assert [each["start"][11:13] for each in hours(1, 2, 2, 3)] == ["23", "00", "01", "02"]
    for starts in ((2,), (2, 2), (0, 2, 2, 7)):
        with pytest.raises(Refusal, match="comes twice in autumn"):
            hours(*starts)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + ROW.replace(",8,", ",-8,"), "line 2: a quantity is positive"),
        (HEADER + ROW.replace("sell", "hold"), "'hold' is none of"),
        (
            HEADER + ROW.replace("hill", "") + ROW.replace("7,", "8,"),
            "line 2: the row does not name both sides",
        ),
        (HEADER + ROW.replace("61.5", "") + ROW.replace("7,", "8,"), "needs its quantity and its price"),
        (HEADER + ROW + ROW, "line 3: the id '7' is on an earlier row too: give --ignore-column id"),
        (HEADER.replace("mw", "volume") + ROW, "has no unit"),
        (HEADER.replace("price", "price (DKK/MWh)") + ROW, "the market is in EUR"),
        (HEADER.replace("mw", "kw") + ROW.replace("61.5", "0.0615"), "may be per kWh"),
        (HEADER.replace("side,", "") + ROW.replace("sell,", ""), "lack side, or seller and buyer"),
        (HEADER.replace("end,", "") + ROW.replace("2025-03-01T10:30Z,", ""), "the rows have no end"),
        (HEADER.replace("member", "area") + ROW, "a trade has no field 'area'"),
    ],
)
def test_a_file_that_could_be_misread_is_refused_by_its_cause(text, words):
    assert deals(read(HEADER + ROW)) == [("2025-03-01T10:00:00Z", "hill", "outside:exchange", "4", "61.5")]
    with pytest.raises(Refusal) as caught:
        read(text)
    assert words in str(caught.value)
