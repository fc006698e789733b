"""Reads Kafka's record batches, whatever a sender put in them.

The Kafka libraries unpack a batch with no bound on its size, and raise on a header's name that is not
UTF-8. One such batch would stop every worker that read its partition. The layout is that of
https://kafka.apache.org/documentation/#recordbatch.
"""

import gzip
import io
import mmap
import struct
import zlib
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import cramjam
from crc32c import crc32c

from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.errors import Refusal
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.processor import Record

MAX_UNPACKED_BYTES = 32 * 2**20
MAX_BATCH_RECORDS = 150_000
"""As many empty records as the largest batch holds without compression."""
_HEADERS_READ = 1_000
# Cut here, a value is still too long to take, and short enough to keep.
_LONGEST_VALUE_BYTES = 4 * MAX_MESSAGE_BYTES
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRAME = struct.Struct(">qiib")
_HEAD = struct.Struct(">17xIhi8xq14xi")
_LENGTH_END, _CHECKSUM_END, _FORMAT = 12, 21, 2
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_GZIP, _SNAPPY, _LZ4, _ZSTD = 1, 2, 3, 4
_JAVA_SNAPPY, _JAVA_SNAPPY_HEAD_BYTES = b"\x82SNAPPY\x00", 16


class Batch(NamedTuple):
    """A packed batch. `first` is the first offset that is wanted of it, and `end` the one after its last."""

    topic: str
    partition: int
    first: int
    end: int
    data: bytes
    leader_epoch: int
    timestamp_ms: int


def split(topic: str, partition: int, position: int, data: bytes) -> Iterator[Batch]:
    """Yields the whole batches in a broker's answer, which may end in the middle of one."""
    at = 0
    while at + _FRAME.size <= len(data):
        offset, length, epoch, version = _FRAME.unpack_from(data, at)
        packed = data[at : (at := at + _LENGTH_END + length)]
        if len(packed) < _LENGTH_END + length:
            return
        end, timestamp_ms = offset + 1, 0
        if version == _FORMAT:
            checksum, _, last, timestamp_ms, _ = _HEAD.unpack_from(packed)
            if checksum != crc32c(memoryview(packed)[_CHECKSUM_END:]):
                raise Unavailable(f"a batch of {topic}/{partition} at offset {offset} arrived damaged")
            end += last
        if end > position:
            yield Batch(topic, partition, max(offset, position), end, packed, epoch, timestamp_ms)


def _snappy_into(packed: bytes, room: memoryview) -> int:
    if not packed.startswith(_JAVA_SNAPPY):
        return cramjam.snappy.decompress_raw_into(packed, room)
    at, size = _JAVA_SNAPPY_HEAD_BYTES, 0
    while at < len(packed):
        end = at + 4 + int.from_bytes(packed[at : at + 4])
        size += cramjam.snappy.decompress_raw_into(packed[at + 4 : end], room[size:])
        at = end
    return size


def _decompress(codec: int, packed: bytes) -> bytes:
    # The system lends these pages only as they are written.
    room = memoryview(mmap.mmap(-1, MAX_UNPACKED_BYTES + 1))
    try:
        if codec == _GZIP:
            size = gzip.GzipFile(fileobj=io.BytesIO(packed)).readinto(room)
        elif codec == _SNAPPY:
            size = _snappy_into(packed, room)
        else:
            size = {_LZ4: cramjam.lz4, _ZSTD: cramjam.zstd}[codec].decompress_into(packed, room)
    except (cramjam.DecompressionError, zlib.error, OSError, EOFError, KeyError):
        size = len(room)
    if size > MAX_UNPACKED_BYTES:
        raise Refusal("too_large", f"its batch does not unpack within {MAX_UNPACKED_BYTES:,} bytes")
    return room[:size].tobytes()


def _number(data: bytes, at: int) -> tuple[int, int]:
    """Reads a zigzag varint. Returns its value, and where it ends."""
    value, shift = data[at], 7
    if value > 0x7F:
        value &= 0x7F
        while data[at] > 0x7F:
            at += 1
            value |= (data[at] & 0x7F) << shift
            shift += 7
    return (value >> 1) ^ -(value & 1), at + 1


def _field(data: bytes, at: int, longest: int = _LONGEST_VALUE_BYTES) -> tuple[bytes | None, int]:
    size, at = _number(data, at)
    return (None, at) if size < 0 else (data[at : at + min(size, longest)], at + size)


def _stand_in(batch: Batch, value: bytes | None, fault: Refusal | None = None) -> Record:
    """Makes one record that stands for a whole batch."""
    place = (batch.topic, batch.partition, batch.end - 1)
    return Record(*place, datetime.now(UTC), value, {}, fault, batch.timestamp_ms)


def _read(batch: Batch) -> Iterator[tuple[Record, int]]:
    base, _, _, version = _FRAME.unpack_from(batch.data)
    if version != _FORMAT:
        raise Refusal("bad_signature", "its batch is of a format that has no headers")
    _, attributes, _, milliseconds, count = _HEAD.unpack_from(batch.data)
    if attributes & _CONTROL:
        yield _stand_in(batch, None)._replace(is_control=True), 0
        return
    if count > MAX_BATCH_RECORDS:
        raise Refusal("too_large", f"its batch has more than {MAX_BATCH_RECORDS:,} records")
    data, end = batch.data[_HEAD.size :], 0
    if attributes & _CODEC:
        data = _decompress(attributes & _CODEC, data)
    # A record from before its topic was set to LogAppendTime bears its sender's time. It counts from now.
    time = _EPOCH + timedelta(0, 0, 0, milliseconds) if attributes & _APPEND_TIME else datetime.now(UTC)
    of_batch = (None, milliseconds, bool(attributes & _TRANSACTIONAL))
    for _ in range(count):
        size, at = _number(data, end)
        end = at + size
        _, at = _number(data, at + 1)
        step, at = _number(data, at)
        if base + step < batch.first:
            continue
        _, at = _field(data, at, 0)
        value, at = _field(data, at)
        header_count, at = _number(data, at)
        headers = {}
        for _ in range(min(header_count, _HEADERS_READ)):
            name, at = _field(data, at)
            text, at = _field(data, at)
            headers[(name or b"").decode(errors="replace")] = (text or b"").decode(errors="replace")
        yield Record(batch.topic, batch.partition, base + step, time, value, headers, *of_batch), size


def _sized_records(batch: Batch) -> Iterator[tuple[Record, int]]:
    try:
        yield from _read(batch)
    except (Refusal, IndexError) as error:
        refusal = error if isinstance(error, Refusal) else Refusal("not_json", "its batch is cut short")
        fault = Refusal(refusal.code, f"{refusal.reason}; it began at offset {batch.first}")
        yield _stand_in(batch, batch.data, fault), len(batch.data)


def unpack(batches: Iterable[Batch], most_records: int, most_bytes: int) -> Iterator[list[Record]]:
    """Yields runs of records. Each is unpacked when asked for, so memory holds one run and one batch."""
    run: list[Record] = []
    total = 0
    for batch in batches:
        for record, size in _sized_records(batch):
            run.append(record)
            total += size
            if len(run) >= most_records or total >= most_bytes:
                yield run
                run, total = [], 0
    if run:
        yield run
