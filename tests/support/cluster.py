"""The six workers and the API as processes of their own, with a topic prefix and a database to themselves.

with Cluster(kafka, postgres, folder) as cluster:
    cluster.start_all()
    cluster.desk.wind_market()
"""

import json
import os
import secrets
import signal
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property

import httpx
import psycopg
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from pydantic_core import to_json

from tests.support.containers import DEADLINE_SECONDS, free_port, wait_for
from tests.support.market import Desk
from twosettle.client import Client, Key
from twosettle.core.remote import over_http
from twosettle.core.signing import signed_headers
from twosettle.processors.wiring import PROCESSOR_NAMES, open_platform
from twosettle.registry.keys import Grant, issue_key
from twosettle.runtime.faults import is_outage
from twosettle.runtime.kafka.connection import PRODUCER_OPTIONS, connect
from twosettle.settings import KafkaSettings, Settings


class Process:
    """`twosettle worker NAME`, or `twosettle serve` for the name `api`."""

    def __init__(self, name, environment, folder, port=None):
        self.name, self.port = name, port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log_file = folder / f"{name}-{secrets.token_hex(3)}.log"
        self.should_run = True
        command = ["serve"] if name == "api" else ["worker", name]
        with self.log_file.open("w") as log:
            self.popen = subprocess.Popen(
                [sys.executable, "-m", "twosettle", *command, "--port", str(self.port)],
                env=environment,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def log(self):
        return self.log_file.read_text()

    def status_of(self, path):
        with suppress(httpx.TransportError):
            return httpx.get(self.url + path, timeout=30, verify=False).status_code

    def is_ready(self):
        return self.status_of("/readyz") == 200

    def metric(self, name):
        """The sum over its labels."""
        lines = httpx.get(f"{self.url}/metrics", timeout=60, verify=False).text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name + "{"))

    def exit_status(self):
        """Waits for the process to end."""
        self.should_run = False
        return self.popen.wait(DEADLINE_SECONDS)

    def stop(self):
        self.popen.terminate()
        assert self.exit_status() == 0, self.log()

    def kill(self):
        self.should_run = False
        self.popen.kill()
        self.popen.wait()

    @contextmanager
    def frozen(self):
        self.popen.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.popen.send_signal(signal.SIGCONT)


