"""Small files that would unpack or expand to something huge."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import pytest

from tests.formats import files
from tests.formats.files import readings, refusal, workbook, zipped
from twosettle.formats import sources

LIMIT = 2**20
ENTITY = '<!DOCTYPE feed [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]>'


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(sources, "READINGS", sources.READINGS._replace(size_bytes=LIMIT))


def workbook_with(change):
    archive = zipfile.ZipFile(io.BytesIO(workbook(Data=[["start", "mwh"], ["2025-03-01T00:00Z", 1]])))
    return zipped(
        {
            name: change(archive.read(name)) if "sheet1" in name else archive.read(name)
            for name in archive.namelist()
        }
    )


@pytest.mark.parametrize(
    "content",
    [
        zipped({"a.csv": bytes(LIMIT + 1)}),
        gzip.compress(bytes(LIMIT + 1)),
        zipped({f"{name}.zip": zipped({"a.csv": bytes(LIMIT // 2)}) for name in "abc"}),
        zipped({f"{number}.csv": "" for number in range(sources.MAX_MEMBERS + 1)}),
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))),
        workbook_with(lambda sheet: sheet + b" " * LIMIT),
    ],
    ids=["zip", "gzip", "zips in a zip", "many members", "deep", "workbook"],
)
def test_an_archive_past_the_limit_is_refused(content):
    assert refusal(readings, content) == "archive_too_large"


def test_an_archive_that_understates_its_size_is_not_inflated():
    size = 20 * LIMIT
    content = zipped({"a.csv": bytes(size)}).replace(struct.pack("<I", size), struct.pack("<I", 100))
    tracemalloc.start()
    code = refusal(readings, content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert code == "broken_archive"
    assert peak < LIMIT


def test_a_workbook_with_a_far_off_row_is_refused():
    content = workbook_with(lambda sheet: sheet.replace(b'<row r="2"', b'<row r="2000000000"'))
    assert refusal(readings, content, "too large") in ("archive_too_large", "broken_workbook")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_entities_are_refused(encoding):
    assert refusal(readings, (ENTITY + files.green_button("&b;")).encode(encoding), "DOCTYPE") == "unsafe_xml"


def test_an_external_entity_is_not_read(tmp_path):
    (tmp_path / "value").write_text("5")
    doctype = f'<!DOCTYPE feed [<!ENTITY a SYSTEM "{(tmp_path / "value").as_uri()}">]>'
    assert refusal(readings, doctype + files.green_button(files.espi_channel(1, ["&a;"]))) == "unsafe_xml"


def test_entities_in_a_workbook_are_not_expanded():
    content = workbook_with(lambda sheet: ENTITY.encode() + sheet.replace(b"<v>1</v>", b"<v>&b;</v>"))
    assert refusal(readings, content, interval_minutes=15) in (
        "broken_workbook",
        "no_value_column",
        "no_header",
    )
