"""Makes the topics, and checks that those already there keep the platform's promises."""

from collections.abc import Iterable, Iterator
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from twosettle.errors import Refusal
from twosettle.events.topics import TOPICS
from twosettle.settings import KafkaSettings

READ_BY = {
    "intake": ("bids", "postings"),
    "clearing": ("books",),
    "metering": ("readings", "operations"),
    "settlement": ("awards", "realisations", "operations"),
    "ledger": ("awards", "payments"),
    "dispatch": ("awards", "telemetry"),
}
"""Each processor's topics, so that lag can be read without importing any processor."""
LIVE_PROCESSORS = {"dispatch"}
"""Those with `Processor.is_live`."""
LIVE_TOPICS = {"telemetry", "instructions"}
"""These move no money and soon lose their worth, so they expire, and their loss halts nothing."""

MAX_BATCH_BYTES = 1_048_588
"""Kafka's default. It holds the largest message with its headers."""
_COPIES_KEPT_DAYS = 30
_LIVE_KEPT_DAYS = 7
READ = {topic for topics in READ_BY.values() for topic in topics}
KEPT = {*READ, "changes"} - LIVE_TOPICS
"""The topics whose loss loses data."""
BETWEEN_PROCESSORS = {topic for topic in READ if not TOPICS[topic].message}


def group_id(settings: KafkaSettings, processor: str) -> str:
    return f"{settings.topic_prefix}twosettle-{processor}"


def _configs(topic: str, settings: KafkaSettings) -> dict[str, str]:
    # Receipts and dead letters are copies of rows in the store.
    days = settings.retention_days if topic in KEPT else _COPIES_KEPT_DAYS
    if topic in LIVE_TOPICS:
        days = _LIVE_KEPT_DAYS
    replication_factor = settings.replication_factor
    # With no second copy, only the disk keeps an acknowledged record through a power cut.
    flushing = {"flush.messages": "1"} if replication_factor == 1 and topic not in LIVE_TOPICS else {}
    return flushing | {
        "message.timestamp.type": "LogAppendTime",
        "cleanup.policy": "delete",
        "retention.ms": str(days * 86_400_000 if days else -1),
        "retention.bytes": "-1",
        "max.message.bytes": str(MAX_BATCH_BYTES),
        "min.insync.replicas": str(replication_factor // 2 + 1 if replication_factor > 2 else 1),
    }


def missing_topics(admin: Any, names: list[str]) -> list[str]:
    absent = (errors.UnknownTopicOrPartitionError.errno, errors.TopicAuthorizationFailedError.errno)
    return [topic["name"] for topic in admin.describe_topics(names) if topic["error_code"] in absent]


def _create(admin: Any, settings: KafkaSettings, names: list[str]) -> None:
    wanted = {
        name: {
            "num_partitions": 1 if name == f"{settings.topic_prefix}changes" else settings.partitions,
            "replication_factor": settings.replication_factor,
            "configs": _configs(name.removeprefix(settings.topic_prefix), settings),
        }
        for name in names
    }
    for answer in admin.create_topics(wanted, raise_errors=False)["topics"]:
        fault = errors.for_code(answer["error_code"])
        if fault in (errors.NoError, errors.TopicAlreadyExistsError):
            continue
        if fault.retriable:
            raise fault(answer["name"])
        # Another process, with more rights, may have made it in the meantime.
        if missing_topics(admin, [answer["name"]]):
            reason = f"the topic {answer['name']} is missing or hidden, and Kafka would not create it"
            raise Refusal("bad_topic", f"{reason}: {answer['error_message'] or fault.__name__}")


def topic_faults(topic: str, name: str, config: dict[str, str]) -> Iterator[str]:
    """Describes each setting of a topic with which the platform will not run."""

    def fault(setting: str, needed: object, why: str) -> str:
        return f"the topic {name} has {setting}={config[setting]}, so {why}: set it to {needed}"

    if TOPICS[topic].message and config["message.timestamp.type"] != "LogAppendTime":
        yield fault("message.timestamp.type", "LogAppendTime", "a sender could choose its own time")
    if "compact" in config["cleanup.policy"]:
        yield fault("cleanup.policy", "delete", "one record could erase another")
    if int(config["max.message.bytes"]) < MAX_BATCH_BYTES:
        yield fault("max.message.bytes", MAX_BATCH_BYTES, "the largest message would not fit")


def read_configs(admin: Any, names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Returns each topic's settings, which are empty where Kafka does not show them."""
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    found = admin.describe_configs(resources, config_filter="all")["topic"]
    return {
        name: {setting: each["value"] for setting, each in config.items()} for name, config in found.items()
    }


def set_up_topics(admin: Any, settings: KafkaSettings) -> None:
    """Makes the missing topics, and checks all. Many processes may do so at once."""
    names = {settings.topic_prefix + topic: topic for topic in TOPICS}
    if missing := missing_topics(admin, list(names)):
        _create(admin, settings, missing)
    admin.wait_for_topics(names)
    for name, config in read_configs(admin, names).items():
        if config and (fault := next(topic_faults(names[name], name, config), None)):
            raise Refusal("bad_topic", fault)
