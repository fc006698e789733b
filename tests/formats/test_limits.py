"""A small file that unpacks to more than its kind can hold is refused while it is read, in little memory."""

import gzip
import io
import json
import sys
import zipfile

import pyarrow
import pytest
import xlwt
from pyarrow import parquet

from tests.formats.files import workbook, zipped
from tests.formats.tables.test_workbooks import ods, ods_row
from tests.support.commands import run

MOST_MEGABYTES = 200
SCRIPT = """
import json, resource, sys
from pathlib import Path
from twosettle.errors import Refusal
from twosettle.formats.options import ReadOptions
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.readers import read_meters
from twosettle.formats.readers import read_prices
from twosettle.formats.readers import read_series
from twosettle.formats import sources
from twosettle.registry.spreadsheet import SheetOptions, read_entries

def peak_kilobytes():
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])

readers = [
    lambda path: read_meters(path, ReadOptions()),
    lambda path: read_prices(path, ReadOptions()),
    lambda path: read_bids(path, ReadOptions(), limit=sources.BIDS),
    lambda path: read_series(path, ReadOptions(), ["mwh"], sources.FORECASTS),
    lambda path: list(read_entries(path.name, path.read_bytes(), SheetOptions())),
]
before, codes = peak_kilobytes(), {}
for path in Path(sys.argv[1]).iterdir():
    for read in readers:
        try:
            read(path)
        except Refusal as refusal:
            codes.setdefault(path.name, []).append(refusal.code)
child = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([codes, (peak_kilobytes() - before) / 1000, child / 1000]))
"""


def _gzipped(piece, times, opening=b""):
    """Members of a gzip file follow one another, so one can be packed and then repeated."""
    return gzip.compress(opening) + gzip.compress(piece) * times


def _xlsx(rows):
    archive = zipfile.ZipFile(io.BytesIO(workbook(Data=[["mwh"]])))
    members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(
        {name: each.replace(b"</sheetData>", rows + b"</sheetData>") for name, each in members.items()}
    )


def _xls():
    book, buffer = xlwt.Workbook(), io.BytesIO()
    for number in range(4):
        sheet = book.add_sheet(f"Data {number}")
        sheet.write(0, 0, 1)
        sheet.write(65_535, 255, 1)
    book.save(buffer)
    return buffer.getvalue()


def _parquet(column):
    buffer = io.BytesIO()
    parquet.write_table(pyarrow.table({"mwh": column}), buffer, compression="zstd")
    return buffer.getvalue()


def too_large_files():
    long_text = pyarrow.DictionaryArray.from_arrays(
        pyarrow.repeat(pyarrow.scalar(0, "int8"), 10_000), ["x" * 10**6]
    )
    return {
        "rows.gz": _gzipped(b"1,2,3\n" * 10**5, 160, b"mwh,value,shortfall_cost\n"),
        "cells.gz": _gzipped(b"1," * 10**6, 60),
        "bytes.gz": _gzipped(b"x" * 2**20, 300),
        "tags.gz": _gzipped(b"<a/>" * 10**5, 60),
        "segments.gz": _gzipped(b"QTY'" * 10**5, 60, b"UNB+1'"),
        "rows.zip": zipped({f"{name}.csv": b"1\n" * 10**6 for name in range(6)}),
        "rows.xlsx": _xlsx(b"<row></row>" * 5_100_000),
        "far.xlsx": _xlsx(b'<row r="1000000"><c r="XFD1000000"><v>1</v></c></row>'),
        "far.xls": _xls(),
        "repeats.ods": ods(ods_row(1, rows=10**6, columns=10**4)),
        "far.ods": ods(ods_row(1, columns=10**4) + ods_row(None, rows=10**6) + ods_row(1)),
        "text.ods": ods(ods_row("x" * 10**5, rows=1000, columns=1000)),
        "rows.parquet": _parquet(pyarrow.repeat(pyarrow.scalar(1, "int8"), 6 * 10**6)),
        "text.parquet": _parquet(long_text),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak memory from /proc")
def test_every_container_is_refused_for_every_kind_of_upload_in_little_memory(tmp_path):
    for name, content in (found := too_large_files()).items():
        (tmp_path / name).write_bytes(content)
    codes, own_megabytes, child_megabytes = json.loads(run(sys.executable, "-c", SCRIPT, tmp_path))
    # calamine gives no cause for an ODS file that passes its own limit.
    assert {name: len(each) for name, each in codes.items()} == dict.fromkeys(found, 5)
    assert {code for name, each in codes.items() for code in each if ".ods" not in name} == {
        "too_large",
        "archive_too_large",
    }
    assert own_megabytes + child_megabytes < MOST_MEGABYTES
