"""Small synthetic files in each format, and short ways to read them."""

import io
import re
import zipfile
from collections import namedtuple
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import openpyxl
import pytest

from twosettle.errors import Refusal
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.clock import moment
from twosettle.formats.numbers import decimal_of
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import Question
from twosettle.formats.readers import read_meters, read_prices
from twosettle.formats.series import QUALITIES

Reading = namedtuple("Reading", "meter start end mwh quality")
Price = namedtuple("Price", "start end price node quality")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def steps(first, minutes, count):
    return [utc(first) + timedelta(minutes=minutes * index) for index in range(count)]


def decimals(text):
    return [Decimal(each) for each in text.split()]


def source(content):
    return "farm.csv", content.encode() if isinstance(content, str) else content


def rows_of(series):
    columns = map(moment, series.starts), map(moment, series.ends), map(decimal_of, series.amounts)
    return zip(*columns, (QUALITIES[each] for each in series.qualities), strict=True)


def reading_rows(source, options):
    return [Reading(each.name, *row) for each in read_meters(source, options) for row in rows_of(each)]


def price_rows(source, options, currency=None):
    found = read_prices(source, options, currency)
    return [Price(*row[:3], each.node, row[3]) for each in found for row in rows_of(each)]


def readings(content, **options):
    return reading_rows(source(content), ReadOptions(**options))


def prices(content, **options):
    return price_rows(source(content), ReadOptions(**options))


def bids(content, **options):
    return read_bids(source(content), ReadOptions(**options))


def refusal(read, content, *words, **options):
    """The code of the refusal, whose message must hold each of `words`. Its advice must work, too."""
    with pytest.raises(Refusal) as caught:
        read(content, **options)
    for word in words:
        assert word in str(caught.value)
    check_advice(caught.value, lambda answered: read(content, **answered.given()), ReadOptions(**options))
    return caught.value.code


def check_advice(refused, read, options):
    """Only a question names a flag. Each of its choices is taken, and leads to data or another matter."""
    if not refused.question:
        assert not re.search(r" --[a-z]", refused.reason)
        return
    question = Question.parse(refused.question)
    assert not re.search(r" --[a-z]", question.text)
    for choice in question.choices:
        answered = options.answered(choice.options)
        try:
            read(answered)
        except Refusal as later:
            # A zone is only an example, and may be the one that was refused.
            assert later.question != refused.question or question.takes_text, choice
            assert later.code not in ("unknown_column", "invalid_option") or later.question, (choice, later)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def nem12_day(date="20250301", values=("1.5",) * 48, flag="A"):
    return f"300,{date},{','.join(values)},{flag},,,20250302010000,"


def nem12_channel(suffix="B1", unit="kWh", minutes=30):
    return f"200,NMI0000001,B1Q1,1,{suffix},N1,SERIAL,{unit},{minutes},"


def nem12(*records):
    return "\r\n".join(["100,NEM12,202503020100,FROM,TO", *records, "900", ""])


def _entry(address, content, *related):
    links = "".join(f'<link rel="related" href="{target}"/>' for target in related)
    return f'<entry><link rel="self" href="{address}"/>{links}<content>{content}</content></entry>'


def espi_channel(number, values, kind="<uom>72</uom>", quality=""):
    """Hourly values from 2025-03-01 00:00 UTC."""
    address = f"/UsagePoint/7/MeterReading/{number}"
    block = "".join(
        f"<e:IntervalReading>{quality}<e:timePeriod><e:duration>3600</e:duration>"
        f"<e:start>{1740787200 + 3600 * hour}</e:start></e:timePeriod><e:value>{value}</e:value>"
        "</e:IntervalReading>"
        for hour, value in enumerate(values)
    )
    return (
        _entry(f"{address}/IntervalBlock/1", f"<e:IntervalBlock>{block}</e:IntervalBlock>")
        + _entry(address, "<e:MeterReading/>", f"{address}/IntervalBlock", f"/ReadingType/{number}")
        + _entry(f"/ReadingType/{number}", f"<e:ReadingType>{kind}</e:ReadingType>")
    )


def green_button(*channels):
    point = _entry("/UsagePoint/7", "<e:UsagePoint/>", "/UsagePoint/7/MeterReading")
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f"<feed {spaces}>{point}{''.join(channels)}</feed>"


def tags(**values):
    """A double underscore in a name stands for a dot."""
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items()).replace("__", ".")


def period(points, resolution="PT15M", start="2025-03-01T00:00Z", end="2025-03-01T01:00Z"):
    body = "".join(tags(Point=tags(position=position) + point) for position, point in points.items())
    return tags(Period=tags(timeInterval=tags(start=start, end=end), resolution=resolution) + body)


def generation(points, curve="A01", side="in", process="A16", **times):
    series = tags(
        **{f"{side}BiddingZone_Domain__mRID": "ZONE"},
        quantity_Measure_Unit__name="MAW",
        curveType=curve,
        MktPSRType=tags(psrType="B19"),
    ) + period({position: tags(quantity=mw) for position, mw in points.items()}, **times)
    body = tags(process__processType=process, TimeSeries=series)
    return f'<?xml version="1.0"?>\n<GL_MarketDocument xmlns="urn:example">{body}</GL_MarketDocument>'


def price_series(points, area="NORTH", **times):
    about = tags(
        in_Domain__mRID=area, currency_Unit__name="EUR", price_Measure_Unit__name="MWH", curveType="A03"
    )
    amounts = {position: tags(price__amount=price) for position, price in points.items()}
    return tags(TimeSeries=about + period(amounts, **times))


def price_document(*series):
    return tags(Publication_MarketDocument="".join(series))


def reserve_bid(name, mw, price, direction="A01", least=None, extra="", **times):
    point = tags(quantity__quantity=mw, energy_Price__amount=price)
    point += "" if least is None else tags(minimum_Quantity__quantity=least)
    about = tags(
        mRID=name,
        quantity_Measure_Unit__name="MAW",
        energyPrice_Measure_Unit__name="MWH",
        divisible="A02" if least is None else "A01",
        flowDirection__direction=direction,
    )
    return tags(Bid_TimeSeries=about + extra + period({1: point}, **{"end": "2025-03-01T00:15Z", **times}))


def reserve_document(*offers):
    return tags(ReserveBid_MarketDocument=tags(subject_MarketParticipant__mRID="hydro") + "".join(offers))


OMIE = (
    "OMEL - Mercado de electricidad;;;02/03/2009;Mercado diario - Hora 2;;;;\n\n"
    "Hora;Fecha;Pais;Unidad;Tipo Oferta;Energía Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);\n"
    "2;02/03/2009;MI;;C;1.200,5;9,500;O;\n2;02/03/2009;MI;;V;30,0;0;O;\n2;02/03/2009;MI;;V;30,0;0;C;\n;;;;;;;;\n"
).encode("latin-1")
