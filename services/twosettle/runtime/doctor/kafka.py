"""What is amiss with the brokers and the topics."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer

from twosettle.core.signing import PLATFORM, signed_headers
from twosettle.events.bids import GateClosed
from twosettle.events.topics import TOPICS
from twosettle.runtime.doctor.findings import Finding, clock_findings
from twosettle.runtime.kafka.connection import DELIVERY_SECONDS, PRODUCER_OPTIONS, connect
from twosettle.runtime.kafka.outages import broker_faults
from twosettle.runtime.kafka.topics import READ, missing_topics, read_configs, topic_faults
from twosettle.settings import KafkaSettings


def _of_topic(topic: str, partitions: list[Any], config: dict[str, str], brokers: int) -> Iterator[Finding]:
    copies = min(len(each["replica_nodes"]) for each in partitions)
    if copies < (wanted := min(brokers, 3)):
        found = f"a replication factor of {copies} on {brokers} brokers, so one disk can lose records"
        advice = f"reassign the partitions to {wanted}, and set TWOSETTLE_KAFKA_REPLICATION_FACTOR={wanted}"
        yield Finding("problem", "replication", f"{found}: {advice}")
    if any(len(each["isr_nodes"]) < len(each["replica_nodes"]) for each in partitions):
        yield Finding("advice", "replication", "replicas that are out of sync: see to their brokers")
    if not config:
        yield Finding("advice", "settings", "settings that Kafka does not show: grant DescribeConfigs")
        return
    needed = int(config.get("min.insync.replicas", 1))
    if topic in READ and copies == 1 and config.get("flush.messages", "1") != "1":
        found = "one copy that is not flushed, so a power cut can lose acknowledged records"
        yield Finding("problem", "flush.messages", f"{found}: set flush.messages to 1")
    if copies >= 3 and needed < 2:
        found = "min.insync.replicas=1, so one broker alone can acknowledge a record: set it to 2"
        yield Finding("problem", "min.insync.replicas", found)
    if needed > 1 and needed >= copies:
        found = (
            f"min.insync.replicas={needed} of {copies} replicas, so the loss of one broker stops the market"
        )
        yield Finding("problem", "min.insync.replicas", f"{found}: use 2 of 3")
    if copies > 1 and config.get("unclean.leader.election.enable") == "true":
        found = "unclean.leader.election.enable=true, so a failover can lose records: set it to false"
        yield Finding("problem", "replication", found)
    if topic in READ and (config["retention.ms"], config["retention.bytes"]) != ("-1", "-1"):
        found = (
            "records that expire, so one that is unread by then, or newer than the last backup, can be lost"
        )
        yield Finding(
            "advice",
            "retention",
            f"{found}: keep them longer than your backups, or set retention.ms and retention.bytes to -1",
        )


def topic_findings(settings: KafkaSettings) -> list[Finding]:
    """It makes no topic, and changes none."""
    names = {settings.topic_prefix + topic: topic for topic in TOPICS}
    with broker_faults(), closing(connect(KafkaAdminClient, settings)) as admin:
        if missing := missing_topics(admin, list(names)):
            return [
                Finding("problem", "topics", f"{', '.join(missing)} cannot be found: run `twosettle init`")
            ]
        brokers = len(admin.describe_cluster()["brokers"])
        described, configs = admin.describe_topics(list(names)), read_configs(admin, names)
    findings = []
    topics_with = defaultdict(list)
    for each in sorted(described, key=lambda each: each["name"]):
        name, config = each["name"], configs[each["name"]]
        faults = topic_faults(names[name], name, config) if config else ()
        findings += [Finding("problem", "topics", fault) for fault in faults]
        for finding in _of_topic(names[name], each["partitions"], config, brokers):
            topics_with[finding].append(name)
    for finding, topics in topics_with.items():
        whose = "every topic has" if len(topics) == len(names) else f"{', '.join(topics)}:"
        findings.append(finding._replace(text=f"{whose} {finding.text}"))
    if brokers == 1:
        found = "Kafka has one broker, so the market stops with it: use three for one that must stay up"
        findings.append(Finding("advice", "replication", found))
    return findings


def broker_clock_findings(settings: KafkaSettings, secret: str) -> Iterator[Finding]:
    """A broker tells its time only by stamping a record, so each gets a marker that closes no gate."""
    topic = f"{settings.topic_prefix}bids"
    with broker_faults(), closing(connect(KafkaProducer, settings, **PRODUCER_OPTIONS)) as producer:
        partitions = sorted(producer.partitions_for(topic))
        for partition in partitions:
            value = GateClosed(auctions=[], partition=partition, partitions=len(partitions)).as_json()
            headers = [
                (name, text.encode()) for name, text in signed_headers(PLATFORM, secret, value).items()
            ]
            asked_at = time.time()
            answer = producer.send(topic, value, headers=headers, partition=partition).get(
                DELIVERY_SECONDS + 1
            )
            whose = f"the leader of {topic}/{partition}"
            yield from clock_findings(whose, asked_at, answer.timestamp / 1000, time.time())
