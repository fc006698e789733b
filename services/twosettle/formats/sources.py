"""Opens a file or an upload and unpacks its archives, within the limits of what it is meant to hold."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.questions import ask, pick

Source = Path | tuple[str, bytes]

MIB = 2**20
MAX_MEMBERS = 2_000
MAX_ARCHIVE_DEPTH = 2
MAX_INNER_ARCHIVE_BYTES = 32 * MIB
# A parsed XML tree or EDIFACT message takes some ten times the memory of its text.
MAX_DOCUMENT_BYTES = 64 * MIB


class Limit(NamedTuple):
    """The most that a file of one kind may hold, once it is unpacked."""

    of: str
    size_bytes: int
    rows: int
    cells: int

    def __str__(self) -> str:
        most = f"{self.size_bytes // MIB} MiB, {self.rows:,} rows and {self.cells:,} cells"
        return f"a file of {self.of} unpacks to at most {most}"

    def check(self, size_bytes: int = 0, rows: int = 0, cells: int = 0, code: str = "too_large") -> None:
        if size_bytes > self.size_bytes or rows > self.rows or cells > self.cells:
            raise Refusal(code, f"{self}: send it in parts")


READINGS = Limit("readings", 256 * MIB, 5_000_000, 50_000_000)
PRICES = Limit("prices", 128 * MIB, 2_000_000, 20_000_000)
FORECASTS = Limit("forecasts", 32 * MIB, 200_000, 5_000_000)
BIDS = Limit("bids", 16 * MIB, 200_000, 2_000_000)
PARTICIPANTS = Limit("participants", 16 * MIB, 20_000, 1_000_000)
GRIDS = Limit("lines", 64 * MIB, 1_000_000, 20_000_000)
STUDIES = READINGS._replace(of="history")

_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.][^/]*$|~\$|readme|licen[cs]e|notice|thumbs\.db)|/$"
    r"|\.(pdf|md|html?|xslt?|xsd|png|jpe?g|docx?)$",
    re.IGNORECASE,
)
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_BINARY_TABLES = (b"\xd0\xcf\x11\xe0", b"PAR1")
_XML_OR_EDIFACT = re.compile(rb"\W*(<|UN[ABH][:+])")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)
_NOT_MARKS = bytes(set(range(256)) - set(b"\r\n,;|\t<'"))


class Document(NamedTuple):
    """One file, out of any archive."""

    name: str
    data: bytes

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name.removesuffix(".gz")).stem

    @property
    def is_text(self) -> bool:
        return not self.data.startswith(_ZIP + _BINARY_TABLES)


def source_name(source: Source) -> str:
    return source.name if isinstance(source, Path) else source[0]


def content_of(source: Source) -> bytes:
    try:
        return source.read_bytes() if isinstance(source, Path) else source[1]
    except OSError as error:
        raise Refusal("unreadable_file", f"it cannot be read: {error.strerror}") from None


def documents(source: Source, limit: Limit, member: str | None = None) -> list[Document]:
    """Unpacks the source twice: first only to measure it, so that too large a file is never held."""
    name, data = source_name(source), content_of(source)
    try:
        size = _Size(limit, "archive_too_large" if data.startswith((*_ZIP, _GZIP)) else "too_large")
        sizes = [(each, size.add_file(stream)) for each, stream in _members(name, io.BytesIO(data), size)]
        found = []
        for (each, stream), (_, length) in zip(_members(name, io.BytesIO(data), None), sizes, strict=True):
            if member in (None, each, PurePosixPath(each).name):
                found.append(Document(each, stream.read(length)))
    except _DAMAGE as error:
        raise Refusal("broken_archive", f"the archive cannot be unpacked: {shown(str(error))}") from None
    if not sizes:
        raise Refusal("empty_file", "the archive holds no data file")
    if not found:
        cause = f"the archive has no file {shown(member or '')}"
        raise ask("invalid_option", cause, pick("member", [each for each, _ in sizes]))
    return found


class _Size:
    """Adds up what has been unpacked so far, and refuses the file as soon as that passes the limit."""

    def __init__(self, limit: Limit, code: str) -> None:
        self.limit, self.code = limit, code
        self.size_bytes = self.rows = self.cells = self.members = 0

    def add_members(self, count: int) -> None:
        self.members += count
        if self.members > MAX_MEMBERS:
            raise Refusal(self.code, f"an archive holds at most {MAX_MEMBERS:,} files: send it in parts")

    def add_file(self, stream: IO[bytes], is_part_of_workbook: bool = False) -> int:
        """Returns the file's size. Separators and tags count as cells, which is near enough."""
        chunk = stream.read(MIB)
        is_document = not is_part_of_workbook and _XML_OR_EDIFACT.match(chunk[:400].replace(b"\0", b""))
        is_binary = chunk.startswith(_ZIP + _BINARY_TABLES)
        size_before, cells_before = self.size_bytes, self.cells
        while chunk:
            self.size_bytes += len(chunk)
            marks = b"" if is_binary else chunk.translate(None, _NOT_MARKS)
            if is_part_of_workbook:
                self.rows += chunk.count(b"row>")
                self.cells += marks.count(b"<") // 4
            elif is_document:
                self.cells += marks.count(b"<") + marks.count(b"'")
            else:
                self.rows += max(marks.count(b"\n"), marks.count(b"\r"))
                self.cells += len(marks)
            self.limit.check(self.size_bytes, self.rows, self.cells, self.code)
            weight = max(self.size_bytes - size_before, 16 * (self.cells - cells_before))
            if is_document and weight > MAX_DOCUMENT_BYTES:
                most = f"{MAX_DOCUMENT_BYTES // MIB} MiB and {MAX_DOCUMENT_BYTES // 16:,} tags or segments"
                raise Refusal("too_large", f"an XML or EDIFACT file has at most {most}: send it in parts")
            chunk = stream.read(MIB)
        return self.size_bytes - size_before


def _members(
    name: str, stream: IO[bytes], size: _Size | None, depth: int = 0
) -> Iterator[tuple[str, IO[bytes]]]:
    """Yields each data file as a stream. A workbook is a zip archive too, and is yielded whole."""
    opening = stream.read(4)
    stream.seek(0)
    if not opening.startswith((*_ZIP, _GZIP)):
        yield name, stream
        return
    data = stream.read(MAX_INNER_ARCHIVE_BYTES + 1 if depth else -1)
    if depth > MAX_ARCHIVE_DEPTH or (depth and len(data) > MAX_INNER_ARCHIVE_BYTES):
        raise Refusal("archive_too_large", "an archive inside it is too deep or too large: unpack it first")
    if size and depth:
        size.size_bytes += len(data)
        size.limit.check(size.size_bytes, code=size.code)
    if opening.startswith(_GZIP):
        yield from _members(name, gzip.GzipFile(fileobj=io.BytesIO(data)), size, depth + 1)  # type: ignore[arg-type]
        return
    if size:
        # The directory is counted before it is parsed, as a million empty files take little room.
        size.add_members(data.count(b"PK\x01\x02"))
    archive = zipfile.ZipFile(io.BytesIO(data))
    is_workbook = not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
    for member in archive.infolist():
        # Only deflate is unpacked a piece at a time.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Refusal("broken_archive", "it has a password, or is not packed by deflate: unpack it first")
        if is_workbook and size:
            size.add_file(archive.open(member), is_part_of_workbook=True)
        elif not is_workbook and not _NOT_DATA.search(member.filename):
            yield from _members(member.filename, archive.open(member), size, depth + 1)
    if is_workbook:
        yield name, io.BytesIO(data)
