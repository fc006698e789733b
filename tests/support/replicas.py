"""Servers that come in sets: a PostgreSQL primary with a streaming replica, and three Kafka brokers."""

import secrets
import uuid
from base64 import urlsafe_b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import docker
import psycopg

from tests.support.containers import POSTGRES_IMAGE, Kafka, Server, free_port, wait_for

_INNER_PORTS = {"first": 5432, "second": 5433}


class ReplicatedPostgres(Server):
    """Two nodes in one container, each a server of its own with its own files."""

    def __init__(self):
        super().__init__(POSTGRES_IMAGE, _INNER_PORTS["first"])
        self._ports = {"first": self.port, "second": free_port()}
        self._password = secrets.token_hex(12)
        self.container.ports[f"{_INNER_PORTS['second']}/tcp"] = ("127.0.0.1", self._ports["second"])
        self.container.with_kwargs(entrypoint=["sleep", "infinity"], stop_signal="SIGKILL")
        self.primary, self.replica = _INNER_PORTS

    def is_ready(self):
        self._run(
            f"initdb --no-sync -D /tmp/first --pwfile <(echo {self._password})"
            " && echo 'host all all all scram-sha-256' >>/tmp/first/pg_hba.conf"
            " && echo \"listen_addresses = '*'\" >>/tmp/first/postgresql.conf"
        )
        self._start(self.primary)
        return True

    def _run(self, script):
        status, output = self.container.get_wrapped_container().exec_run(
            ["bash", "-c", script], user="postgres"
        )
        assert status == 0, output.decode()

    def _start(self, node):
        self._run(f"pg_ctl -D /tmp/{node} -l /tmp/{node}.log -o '-p {_INNER_PORTS[node]}' --wait start")

    def _url(self, nodes, database="postgres"):
        hosts = ",".join(f"127.0.0.1:{self._ports[node]}" for node in nodes)
        return f"postgresql://postgres:{self._password}@{hosts}/{database}"

    def _sql(self, node, statement):
        with psycopg.connect(self._url([node]), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchone()[0] if cursor.description else None

    def new_database(self):
        """The URL names both nodes."""
        self._sql(self.primary, f"CREATE DATABASE {(name := f'test_{secrets.token_hex(6)}')}")
        return self._url(_INNER_PORTS, name)

    def make_replica(self):
        folder, port = f"/tmp/{self.replica}", _INNER_PORTS[self.primary]
        self._run(f"rm -rf {folder} && pg_basebackup -p {port} -D {folder} --checkpoint fast --no-sync -R")
        self._start(self.replica)

    def cut_replica_off(self):
        """It has all that was committed until now, and gets nothing more."""
        now = self._sql(self.primary, "SELECT pg_current_wal_lsn()")
        wait_for(
            lambda: self._sql(self.replica, f"SELECT pg_last_wal_replay_lsn() >= '{now}'"), "the replica"
        )
        self._sql(self.replica, "ALTER SYSTEM SET primary_conninfo = ''")
        self._sql(self.replica, "SELECT pg_reload_conf()")
        wait_for(lambda: not self._sql(self.primary, "SELECT count(*) FROM pg_stat_replication"), "the cut")

    def fence_primary(self):
        """It keeps its connections, and takes no more writes."""
        self._sql(self.primary, "ALTER SYSTEM SET default_transaction_read_only = on")
        self._sql(self.primary, "SELECT pg_reload_conf()")

    def stop(self, node):
        self._run(f"pg_ctl -D /tmp/{node} --mode immediate stop")

    def promote(self):
        assert self._sql(self.replica, "SELECT pg_promote()")
        self.primary, self.replica = self.replica, self.primary


@contextmanager
def three_brokers():
    """Each is a broker and a controller. `bootstrap` of each names all three."""
    network = docker.from_env().networks.create(f"twosettle-test-{secrets.token_hex(4)}")
    shared = {
        "CLUSTER_ID": urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("="),
        "KAFKA_CONTROLLER_QUORUM_VOTERS": ",".join(f"{node}@broker-{node}:9093" for node in (1, 2, 3)),
        "KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR": "3",
        "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1",
    }
    with ExitStack() as stack, ThreadPoolExecutor(3) as pool:
        stack.callback(network.remove)
        brokers = []
        for node in (1, 2, 3):
            listeners = f"PLAINTEXT://127.0.0.1:{{port}},INSIDE://broker-{node}:9094"
            broker = Kafka(shared | {"KAFKA_NODE_ID": str(node), "KAFKA_ADVERTISED_LISTENERS": listeners})
            broker.container.with_network(network).with_network_aliases(f"broker-{node}")
            brokers.append(broker)
        # None is ready until two have met.
        list(pool.map(stack.enter_context, brokers))
        bootstrap = ",".join(broker.bootstrap for broker in brokers)
        for broker in brokers:
            broker.bootstrap = bootstrap
        yield brokers
