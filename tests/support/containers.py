"""Real Kafka and PostgreSQL in containers, on fixed loopback ports, so that a restart keeps the address.

Plain functions and classes, for tests and benchmarks alike. Tests take the `kafka` and `postgres` fixtures.
"""

import os
import secrets
import socket
import time
from contextlib import contextmanager
from functools import cache

# The reaper needs an image of its own; `Server.remove` does its job.
os.environ.setdefault("TESTCONTAINERS_RYUK_DISABLED", "true")

import docker
import psycopg
from testcontainers.core.container import DockerContainer

KAFKA_IMAGE = os.environ.get("TWOSETTLE_KAFKA_IMAGE") or "apache/kafka:4.1.1"
POSTGRES_IMAGE = os.environ.get("TWOSETTLE_POSTGRES_IMAGE") or "postgres:15"
DEADLINE_SECONDS = 180


def wait_for(condition, what, seconds=DEADLINE_SECONDS):
    """The first true value of `condition`. `what` is a text, or a function that makes one on failure."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up after {seconds} s waiting for {what() if callable(what) else what}")
        time.sleep(pause := min(pause * 1.5, 0.25))
    return value


_given_ports = set()


def free_port():
    """Below the range of outgoing connections, one of which could take it while its server restarts."""
    while True:
        port = 10_000 + secrets.randbelow(20_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _given_ports:
            _given_ports.add(port)
            return port


@cache
def missing(image):
    """Why no container of this image can run here, or None."""
    try:
        client = docker.from_env()
        client.ping()
    except Exception:
        return "Docker is not running"
    try:
        client.images.get(image)
    except docker.errors.ImageNotFound:
        try:
            client.images.pull(image)
        except docker.errors.APIError:
            return (
                f"the image {image} cannot be pulled: see TWOSETTLE_KAFKA_IMAGE and TWOSETTLE_POSTGRES_IMAGE"
            )
    return None


def require(*images):
    """Skips the test where these cannot run, except in CI, where that is a failure."""
    import pytest

    for reason in filter(None, map(missing, images)):
        if os.environ.get("CI"):
            pytest.fail(f"{reason}, and CI must run every test", pytrace=False)
        pytest.skip(reason)


class Server:
    """Use it in a `with` block: it is ready on entry, and removed with its data on exit."""

    def __init__(self, image, inner_port, port=None):
        self.port = port or free_port()
        self.container = DockerContainer(image)
        self.container.ports[f"{inner_port}/tcp"] = ("127.0.0.1", self.port)
        self._starts = 0

    def is_ready(self):
        raise NotImplementedError

    def __enter__(self):
        try:
            self.container.start()
            self._wait()
        except BaseException:
            self.remove()
            raise
        return self

    def __exit__(self, *_):
        self.remove()

    def remove(self):
        self.container.stop()

    def logs(self):
        return self.container.get_wrapped_container().logs().decode(errors="replace")

    def run(self, *command):
        """The output of a command in the container."""
        status, output = self.container.get_wrapped_container().exec_run(list(command))
        assert status == 0, output.decode()
        return output.decode()

    def _wait(self):
        def ready():
            wrapped = self.container.get_wrapped_container()
            wrapped.reload()
            if wrapped.status == "exited":
                raise RuntimeError(f"{self.container.image} exited:\n{self.logs()[-4000:]}")
            return self.is_ready()

        self._starts += 1
        wait_for(ready, lambda: f"{self.container.image}:\n{self.logs()[-4000:]}", 2 * DEADLINE_SECONDS)

    @contextmanager
    def down(self):
        """Killed with no warning for the length of the block, then started again on the same data."""
        wrapped = self.container.get_wrapped_container()
        wrapped.kill()
        wrapped.wait()
        try:
            yield
        finally:
            wrapped.start()
            self._wait()


class Kafka(Server):
    """One KRaft broker. `environment` is laid over its settings; `{port}` in a value is the host's port."""

    def __init__(self, environment=None, port=None):
        super().__init__(KAFKA_IMAGE, 9092, port)
        self.bootstrap = f"127.0.0.1:{self.port}"
        settings = {
            "KAFKA_NODE_ID": "1",
            "KAFKA_PROCESS_ROLES": "broker,controller",
            "KAFKA_LISTENERS": "PLAINTEXT://:9092,CONTROLLER://:9093,INSIDE://:9094",
            "KAFKA_ADVERTISED_LISTENERS": "PLAINTEXT://127.0.0.1:{port},INSIDE://localhost:9094",
            "KAFKA_LISTENER_SECURITY_PROTOCOL_MAP": (
                "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT"
            ),
            "KAFKA_INTER_BROKER_LISTENER_NAME": "INSIDE",
            "KAFKA_CONTROLLER_LISTENER_NAMES": "CONTROLLER",
            "KAFKA_CONTROLLER_QUORUM_VOTERS": "1@localhost:9093",
            "KAFKA_LOG_DIRS": "/var/lib/kafka/data",
            "KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR": "1",
            "KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS": "2",
            "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
            "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
            "KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS": "1",
            "KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS": "0",
            # Short sessions, so that tests of a killed worker wait less.
            "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "1000",
        }
        for name, value in (settings | (environment or {})).items():
            self.container.with_env(name, value.replace("{port}", str(self.port)))

    def is_ready(self):
        return self.logs().count("Kafka Server started") >= self._starts


class Postgres(Server):
    def __init__(self):
        super().__init__(POSTGRES_IMAGE, 5432)
        self._password = secrets.token_hex(12)
        self.container.with_env("POSTGRES_PASSWORD", self._password)
        self.container.with_command("postgres -c max_connections=300")

    def url(self, database="postgres"):
        return f"postgresql://postgres:{self._password}@127.0.0.1:{self.port}/{database}"

    def is_ready(self):
        try:
            psycopg.connect(self.url(), connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True

    def new_database(self):
        """The URL of an empty database, which lasts as long as the server."""
        name = f"test_{secrets.token_hex(6)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)
