from decimal import Decimal

import pytest

from tests.formats.files import readings, refusal, steps

TIMES = steps("2025-10-26 00:45", 15, 3)


def quantity(value, start="0245?+02", end="0200?+01"):
    return f"QTY+{value}'DTM+163:20251026{start}:303'DTM+164:20251026{end}:303'"


def channel(code, *quantities):
    return f"LIN+1'PIA+5+{code.replace(':', '?:')}:SRW'{''.join(quantities)}"


def message(*channels, place="LOC+172+DE001'"):
    head = (
        "UNA:+,? 'UNB+UNOC:3+1:500+2:500+251027:0100+1++TL'UNH+1+MSCONS:D:04B:UN:2.4c'BGM+7+1+9'UNS+D'NAD+DP'"
    )
    text = f"{head}{place}DTM+163:202510260000?+02:303'{''.join(channels)}"
    segments = text[text.index("UNH") :].count("'") + 1
    return f"{text}UNT+{segments}+1'UNZ+1+1'"


PLAIN = message(channel("1-1:1.29.0", quantity("220:1,5"), quantity("67:2:KWH", "0200?+01", "0215?+01")))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("'", "'\r\n"),
        PLAIN.replace(",", "."),
        PLAIN[9:].replace(",", "."),
        PLAIN.encode("utf-8-sig"),
    ],
)
def test_quantities_are_dated_through_the_repeated_hour_and_a_substitute_is_final(content):
    assert readings(content) == [
        ("DE001-1-1:1.29.0", *TIMES[:2], Decimal("0.0015"), "actual"),
        ("DE001-1-1:1.29.0", *TIMES[1:], Decimal("0.002"), "substitute"),
    ]


def test_only_active_energy_by_interval_is_read():
    others = (
        channel(code, quantity("220:9")) for code in ("1-1:5.29.0", "1-1:1.8.0", "7-20:99.33.17", "1-1:1.6.0")
    )
    content = message(
        *others, channel("1-1:2.29.0", quantity("220:4:KWT")), channel("1-1:1.29.0", quantity("20:0"))
    )
    assert [(each.meter, each.mwh) for each in readings(content)] == [("DE001-1-1:2.29.0", Decimal("0.001"))]


def test_registers_are_read_with_the_option():
    totals = (f"QTY+220:{kwh}'DTM+7:2025102{day}0000?+00:303'" for day, kwh in ((1, 7000), (2, 7010)))
    content = message(channel("1-1:1.8.0", *totals))
    assert refusal(readings, content, "--register") == "no_rows"
    assert readings(content, register=True)[0][1:4] == (*steps("2025-10-21", 1440, 2), Decimal("0.01"))


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (PLAIN[: PLAIN.index("UNT")], "broken_edifact"),
        (PLAIN[: PLAIN.index("UNZ")], "broken_edifact"),
        (PLAIN.replace("NAD+DP'", ""), "broken_edifact"),
        (PLAIN.replace("++TL'", "++TL++++1'"), "unsupported_condition"),
        (PLAIN.replace("MSCONS", "INVOIC"), "broken_edifact"),
        (PLAIN.replace("BGM+7+1+9", "BGM+7+1+1"), "unsupported_condition"),
        (PLAIN.replace("LOC+172+DE001", "LOC+172"), "invalid_name"),
        (PLAIN.replace("220:", "187:"), "unknown_quality"),
        (PLAIN.replace("?+01", "").replace("?+02", ""), "missing_timezone"),
        (message(channel("1-1:1.29.0", "QTY+220:1'")), "missing_field"),
    ],
)
def test_a_doubtful_message_is_refused(content, code):
    assert refusal(readings, content) == code


def test_a_missing_value_gives_no_reading():
    assert readings(PLAIN.replace("QTY+67:2", "QTY+Z30:0")) == readings(PLAIN)[:1]
