"""XLS, ODS and Parquet read as the same table in text does."""

import io
from datetime import datetime

import pyarrow
import xlwt
from pyarrow import parquet

from tests.formats.files import readings, refusal, steps, zipped

TIMES = steps("2025-03-01 23:45", 15, 2)
WANTED = readings("start,mwh\n2025-03-01T23:45Z,1.234\n2025-03-02T00:00Z,0.1")


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    body = f'<office:spreadsheet><table:table table:name="Data">{rows}</table:table></office:spreadsheet>'
    content = f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def ods_row(*cells, rows=1, columns=1):
    def cell(value):
        start = f'<table:table-cell table:number-columns-repeated="{columns}" office:value-type='
        if isinstance(value, str):
            return f'{start}"string"><text:p>{value}</text:p></table:table-cell>'
        if isinstance(value, datetime):
            return f'{start}"date" office:date-value="{value:%Y-%m-%dT%H:%M:%S}"/>'
        return f'{start}"float" office:value="{value}"/>' if value else "<table:table-cell/>"

    return (
        f'<table:table-row table:number-rows-repeated="{rows}">{"".join(map(cell, cells))}</table:table-row>'
    )


def parquet_file(**columns):
    buffer = io.BytesIO()
    parquet.write_table(pyarrow.table(columns), buffer)
    return buffer.getvalue()


def test_xls():
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm")
    for row, cells in enumerate([("start", "mwh"), (TIMES[0], 1.234), (TIMES[1], 0.1)], 2):
        sheet.write(row, 1, *((cells[0].replace(tzinfo=None), dated) if row > 2 else cells[:1]))
        sheet.write(row, 2, cells[1])
    book.save(buffer)
    assert readings(buffer.getvalue(), timezone="UTC") == WANTED
    assert refusal(readings, buffer.getvalue()[:700]) in ("archive_too_large", "broken_workbook")


def test_ods_with_the_empty_rows_that_fill_a_sheet():
    rows = (
        ods_row("start", "mwh")
        + ods_row(TIMES[0], 1.234)
        + ods_row(TIMES[1], 0.1)
        + ods_row(None, rows=10**6)
    )
    assert readings(ods(rows), timezone="UTC") == WANTED


def test_parquet_keeps_its_zone_and_its_short_floats():
    times = pyarrow.array(TIMES, pyarrow.timestamp("ns", "Asia/Tokyo"))
    content = parquet_file(
        mwh=pyarrow.array([1.234, 0.1], pyarrow.float32()), meter=["farm"] * 2, __index_level_0__=times
    )
    assert readings(content) == WANTED
    assert refusal(readings, content[:-20]) == "broken_workbook"
    assert refusal(readings, parquet_file(start=times, mwh=[[1], [2]]), "plain cells") == "broken_workbook"


def test_parquet_without_the_extra_names_it(monkeypatch, tmp_path):
    (tmp_path / "pyarrow.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert refusal(readings, b"PAR1", "twosettle[parquet]") == "unknown_format"
