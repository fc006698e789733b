"""Asks the broker about topics and consumer groups. It connects when first asked."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import OffsetSpec

from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.connection import CONNECT_SECONDS, client_options, connect
from twosettle.runtime.kafka.outages import broker_faults, limit_repeated_logs
from twosettle.runtime.kafka.topics import READ_BY, group_id, set_up_topics
from twosettle.settings import KafkaSettings

_COORDINATOR_SECONDS = 30
_COORDINATOR_NOT_READY = (
    errors.CoordinatorNotAvailableError,
    errors.CoordinatorLoadInProgressError,
    errors.NotCoordinatorError,
)
Place = tuple[str, int]
"""A topic, without its prefix, and a partition."""


class Commit(NamedTuple):
    """A consumer group's place in a partition."""

    offset: int
    stored_offset: int
    """What the store had committed at the time, or 0. It travels as the commit's metadata."""


class Broker:
    def __init__(self, settings: KafkaSettings) -> None:
        client_options(settings)  # A bad setting is refused now, not at the first question.
        limit_repeated_logs()
        self.settings = settings
        self._client: Any = None
        self._lock = threading.Lock()
        self._is_set_up = False

    @contextmanager
    def _admin(self) -> Iterator[Any]:
        # With a bound on the wait, callers do not queue up behind each other's timeouts in an outage.
        if not self._lock.acquire(timeout=2 * CONNECT_SECONDS):
            raise Unavailable("Kafka did not answer")
        try:
            with broker_faults():
                self._client = self._client or connect(KafkaAdminClient, self.settings)
                if not self._is_set_up:
                    set_up_topics(self._client, self.settings)
                    self._is_set_up = True
                yield self._client
        except Unavailable:
            self._disconnect()
            raise
        finally:
            self._lock.release()

    def _ask_coordinator(self, question: Callable[[Any], Any]) -> Any:
        """Asks about consumer groups. A cluster that has just started needs a moment to be ready for that."""
        deadline = time.monotonic() + _COORDINATOR_SECONDS
        while True:
            with self._admin() as admin:
                try:
                    return question(admin)
                except _COORDINATOR_NOT_READY:
                    if time.monotonic() > deadline:
                        raise
            time.sleep(0.25)

    def set_up(self) -> None:
        """Makes and checks the topics, once."""
        if not self._is_set_up:
            with self._admin():
                pass

    def _describe(self, topics: Iterable[str]) -> dict[str, Any]:
        prefix = self.settings.topic_prefix
        with self._admin() as admin:
            described = admin.describe_topics([prefix + topic for topic in topics])
            for each in described:
                if each["error_code"]:
                    raise errors.for_code(each["error_code"])(each["name"])
        return {each["name"].removeprefix(prefix): each for each in described}

    def partitions(self, topics: Iterable[str]) -> dict[str, int]:
        """Counts each topic's partitions, anew each time: a gate's markers must reach a new one too."""
        return {topic: len(each["partitions"]) for topic, each in self._describe(topics).items()}

    def places(self, topics: Iterable[str]) -> list[Place]:
        counts = self.partitions(topics)
        return [(topic, partition) for topic in sorted(counts) for partition in range(counts[topic])]

    def offsets(self, wanted: Mapping[Place, int]) -> dict[Place, int]:
        """Looks up an offset in each partition: by an `OffsetSpec`, or the first from a time in ms, or -1."""
        with self._admin() as admin:
            found = admin.list_partition_offsets({self._at(place): spec for place, spec in wanted.items()})
        return {self._place(at): each.offset for at, each in found.items()}

    def topic_ids(self, topics: Iterable[str]) -> dict[str, str]:
        """Returns each topic's id. One that is made again, here or on another cluster, has another."""
        return {topic: str(each.get("topic_id")) for topic, each in self._describe(topics).items()}

    def commits(self, processors: Iterable[str]) -> dict[str, dict[Place, Commit]]:
        """Returns the offsets that each processor's consumer group has committed."""
        groups = {name: group_id(self.settings, name) for name in processors}
        found = self._ask_coordinator(lambda admin: admin.list_group_offsets(list(groups.values())))
        return {
            name: {
                self._place(at): Commit(
                    max(to.offset, 0), int(to.metadata) if (to.metadata or "").isdecimal() else 0
                )
                for at, to in found[group].items()
            }
            for name, group in groups.items()
        }

    def unread(self, commits: dict[str, dict[Place, Commit]]) -> dict[str, int]:
        """Counts the records that lie past each processor's offsets."""
        places = self.places({topic for name in commits for topic in READ_BY[name]})
        ends = self.offsets(dict.fromkeys(places, OffsetSpec.LATEST))
        return {
            name: sum(
                max(end - (done[at].offset if at in done else 0), 0)
                for at, end in ends.items()
                if at[0] in READ_BY[name]
            )
            for name, done in commits.items()
        }

    def running_processors(self) -> list[str]:
        wanted = [group_id(self.settings, name) for name in READ_BY]
        groups = self._ask_coordinator(lambda admin: admin.describe_groups(wanted))
        return [name for name in READ_BY if groups[group_id(self.settings, name)]["members"]]

    def move_group(self, processor: str, offsets: Mapping[Place, int]) -> None:
        moved = {self._at(place): OffsetAndMetadata(offset, "", -1) for place, offset in offsets.items()}

        def move(admin: Any) -> None:
            for at, fault in admin.alter_group_offsets(group_id(self.settings, processor), moved).items():
                if fault is not errors.NoError:
                    raise fault(at.topic)

        self._ask_coordinator(move)

    def delete_records(self, before: Mapping[Place, int]) -> None:
        with self._admin() as admin:
            admin.delete_records({self._at(place): offset for place, offset in before.items()})

    def _at(self, place: Place) -> Any:
        return TopicPartition(self.settings.topic_prefix + place[0], place[1])

    def _place(self, at: Any) -> Place:
        return at.topic.removeprefix(self.settings.topic_prefix), at.partition

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def close(self) -> None:
        with self._lock:
            self._disconnect()