class Cluster:
    """`kafka_settings` are fields of `KafkaSettings`, for every process and client."""

    def __init__(self, kafka, postgres, folder, **kafka_settings):
        self.prefix = f"t{secrets.token_hex(4)}."
        self.database_url, self.folder = postgres.new_database(), folder
        given = {"bootstrap": kafka.bootstrap, "topic_prefix": self.prefix, "partitions": 3}
        given |= {"session_timeout_seconds": 3} | kafka_settings
        self.environment = {name: v for name, v in os.environ.items() if not name.startswith("TWOSETTLE_")}
        self.environment |= {f"TWOSETTLE_KAFKA_{name.upper()}": str(value) for name, value in given.items()}
        self.environment |= {"TWOSETTLE_DATABASE_URL": self.database_url}
        self.environment |= {"TWOSETTLE_REQUESTS_PER_SECOND": "100000"}
        self.settings = KafkaSettings(**given)
        self.processes = []
        self._api_port = free_port()
        self.url = f"http://127.0.0.1:{self._api_port}"
        self._opened = ExitStack()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
        self._opened.close()

    @cached_property
    def platform(self):
        """The store and the transport, in the caller's own process."""
        platform = open_platform(Settings(database_url=self.database_url, broker=self.settings))
        return self._opened.enter_context(closing(platform))

    @cached_property
    def desk(self):
        """An operator on the HTTP API. Its key is `desk.keys["operator"]`."""
        with self.platform.store.write() as tx:
            key = issue_key(tx, Grant(holder="operator", role="operator"))
        desk = Desk(self._opened.enter_context(over_http(self.url, key.token)))
        desk.keys["operator"] = key.model_dump(mode="json")
        return desk

    def launch(self, name):
        """One more process, which may not be ready yet."""
        port = self._api_port if name == "api" else None
        self.processes.append(process := Process(name, self.environment, self.folder, port))
        return process

    def start(self, name):
        process = self.launch(name)
        self.wait_for(process.is_ready, f"{name} to be ready")
        return process

    def running(self, name):
        return [each for each in self.processes if each.name == name and each.should_run]

    def start_all(self):
        """Leaves exactly one process of each name, and all of them ready."""
        names = (*PROCESSOR_NAMES, "api")
        for name in names:
            for process in self.running(name)[1:]:
                process.kill()
            if not self.running(name):
                self.launch(name)
        for name in names:
            self.wait_for(self.running(name)[0].is_ready, f"{name} to be ready")

    def wait_for(self, condition, what, seconds=DEADLINE_SECONDS):
        """Fails at once, with its log, if a process ends that nobody stopped."""

        def check():
            for process in self.processes:
                if process.should_run and process.popen.poll() is not None:
                    raise AssertionError(
                        f"{process.name} exited with {process.exit_status()}:\n{process.log()}"
                    )
            return condition()

        def with_logs():
            tails = (f"{each.name}: {each.log()[-1500:]}" for each in self.processes if each.should_run)
            return "\n".join([what, f"lag: {self.lag()}", *self._open_transactions(), *tails])

        return wait_for(check, with_logs, seconds)

    def _open_transactions(self):
        with suppress(psycopg.OperationalError):
            return [
                f"session: {row}"
                for row in self.sql(
                    "SELECT pid, state, wait_event, pg_blocking_pids(pid), left(query, 80)"
                    " FROM pg_stat_activity WHERE datname = current_database() AND state <> 'idle'"
                )
            ]
        return []

    def lag(self):
        """None in an outage."""
        try:
            return self.platform.transport.lag()
        except Exception as error:
            if not is_outage(error):
                raise

    def wait_until_idle(self):
        self.wait_for(lambda: (lag := self.lag()) and not any(lag.values()), "the lag to be zero")

    def sql(self, statement, *values):
        with psycopg.connect(
            self.database_url, autocommit=True, target_session_attrs="read-write"
        ) as connection:
            cursor = connection.execute(statement, values or None)
            return cursor.fetchall() if cursor.description else None

    @contextmanager
    def writes_held_up(self, table):
        """Whoever writes the table waits in the middle of its transaction. Yields how to count who waits."""
        query = (
            "SELECT wait_event FROM pg_stat_activity WHERE datname = current_database()"
            " AND wait_event_type = 'Lock' AND backend_type = 'client backend'"
        )

        def waiting():
            events = [row[0] for row in self.sql(query)]
            return len(events) if "relation" in events else 0

        with psycopg.connect(self.database_url) as connection:
            connection.execute(f"LOCK TABLE {table} IN SHARE MODE")
            yield waiting

    def client(self, holder, **options):
        key = self.desk.keys[holder]
        return self._opened.enter_context(
            Client(Key(holder, key["secret"], key["token"]), self.settings, **options)
        )

    @cached_property
    def producer(self):
        producer = connect(KafkaProducer, self.settings, **PRODUCER_OPTIONS)
        self._opened.callback(producer.close, timeout=1)
        return producer

    def signed(self, holder, message):
        """A record's value and headers, as any producer's `send` takes them."""
        value = message if isinstance(message, bytes) else to_json(message)
        headers = signed_headers(holder, self.desk.keys[holder]["secret"], value)
        return {"value": value, "headers": [(name, text.encode()) for name, text in headers.items()]}

    def send(self, holder, message, topic="bids", **options):
        """Returns once the broker has it."""
        return self.producer.send(self.prefix + topic, **self.signed(holder, message), **options).get(60)

    def receipt(self, holder, message_id, topic="bids"):
        return self.desk.as_(holder).get(f"/receipts/{topic}/{message_id}", wait_seconds=60)

    def events(self, topic):
        """Everything that is on the topic now."""
        with closing(connect(KafkaConsumer, self.settings, check_crcs=False)) as consumer:
            name = self.prefix + topic
            places = [TopicPartition(name, partition) for partition in consumer.partitions_for_topic(name)]
            consumer.assign(places)
            consumer.seek_to_beginning()
            ends, found = consumer.end_offsets(places), []
            while any(consumer.position(place) < end for place, end in ends.items()):
                for records in consumer.poll(timeout_ms=200).values():
                    found += [json.loads(record.value) for record in records]
        return found
