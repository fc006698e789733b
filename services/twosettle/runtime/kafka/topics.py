"""Makes the topics, and checks that those already there keep the platform's promises."""

import logging
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from twosettle.errors import Refusal
from twosettle.events.topics import TOPICS
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)

READ_BY = {
    "intake": ("bids", "postings"),
    "clearing": ("books",),
    "metering": ("readings", "operations"),
    "settlement": ("awards", "realisations", "operations"),
    "ledger": ("awards", "payments"),
}
"""Each processor's topics, so that lag can be read without importing any processor."""

MAX_BATCH_BYTES = 1_048_588
"""Kafka's default. It holds the largest message with its headers."""
_COPIES_KEPT_DAYS = 30
_READ = {topic for topics in READ_BY.values() for topic in topics}


def group_id(settings: KafkaSettings, processor: str) -> str:
    return f"{settings.topic_prefix}twosettle-{processor}"


def _configs(topic: str, replication_factor: int) -> dict[str, str]:
    # What a processor reads never expires. Receipts and dead letters are copies of rows in the store.
    return {
        "message.timestamp.type": "LogAppendTime",
        "cleanup.policy": "delete",
        "retention.ms": "-1" if topic in _READ else str(_COPIES_KEPT_DAYS * 86_400_000),
        "retention.bytes": "-1",
        "max.message.bytes": str(MAX_BATCH_BYTES),
        "min.insync.replicas": str(replication_factor // 2 + 1 if replication_factor > 2 else 1),
    }


def _missing(admin: Any, names: list[str]) -> list[str]:
    absent = (errors.UnknownTopicOrPartitionError.errno, errors.TopicAuthorizationFailedError.errno)
    return [topic["name"] for topic in admin.describe_topics(names) if topic["error_code"] in absent]


def _create(admin: Any, settings: KafkaSettings, names: list[str]) -> None:
    wanted = {
        name: {
            "num_partitions": settings.partitions,
            "replication_factor": settings.replication_factor,
            "configs": _configs(name.removeprefix(settings.topic_prefix), settings.replication_factor),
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
        if _missing(admin, [answer["name"]]):
            reason = f"the topic {answer['name']} is missing or hidden, and Kafka would not create it"
            raise Refusal("bad_topic", f"{reason}: {answer['error_message'] or fault.__name__}")


def _check(topic: str, name: str, config: dict[str, str]) -> None:
    def refuse(setting: str, needed: object, why: str) -> Refusal:
        reason = f"the topic {name} has {setting}={config[setting]}, so {why}: set it to {needed}"
        return Refusal("bad_topic", reason)

    if not config:
        log.warning("the settings of the topic %s were not checked: Kafka did not show them", name)
        return
    if TOPICS[topic].message and config["message.timestamp.type"] != "LogAppendTime":
        raise refuse("message.timestamp.type", "LogAppendTime", "a sender could choose its own time")
    if "compact" in config["cleanup.policy"]:
        raise refuse("cleanup.policy", "delete", "one record could erase another")
    if int(config["max.message.bytes"]) < MAX_BATCH_BYTES:
        raise refuse("max.message.bytes", MAX_BATCH_BYTES, "the largest message would not fit")
    if topic in _READ and (config["retention.ms"], config["retention.bytes"]) != ("-1", "-1"):
        log.warning("the topic %s expires records: one that is still unread by then is lost", name)


def set_up_topics(admin: Any, settings: KafkaSettings) -> None:
    """Safe to run from many processes at once. Where the topics are right, it needs no right to create."""
    names = {settings.topic_prefix + topic: topic for topic in TOPICS}
    if missing := _missing(admin, list(names)):
        _create(admin, settings, missing)
    admin.wait_for_topics(names)
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    for name, config in admin.describe_configs(resources, config_filter="all")["topic"].items():
        _check(names[name], name, {setting: each["value"] for setting, each in config.items()})
