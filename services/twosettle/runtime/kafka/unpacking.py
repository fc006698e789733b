"""Kafka takes any bytes as a header's name, and aiokafka raises on those that are not UTF-8.

One such record would stop every worker that read its partition. Here its batch is read again by
aiokafka's slower reader, with the bad bytes replaced. All use of that reader's private names is here.
"""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy


class _Lenient(bytes):
    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Lenient(found) if isinstance(index, slice) else found

    def __bytes__(self) -> bytes:
        return memoryview(self).tobytes()

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _Batch:
    def __init__(self, compiled: Any, data: Any) -> None:
        self._compiled, self._data = compiled, data

    def __getattr__(self, name: str) -> Any:
        return getattr(self._compiled, name)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(self._compiled))
        except (UnicodeDecodeError, CorruptRecordException):
            slow = _DefaultRecordBatchPy(self._data)
            slow._maybe_uncompress()
            slow._buffer = _Lenient(slow._buffer)
            return iter(list(slow))


class _Records(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> _Batch:
        data = self._next_slice
        return _Batch(super().next_batch(), data)


def tolerate_any_header_name() -> None:
    fetcher.MemoryRecords = _Records
