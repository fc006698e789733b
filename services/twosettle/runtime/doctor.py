"""Checks a deployment's database and brokers, and says what to change."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal, NamedTuple

from kafka import KafkaAdminClient
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from twosettle.core.signing import PLATFORM, signed_headers
from twosettle.errors import Refusal
from twosettle.events.bids import GateClosed
from twosettle.events.topics import TOPICS
from twosettle.runtime.clock import describe_skew
from twosettle.runtime.faults import Locked, Unavailable, describe_outage
from twosettle.runtime.halts import find_halt
from twosettle.runtime.kafka.broker import Broker
from twosettle.runtime.kafka.connection import connect
from twosettle.runtime.kafka.failover import find_loss
from twosettle.runtime.kafka.outages import broker_faults
from twosettle.runtime.kafka.producer import BlockingProducer
from twosettle.runtime.kafka.topics import KEPT, missing_topics, read_configs, topic_faults
from twosettle.runtime.migrate import REVISIONS, stored_revision
from twosettle.runtime.processor import Outgoing
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import is_encrypted
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)
_NEEDED_FOR_PROBE = {"store", "schema", "secrets", "broker", "topics"}
OLDEST_POSTGRESQL = 14
_SERVER = text("""
    SELECT extract(epoch FROM clock_timestamp()) AS clock,
           current_setting('server_version_num')::integer / 10000 AS version,
           current_setting('fsync') AS fsync,
           current_setting('synchronous_commit') AS synchronous_commit,
           current_setting('synchronous_standby_names') AS standbys,
           current_setting('transaction_read_only') AS read_only,
           (SELECT count(*) FROM pg_stat_replication) AS replicas
""")


class Diagnosis(NamedTuple):
    """One result of a check. A problem can lose or misjudge what was acknowledged, or stop the market."""

    level: Literal["problem", "advice"]
    check: str
    text: str
    """What is so, what follows from it, and what to change."""


def _server_findings(tx: Transaction) -> Iterator[Diagnosis]:
    if tx.is_sqlite:
        return
    asked_at, (server,), answered_at = time.time(), tx.rows(_SERVER), time.time()
    if skew := describe_skew("PostgreSQL", asked_at, float(server.clock), answered_at):
        yield Diagnosis("problem", "clock", skew)
    if server.version < OLDEST_POSTGRESQL:
        found = f"PostgreSQL {server.version} is not supported: upgrade to {OLDEST_POSTGRESQL} or later"
        yield Diagnosis("problem", "version", found)
    for setting in ("fsync", "synchronous_commit"):
        if getattr(server, setting) == "off":
            found = f"PostgreSQL has {setting}=off, so a crash can lose what was acknowledged: set it to on"
            yield Diagnosis("problem", setting, found)
    if server.read_only == "on":
        found = "this PostgreSQL node is read-only: name the primary in TWOSETTLE_DATABASE_URL"
        yield Diagnosis("problem", "read_only", found)
    if server.replicas and (not server.standbys or server.synchronous_commit == "local"):
        found = "no commit waits for a replica, so a failover may need `twosettle rewind`"
        advice = "set synchronous_standby_names, with synchronous_commit=on"
        yield Diagnosis("advice", "synchronous_commit", f"{found}: {advice}")


def _store_findings(tx: Transaction) -> Iterator[Diagnosis]:
    if stored_revision(tx) != REVISIONS[-1]:
        yield Diagnosis("problem", "schema", "the store lacks this version's tables: run `twosettle init`")
        return
    if halted := find_halt(tx):
        yield Diagnosis("problem", "halted", str(halted))
    try:
        _ = tx.platform_secret
    except Locked as locked:
        yield Diagnosis("problem", "secrets", f"the store cannot be used: {locked}")
    if not is_encrypted(tx.stored_platform_secret):
        found = (
            "the secrets are in clear, so a backup is enough to forge bids: run `twosettle secrets encrypt`"
        )
        yield Diagnosis("advice", "secrets", found)


def _of_topic(topic: str, partitions: list[Any], config: dict[str, str], brokers: int) -> Iterator[Diagnosis]:
    copies = min(len(each["replica_nodes"]) for each in partitions)
    if copies < (wanted := min(brokers, 3)):
        found = f"a replication factor of {copies} on {brokers} brokers, so one disk can lose records"
        advice = f"reassign the partitions to {wanted}, and set TWOSETTLE_KAFKA_REPLICATION_FACTOR={wanted}"
        yield Diagnosis("problem", "replication", f"{found}: {advice}")
    if any(len(each["isr_nodes"]) < len(each["replica_nodes"]) for each in partitions):
        yield Diagnosis("advice", "replication", "replicas that are out of sync: see to their brokers")
    if not config:
        yield Diagnosis("advice", "settings", "settings that Kafka does not show: grant DescribeConfigs")
        return
    needed = int(config.get("min.insync.replicas", 1))
    if topic in KEPT and copies == 1 and config.get("flush.messages", "1") != "1":
        found = "one copy that is not flushed, so a power cut can lose acknowledged records"
        yield Diagnosis("problem", "flush.messages", f"{found}: set flush.messages to 1")
    if copies >= 3 and needed < 2:
        found = "min.insync.replicas=1, so one broker alone can acknowledge a record: set it to 2"
        yield Diagnosis("problem", "min.insync.replicas", found)
    if needed > 1 and needed >= copies:
        found = (
            f"min.insync.replicas={needed} of {copies} replicas, so the loss of one broker stops the market"
        )
        yield Diagnosis("problem", "min.insync.replicas", f"{found}: use 2 of 3")
    if copies > 1 and config.get("unclean.leader.election.enable") == "true":
        found = "unclean.leader.election.enable=true, so a failover can lose records: set it to false"
        yield Diagnosis("problem", "replication", found)
    if topic in KEPT and (config["retention.ms"], config["retention.bytes"]) != ("-1", "-1"):
        found = (
            "records that expire, so one that is unread by then, or newer than the last backup, can be lost"
        )
        yield Diagnosis(
            "advice",
            "retention",
            f"{found}: keep them longer than your backups, or set retention.ms and retention.bytes to -1",
        )


def topic_findings(settings: KafkaSettings) -> list[Diagnosis]:
    """Checks the topics, without making or changing any."""
    names = {settings.topic_prefix + topic: topic for topic in TOPICS}
    with broker_faults(), closing(connect(KafkaAdminClient, settings)) as admin:
        if missing := missing_topics(admin, list(names)):
            return [
                Diagnosis("problem", "topics", f"{', '.join(missing)} cannot be found: run `twosettle init`")
            ]
        brokers = len(admin.describe_cluster()["brokers"])
        described, configs = admin.describe_topics(list(names)), read_configs(admin, names)
    findings = []
    topics_with = defaultdict(list)
    for each in sorted(described, key=lambda each: each["name"]):
        name, config = each["name"], configs[each["name"]]
        faults = topic_faults(names[name], name, config) if config else ()
        findings += [Diagnosis("problem", "topics", fault) for fault in faults]
        for finding in _of_topic(names[name], each["partitions"], config, brokers):
            topics_with[finding].append(name)
    for finding, topics in topics_with.items():
        whose = "every topic has" if len(topics) == len(names) else f"{', '.join(topics)}:"
        findings.append(finding._replace(text=f"{whose} {finding.text}"))
    if brokers == 1:
        found = "Kafka has one broker, so the market stops with it: use three for one that must stay up"
        findings.append(Diagnosis("advice", "replication", found))
    return findings


def _broker_clock_findings(settings: KafkaSettings, secret: str) -> list[Diagnosis]:
    """Reads the brokers' clocks. One tells its time only on a record, so each gets a marker for no gate."""
    with closing(Broker(settings)) as broker:
        partitions = broker.partitions(["bids"])["bids"]
    markers, skews = [], list[str]()
    for partition in range(partitions):
        value = GateClosed(auctions=[], partition=partition, partitions=partitions).as_json()
        markers.append(Outgoing("bids", value, signed_headers(PLATFORM, secret, value), partition=partition))
    with closing(BlockingProducer(settings, skews.append)) as producer:
        producer.send(markers)
    return [Diagnosis("problem", "clock", skew) for skew in sorted(skews)]


