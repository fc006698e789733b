"""A broker with SASL over TLS and the authorizer on, with the rights that deploy/kafka/acls.sh grants."""

import secrets
from collections import defaultdict
from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from tests.conftest import ROOT
from tests.support import containers
from tests.support.cluster import Cluster
from tests.support.commands import run, twosettle
from tests.support.market import EXAMPLE_BIDS, HOUR, NOON
from twosettle.client import Client, KafkaSettings, Key, Refusal
from twosettle.events.topics import TOPICS
from twosettle.runtime.kafka.connection import PRODUCER_OPTIONS, connect
from twosettle.runtime.kafka.topics import READ_BY

pytestmark = pytest.mark.e2e
PASSWORDS = defaultdict(lambda: secrets.token_hex(16))
PROCESSES = ("api", *READ_BY)
USERS = ("a", "feed", "stranger", "twosettle-admin", *(f"twosettle-{name}" for name in PROCESSES))


def make_certificate(folder):
    """The certificate, which is its own authority, and the broker's key store."""
    certificate, key = folder / "broker.crt", folder / "broker.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    run("openssl", *request.split(), "-out", certificate, "-keyout", key)
    key.write_text(key.read_text() + certificate.read_text())
    key.chmod(0o644)
    return certificate, key


def secured_kafka(key_store):
    """Root signs in with PLAIN, and makes the others' SCRAM accounts. The inner listeners ask for none."""
    modules = "org.apache.kafka.common.security"
    kafka = containers.Kafka(
        {
            "KAFKA_LISTENERS": "CLIENTS://:9092,CONTROLLER://localhost:9093,INSIDE://localhost:9094",
            "KAFKA_ADVERTISED_LISTENERS": "CLIENTS://127.0.0.1:{port},INSIDE://localhost:9094",
            "KAFKA_LISTENER_SECURITY_PROTOCOL_MAP": "CLIENTS:SASL_SSL,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT",
            "KAFKA_SSL_KEYSTORE_TYPE": "PEM",
            "KAFKA_SSL_KEYSTORE_LOCATION": "/mnt/broker.pem",
            "KAFKA_SASL_ENABLED_MECHANISMS": "PLAIN,SCRAM-SHA-512",
            "KAFKA_LISTENER_NAME_CLIENTS_PLAIN_SASL_JAAS_CONFIG": (
                f'{modules}.plain.PlainLoginModule required user_root="{PASSWORDS["root"]}";'
            ),
            "KAFKA_LISTENER_NAME_CLIENTS_SCRAM___SHA___512_SASL_JAAS_CONFIG": (
                f"{modules}.scram.ScramLoginModule required;"
            ),
            "KAFKA_AUTHORIZER_CLASS_NAME": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "KAFKA_SUPER_USERS": "User:root;User:ANONYMOUS",
        }
    )
    kafka.container.with_volume_mapping(str(key_store), "/mnt/broker.pem")
    kafka.container.with_volume_mapping(str(ROOT / "deploy" / "kafka" / "acls.sh"), "/mnt/acls.sh")
    return kafka


def settings_of(cluster, user, **changes):
    account = {"sasl_username": user, "sasl_password": PASSWORDS[user]}
    return KafkaSettings(**cluster.settings.model_dump() | account | changes)


def grant_rights(kafka, cluster):
    accounts = [UserScramCredentialUpsertion(n, ScramMechanism.SCRAM_SHA_512, PASSWORDS[n]) for n in USERS]
    with closing(connect(KafkaAdminClient, settings_of(cluster, "root", sasl_mechanism="PLAIN"))) as admin:
        assert not any(admin.alter_user_scram_credentials(accounts).values())
    for role in ("platform", "participant a", "feed feed"):
        prefix = f"TWOSETTLE_KAFKA_TOPIC_PREFIX={cluster.prefix}"
        done = kafka.container.exec(f"env {prefix} /mnt/acls.sh {role} --bootstrap-server localhost:9094")
        assert done.exit_code == 0, done.output.decode()


def environment_of(cluster, user):
    (file := cluster.folder / f"{user}.password").write_text(PASSWORDS[user] + "\n")
    account = {"TWOSETTLE_KAFKA_SASL_USERNAME": user, "TWOSETTLE_KAFKA_SASL_PASSWORD_FILE": str(file)}
    return cluster.environment | account | {"TWOSETTLE_LOG_LEVEL": "DEBUG"}


@pytest.fixture(scope="module")
def secured(postgres, tmp_path_factory):
    containers.require(containers.KAFKA_IMAGE)
    folder = tmp_path_factory.mktemp("secured")
    certificate, key_store = make_certificate(folder)
    admin = {"sasl_username": "twosettle-admin", "sasl_password": PASSWORDS["twosettle-admin"]}
    tls = {"security_protocol": "SASL_SSL", "sasl_mechanism": "SCRAM-SHA-512", "ssl_cafile": certificate}
    with secured_kafka(key_store) as kafka, Cluster(kafka, postgres, folder, **tls, **admin) as cluster:
        grant_rights(kafka, cluster)
        twosettle("init", environment=cluster.environment, cwd=folder)
        yield cluster


def writable(cluster, user):
    def can_write(topic):
        try:
            return producer.send(cluster.prefix + topic, b"{}").get(60)
        except errors.TopicAuthorizationFailedError:
            return False

    with closing(connect(KafkaProducer, settings_of(cluster, user), **PRODUCER_OPTIONS)) as producer:
        return set(filter(can_write, TOPICS))


