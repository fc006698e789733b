"""Asks the broker about topics and consumer groups. It connects when first asked."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import OffsetSpec

from twosettle.runtime.faults import Unavailable
from twosettle.runtime.kafka.connection import CONNECT_SECONDS, client_options, connect
from twosettle.runtime.kafka.outages import broker_faults, limit_repeated_logs
from twosettle.runtime.kafka.topics import READ_BY, group_id, set_up_topics
from twosettle.settings import KafkaSettings

Place = tuple[str, int]
"""A topic, without its prefix, and a partition."""


class Commit(NamedTuple):
    offset: int
    metadata: str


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

    def topic_ids(self, topics: Iterable[str]) -> dict[str, str]:
        """Returns each topic's id. One that is made again, here or on another cluster, has another."""
        return {topic: str(each.get("topic_id")) for topic, each in self._describe(topics).items()}

    def commits(self, processors: Iterable[str]) -> dict[str, dict[Place, Commit]]:
        """Returns the offsets that each processor's consumer group has committed."""
        groups = {name: group_id(self.settings, name) for name in processors}
        with self._admin() as admin:
            found = admin.list_group_offsets(list(groups.values()))
        return {
            name: {
                self._place(at): Commit(max(to.offset, 0), to.metadata or "")
                for at, to in found[group].items()
            }
            for name, group in groups.items()
        }

    def unread(self, commits: dict[str, dict[Place, Commit]]) -> dict[str, int]:
        """Counts the records that lie past each processor's offsets."""
        counts = self.partitions({topic for name in commits for topic in READ_BY[name]})
        wanted = {
            TopicPartition(self.settings.topic_prefix + topic, partition): OffsetSpec.LATEST
            for topic, count in counts.items()
            for partition in range(count)
        }
        with self._admin() as admin:
            ends = {self._place(at): to.offset for at, to in admin.list_partition_offsets(wanted).items()}
        return {
            name: sum(
                max(end - (done[at].offset if at in done else 0), 0)
                for at, end in ends.items()
                if at[0] in READ_BY[name]
            )
            for name, done in commits.items()
        }

    def _place(self, at: Any) -> Place:
        return at.topic.removeprefix(self.settings.topic_prefix), at.partition

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def close(self) -> None:
        with self._lock:
            self._disconnect()
