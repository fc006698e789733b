"""Opens a file or an upload, and unpacks archives within a size limit."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.faults import listed, shown
from twosettle.formats.options import ReadOptions

Source = Path | tuple[str, bytes]

MAX_UNPACKED_BYTES = 256 * 2**20
MAX_MEMBERS = 2_000
MAX_ARCHIVE_DEPTH = 2

_NOT_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.][^/]*$|~\$|readme|licen[cs]e|notice|thumbs\.db)|/$"
    r"|\.(pdf|md|html?|xslt?|xsd|png|jpe?g|docx?)$",
    re.IGNORECASE,
)
_BROKEN = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)


class Document(NamedTuple):
    """One file, out of any archive."""

    name: str
    data: bytes
    is_workbook: bool = False

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name.removesuffix(".gz")).stem


def source_name(source: Source) -> str:
    return source.name if isinstance(source, Path) else source[0]


def content_of(source: Source) -> bytes:
    try:
        return source.read_bytes() if isinstance(source, Path) else source[1]
    except OSError as error:
        raise Refusal("unreadable_file", f"it cannot be read: {error.strerror}") from None


def documents(source: Source, options: ReadOptions) -> list[Document]:
    data = content_of(source)
    try:
        found = list(_Unpacker().unpack(source_name(source), data, 0))
    except (*_BROKEN, OverflowError) as error:
        raise Refusal("broken_archive", f"the archive cannot be unpacked: {shown(str(error))}") from None
    if not found:
        raise Refusal("empty_file", "the archive holds no data file")
    if options.member is None:
        return found
    chosen = [each for each in found if options.member in (each.name, PurePosixPath(each.name).name)]
    if not chosen:
        names = listed(each.name for each in found)
        raise Refusal("invalid_option", f"--member {shown(options.member)} is none of {names}")
    return chosen


class _Unpacker:
    """Counts bytes and members across nested archives."""

    def __init__(self) -> None:
        self.bytes_left = MAX_UNPACKED_BYTES
        self.members_left = MAX_MEMBERS

    def unpack(self, name: str, data: bytes, depth: int) -> Iterator[Document]:
        if not data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            yield Document(name, data, is_workbook=data.startswith(b"\xd0\xcf\x11\xe0"))
        elif depth > MAX_ARCHIVE_DEPTH:
            raise Refusal("archive_too_large", "archives are nested too deeply: unpack it first")
        elif data.startswith(b"PK"):
            yield from self._unzip(name, data, depth)
        else:
            content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(self.bytes_left + 1)
            self._spend(len(content), 1)
            yield from self.unpack(name, content, depth + 1)

    def _unzip(self, name: str, data: bytes, depth: int) -> Iterator[Document]:
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = archive.infolist()
        self._spend(sum(member.file_size for member in members), len(members))
        for member in members:
            if member.flag_bits & 1:
                raise Refusal("broken_archive", "the archive has a password: unpack it first")
            # Only deflate is unpacked a piece at a time, so only there does a false size do no harm.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Refusal("broken_archive", "the archive is not packed by deflate: unpack it first")
        if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):
            yield Document(name, _stored_again(archive), is_workbook=True)
            return
        for member in members:
            if not _NOT_DATA.search(member.filename):
                yield from self.unpack(member.filename, _content(archive, member), depth + 1)

    def _spend(self, size_bytes: int, members: int) -> None:
        self.bytes_left -= size_bytes
        self.members_left -= members
        if self.bytes_left < 0 or self.members_left < 0:
            limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB or {MAX_MEMBERS:,} files"
            raise Refusal("archive_too_large", f"it unpacks to more than {limit}: send it in parts")


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as stream:
        # Reading with no size would inflate everything before cutting it to the size declared.
        return stream.read(member.file_size + 1)


def _stored_again(archive: zipfile.ZipFile) -> bytes:
    """The same archive with no compression, which openpyxl cannot be made to inflate past the limit."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as stored:
        for name, member in {member.filename: member for member in archive.infolist()}.items():
            stored.writestr(zipfile.ZipInfo(name), _content(archive, member))
    return buffer.getvalue()
