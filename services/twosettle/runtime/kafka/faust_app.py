"""A Faust app that hands over whole fetches. All use of Faust's private names is in this file.

An agent costs half a millisecond a record, and loses records when it raises, so the app has none.
Faust runs the consumer, its group membership and its heartbeats, on a thread of their own.

No record is skipped, whatever the rebalances. aiokafka starts each assignment at the group's offsets,
every record that it returns is handled in order, and an offset is committed only after that.
A worker that has lost a partition can therefore only repeat records, which handlers allow.
"""

import asyncio
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, cast

import faust
from aiokafka import errors
from faust.app.base import BootStrategy
from faust.auth import SASLCredentials, SSLCredentials
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from mode import ServiceT

from twosettle.core.limits import MAX_MESSAGE_BYTES
from twosettle.runtime.kafka.batches import METADATA_SECONDS, aiokafka_faults
from twosettle.runtime.kafka.connection import client_options, servers
from twosettle.runtime.kafka.header_names import tolerate_any_header_name
from twosettle.runtime.kafka.topics import group_id
from twosettle.runtime.processor import Processor, Record
from twosettle.settings import KafkaSettings

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOG_APPEND_TIME = 1
_FETCH_MILLISECONDS = 250
# Kafka bounds a record only as compressed. Cut here, it is still too long to take, and short enough to keep.
_LONGEST_VALUE_BYTES = 4 * MAX_MESSAGE_BYTES
Positions = dict[TP, int]


class Fetch(NamedTuple):
    records: list[Record]
    offsets: Positions
    """What to acknowledge once the records, and all before them, are handled."""


def _records(topic: str, fetched: Sequence[Any]) -> list[Record]:
    # A record from before its topic was set to LogAppendTime bears its sender's time. It counts from now.
    return [
        Record(
            topic,
            each.partition,
            each.offset,
            _EPOCH + timedelta(0, 0, 0, each.timestamp)
            if each.timestamp_type == _LOG_APPEND_TIME
            else datetime.now(UTC),
            each.value and each.value[:_LONGEST_VALUE_BYTES],
            {name: (value or b"").decode(errors="replace") for name, value in each.headers},
        )
        for each in fetched
    ]


class _Thread(driver.AIOKafkaConsumerThread):
    mundane_level = "debug"

    def _create_worker_consumer(self, transport: driver.Transport) -> Any:
        self._acknowledged: Positions = {}
        return super()._create_worker_consumer(transport)

    async def on_start(self) -> None:
        await super().on_start()
        # While records wait here, aiokafka would start a long poll of the idle partitions alone,
        # and the busy ones could not be fetched until it ended.
        self._ensure_consumer()._fetcher._prefetch_backoff = 3600

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        """Faust would pause here to recover tables, and there are none."""
        self._acknowledged.clear()

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.app.on_rebalance_return()
        self.app.on_rebalance_end()

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would report that no agent has seen the records."""

    async def fetch(self, prefix: str) -> Fetch:
        consumer = self._ensure_consumer()
        fetched = await consumer.getmany(timeout_ms=_FETCH_MILLISECONDS)
        records = [each for at, batch in fetched.items() for each in _records(at.topic[len(prefix) :], batch)]
        # The position also passes the marks that end a sender's transaction, which would count as lag.
        offsets = {at: batch[-1].offset + 1 for at, batch in fetched.items()}
        assignment = consumer._subscription.subscription.assignment
        for at in assignment.tps if assignment and assignment.active else ():
            if (state := assignment.state_value(at)).has_valid_position:
                offsets[at] = state.position
        return Fetch(records, offsets)

    async def acknowledge(self, offsets: Positions) -> None:
        consumer = self._ensure_consumer()
        held = consumer.assignment()
        moved = {at: to for at, to in offsets.items() if at in held and self._acknowledged.get(at) != to}
        # After a rebalance the partition's new reader starts at the old offset, and repeats the records.
        if moved:
            with suppress(errors.CommitFailedError, errors.IllegalStateError):
                await consumer.commit(moved)
                self._acknowledged |= moved


class _Consumer(driver.Consumer):
    mundane_level = "debug"
    _thread: _Thread

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)


class _ConsumerOnly(BootStrategy):
    def server(self) -> Iterable[ServiceT]:
        return [self.app.consumer]


def _credentials(settings: KafkaSettings) -> SASLCredentials | SSLCredentials | None:
    options = client_options(settings)
    context = options.get("ssl_context")
    if "sasl_mechanism" not in options:
        return SSLCredentials(context) if context else None
    name, password = options["sasl_plain_username"], options["sasl_plain_password"]
    return SASLCredentials(
        username=name, password=password, ssl_context=context, mechanism=settings.sasl_mechanism
    )


class ProcessorApp(faust.App):
    """One processor's place in its consumer group."""

    BootStrategy = _ConsumerOnly
    mundane_level = "debug"

    def __init__(self, processor: Processor, settings: KafkaSettings) -> None:
        tolerate_any_header_name()
        session_seconds = settings.session_timeout_seconds
        super().__init__(
            group_id(settings, processor.name),
            loop=asyncio.get_running_loop(),
            broker=[f"kafka://{server}" for server in servers(settings)],
            broker_credentials=_credentials(settings),
            broker_client_id=f"twosettle-{processor.name}",
            broker_session_timeout=session_seconds,
            broker_heartbeat_interval=min(1.0, session_seconds / 4),
            broker_rebalance_timeout=session_seconds,
            broker_request_timeout=session_seconds + 10,
            broker_max_poll_records=processor.batch_records,
            consumer_auto_offset_reset="earliest",
            consumer_metadata_max_age_ms=METADATA_SECONDS * 1000,
            table_standby_replicas=0,
            web_enabled=False,
        )
        self.transport.Consumer = _Consumer  # type: ignore[misc]
        self._prefix = settings.topic_prefix
        self._topic_names = [self._prefix + topic for topic in processor.topics]

    @property
    def has_joined(self) -> bool:
        return bool(self.consumer_generation_id) and not self.rebalancing

    async def on_first_start(self) -> None:
        """Faust would make folders for tables, and a container's disk may be read-only."""

    async def on_stop(self) -> None:
        """Faust would wait for agents and tables."""

    async def join(self) -> None:
        with aiokafka_faults():
            await self.start()
            await self.consumer.subscribe(self._topic_names)

    async def raise_on_crash(self) -> None:
        """A call to a consumer thread that has died would never return."""
        await self._crashed.wait()
        with aiokafka_faults():
            raise self.crash_reason or RuntimeError("Faust has crashed")

    async def fetch(self) -> Fetch:
        """After any error, stop the app and make a new one: the failed call may have dropped records."""
        thread = cast(_Consumer, self.consumer)._thread
        with aiokafka_faults():
            fetch: Fetch = await thread.call_thread(thread.fetch, self._prefix)
        return fetch

    async def acknowledge(self, offsets: Positions) -> None:
        thread = cast(_Consumer, self.consumer)._thread
        with aiokafka_faults():
            await thread.call_thread(thread.acknowledge, offsets)
