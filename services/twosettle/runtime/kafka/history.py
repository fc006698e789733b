"""Reads stretches of topics outside any consumer group, for the check after a failover and for `rewind`."""

from collections.abc import Callable, Iterator
from datetime import datetime

from aiokafka import TopicPartition
from kafka.admin import OffsetSpec
from pydantic import ValidationError

from twosettle.events.event import Event
from twosettle.events.topics import EventJoiner
from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.broker import Broker, Place
from twosettle.runtime.kafka.connection import client_options
from twosettle.runtime.kafka.fetching import Fetcher, NoData
from twosettle.runtime.kafka.loop_thread import LoopThread
from twosettle.runtime.kafka.outages import broker_faults
from twosettle.runtime.kafka.unpacking import split, unpack
from twosettle.runtime.processor import Record

_FETCH_BYTES = 2**20
_TRIES = 30


class History:
    """Close it after use."""

    def __init__(self, broker: Broker) -> None:
        self._broker, self._loop = broker, LoopThread("history")
        self._fetcher: Fetcher | None = None

    def records(self, place: Place, start: int, end: int) -> Iterator[Record]:
        """Yields a partition's records from `start` to just before `end`."""
        while start < end:
            data = self._loop.run(self._fetch(place, start))
            for batch in split(*place, start, data):
                for run in unpack([batch], 1_000, _FETCH_BYTES):
                    yield from (record for record in run if record.offset < end)
                start = batch.end

    def records_since(self, topic: str, moment: datetime | None) -> Iterator[Record]:
        """Yields a topic's records from that time on, or all, one partition after another."""
        places = self._broker.places([topic])
        since = OffsetSpec.EARLIEST if moment is None else int(moment.timestamp() * 1000)
        ends = self._broker.offsets(dict.fromkeys(places, OffsetSpec.LATEST))
        for place, start in self._broker.offsets(dict.fromkeys(places, since)).items():
            if start >= 0:
                yield from self.records(place, start, ends[place])

    def events_since(
        self, topic: str, moment: datetime | None, is_wanted: Callable[[Record], bool]
    ) -> Iterator[tuple[Record, Event]]:
        """Yields each readable event in the wanted records, with the last record that it came in."""
        joiner = EventJoiner(topic)
        for record in filter(is_wanted, self.records_since(topic, moment)):
            try:
                event = joiner.read(record.value or b"")
            except ValidationError:
                continue
            if event:
                yield record, event

    def close(self) -> None:
        self._loop.close(self._fetcher.stop if self._fetcher else None)

    async def _fetch(self, place: Place, offset: int) -> bytes:
        settings = self._broker.settings
        at = TopicPartition(settings.topic_prefix + place[0], place[1])
        with broker_faults():
            if self._fetcher is None:
                self._fetcher = Fetcher(_FETCH_BYTES, **client_options(settings))
                await self._fetcher.start([at.topic])
            await self._fetcher.add_topic(at.topic)
            for _ in range(_TRIES):
                data = (await self._fetcher.fetch({at: offset})).get(at)
                if isinstance(data, bytes):
                    return data
                if data is NoData.OUT_OF_RANGE:
                    break
        raise Unavailable(f"Kafka did not give offset {offset} of {at.topic}/{at.partition}")
