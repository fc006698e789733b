"""Our reader of record batches, against batches that kafka-python and aiokafka build."""

import random
import struct
import tracemalloc

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from crc32c import crc32c
from kafka.record.default_records import DefaultRecordBatchBuilder as OtherBuilder

from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.unpacking import MAX_UNPACKED_BYTES, split, unpack

CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}


def packed(records, codec="none", base=0, builder=DefaultRecordBatchBuilder):
    batch = builder(2, CODECS[codec], 0, -1, -1, -1, 10**9)
    for step, (key, value, headers) in enumerate(records):
        batch.append(step, 1_700_000_000_000 + step, key, value, headers)
    return struct.pack(">q", base) + bytes(batch.build())[8:]


def read(data, position=0):
    return [record for run in unpack(split("bids", 0, position, data), 7, 2**20) for record in run]


@pytest.mark.parametrize(
    ("codec", "builder"),
    [*((codec, DefaultRecordBatchBuilder) for codec in CODECS), ("gzip", OtherBuilder)],
)
def test_records_come_back_as_they_were_sent_from_the_position_on(codec, builder):
    draw = random.Random(codec)

    def some():
        return draw.choice([None, b"", b"x" * draw.randrange(300), b"yz" * draw.randrange(20_000)])

    sent = [(some(), some(), [(f"é{n}", some()) for n in range(draw.randrange(3))]) for _ in range(200)]
    data = packed(sent[:150], codec, 1000, builder) + packed(sent[150:], codec, 1150, builder)
    expected = [
        (1000 + step, value, {name: (text or b"").decode() for name, text in headers})
        for step, (_, value, headers) in enumerate(sent)
    ]
    assert [(each.offset, each.value, each.headers) for each in read(data, 1003)] == expected[3:]
    assert len(read(data[:-1])) == 150


def test_a_header_name_that_is_not_utf8_is_read_and_a_damaged_batch_is_asked_for_again():
    data = packed([(None, b"{}", [("??", b"a"), ("sender", b"b")])]).replace(b"??", b"\xff\xfe")
    with pytest.raises(Unavailable):
        read(data)
    (record,) = read(data[:17] + struct.pack(">I", crc32c(data[21:])) + data[21:])
    assert record.headers == {"\ufffd\ufffd": "a", "sender": "b"}


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_a_batch_that_unpacks_past_the_bound_is_one_fault_and_the_next_is_read(codec):
    bomb = packed([(None, bytes(MAX_UNPACKED_BYTES // 2), [])] * 2, codec)
    first, second = read(bomb + packed([(None, b"next", [])], base=2))
    assert (first.fault.code, first.offset, first.value) == ("too_large", 1, bomb)
    assert (second.fault, second.value) == (None, b"next")


def test_a_batch_with_fewer_records_than_it_claims_stops_nothing():
    data = packed([(None, b"only", [])])
    data = data[:57] + struct.pack(">i", 2) + data[61:]
    first, second = read(data[:17] + struct.pack(">I", crc32c(data[21:])) + data[21:])
    assert (first.value, second.fault.code) == (b"only", "not_json")


def test_many_batches_under_the_bound_are_unpacked_one_at_a_time():
    one = packed([(None, bytes(10**6), [])] * 10, "zstd")
    data = b"".join(struct.pack(">q", 10 * n) + one[8:] for n in range(20))
    tracemalloc.start()
    count = sum(len(run) for run in unpack(split("bids", 0, 0, data), 2000, 2**20))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 200
    assert peak < MAX_UNPACKED_BYTES