def _loss_findings(store: Store, settings: KafkaSettings) -> list[Diagnosis]:
    with closing(Broker(settings)) as broker, store.write() as tx:
        halted = find_loss(tx, broker)
    return [Diagnosis("problem", "halted", str(halted))] if halted else []


@contextmanager
def _noting(findings: list[Diagnosis], part: str) -> Iterator[None]:
    """Turns a server's failure into a finding, so that the other server is still checked."""
    try:
        yield
    except (Unavailable, Refusal, DBAPIError) as error:
        findings.append(Diagnosis("problem", part, f"the {part} cannot be used: {describe_outage(error)}"))


def examine(store: Store, settings: KafkaSettings, *, probe: bool = True) -> list[Diagnosis]:
    """Returns the findings, problems first. `probe` reads the brokers' clocks, by writing to `bids`."""
    findings: list[Diagnosis] = []
    with _noting(findings, "store"), store.read() as tx:
        findings += _server_findings(tx)
        findings += _store_findings(tx)
    try:
        store.require_room()
    except Refusal as refusal:
        findings.append(Diagnosis("problem", "store", refusal.reason))
    if settings.bootstrap:
        with _noting(findings, "broker"):
            findings += topic_findings(settings)
            failed = {each.check for each in findings if each.level == "problem"}
            if probe and failed.isdisjoint(_NEEDED_FOR_PROBE):
                if "halted" not in failed:
                    findings += _loss_findings(store, settings)
                findings += _broker_clock_findings(settings, store.platform_secret)
    return sorted(findings, key=lambda finding: finding.level != "problem")


def log_findings(store: Store, settings: KafkaSettings) -> None:
    """Logs the findings as a worker starts. It needs no probe: each record that it sends shows a clock."""
    for finding in examine(store, settings, probe=False):
        log.warning("%s", finding.text)