def readable(cluster, user):
    def can_read(topic):
        consumer.assign([place := TopicPartition(cluster.prefix + topic, 0)])
        consumer.seek(place, 0)  # Past emptied records, it goes on at the first that is left.
        try:
            return containers.wait_for(lambda: consumer.poll(timeout_ms=100), f"{user} to read {topic}")
        except errors.TopicAuthorizationFailedError:
            return False

    # A consumer waits in silence for a topic that is hidden from it. Whoever may read a topic can see it.
    settings, hidden = settings_of(cluster, user), errors.TopicAuthorizationFailedError.errno
    with closing(connect(KafkaAdminClient, settings)) as admin:
        described = admin.describe_topics([cluster.prefix + topic for topic in TOPICS])
    seen = [each["name"].removeprefix(cluster.prefix) for each in described if each["error_code"] != hidden]
    options = {"fetch_max_wait_ms": 20, "auto_offset_reset": "earliest"}
    with closing(connect(KafkaConsumer, settings, **options)) as consumer:
        return set(filter(can_read, seen))


def test_a_market_runs_with_each_process_under_its_own_name(secured):
    as_admin = secured.environment
    for name in PROCESSES:
        secured.environment = environment_of(secured, f"twosettle-{name}")
        secured.launch(name)
    secured.environment = as_admin
    secured.start_all()
    desk = secured.desk
    desk.wind_market()
    desk.keys["feed"] = desk.remote.post("/keys", {"holder": "feed", "role": "feed", "meters": ["farm"]})
    keys = {name: Key(name, key["secret"], key["token"]) for name, key in desk.keys.items()}
    auction = desk.open()
    with Client(keys["a"], settings_of(secured, "a"), url=secured.url) as client:
        sent = client.submit_bids([{"auction": auction, "bid": EXAMPLE_BIDS["a"]}])
        assert client.receipt(sent, timeout_seconds=120).status == "accepted"
    with Client(keys["a"], settings_of(secured, "a")) as client, pytest.raises(Refusal, match="receipts"):
        client.receipt(sent)
    for name in "bc":
        desk.bid(name, auction, EXAMPLE_BIDS[name])
    desk.close(auction)
    with Client(keys["feed"], settings_of(secured, "feed")) as client:
        client.submit_readings(
            [{"meter": "farm", "start": NOON, "end": NOON + HOUR, "value": 2, "unit": "MWh"}]
        )
    desk.until(auction, "provisional")
    assert [each["amount"] for each in desk.entries(part="day_ahead")] == ["0.406250"] * 2
    metrics = desk.remote.http.get("/metrics", headers={"Authorization": f"Bearer {keys['operator'].token}"})
    assert 'twosettle_lag_records{processor="ledger"}' in metrics.text

    for process in secured.processes:
        process.stop()
    said = twosettle("rewind", environment=as_admin) + "".join(each.log() for each in secured.processes)
    assert "Rewound" in said and "were not checked" not in said
    database_password = secured.database_url.split(":")[2].partition("@")[0]
    for secret in (
        *PASSWORDS.values(),
        database_password,
        *(s for k in keys.values() for s in (k.secret, k.token)),
    ):
        assert secret not in said


@pytest.mark.parametrize(
    ("user", "topics"), [("a", {"bids"}), ("feed", {"readings", "telemetry"}), ("stranger", set())]
)
def test_a_sender_writes_only_its_own_topic(secured, user, topics):
    assert writable(secured, user) == topics


def test_only_a_processor_reads_and_only_its_own_topics(secured):
    for topic in TOPICS:
        secured.producer.send(secured.prefix + topic, b"{}", partition=0).get(60)
    expected = {"a": (), "feed": (), "twosettle-api": ()} | {f"twosettle-{n}": t for n, t in READ_BY.items()}
    expected |= {
        user: (*topics, "changes") for user, topics in expected.items() if user.startswith("twosettle-")
    }
    assert {user: readable(secured, user) for user in expected} == {u: set(t) for u, t in expected.items()}


def test_a_wrong_password_is_named_and_not_shown(secured):
    wrong = secrets.token_hex(16)
    environment = secured.environment | {"TWOSETTLE_KAFKA_SASL_PASSWORD": wrong}
    said = twosettle("init", environment=environment, cwd=secured.folder, status=1)
    with (
        Client(Key("a", "secret"), settings_of(secured, "a", sasl_password=wrong)) as client,
        pytest.raises((ConnectionError, Refusal)) as raised,
    ):
        client.withdraw("any", revision=2)
    for text in (said, str(raised.value)):
        assert "did not accept the credentials of" in text and wrong not in text and "Traceback" not in text


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"ssl_cafile": None}, "its certificate is not trusted .self.signed certificate"),
        ({"sasl_mechanism": "SCRAM-SHA-256"}, "did not accept the credentials of a, sent by SCRAM-SHA-256"),
        ({"security_protocol": "SASL_PLAINTEXT", "ssl_cafile": None}, "answered in SASL_PLAINTEXT"),
    ],
)
def test_a_connection_that_fails_names_the_cause(secured, mistake, cause):
    with (
        Client(Key("a", "secret"), settings_of(secured, "a", **mistake)) as client,
        pytest.raises(ConnectionError, match=cause),
    ):
        client.withdraw("any", revision=2)
