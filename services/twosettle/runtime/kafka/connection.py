"""How every Kafka client here reaches the broker. The public client uses it too, so it imports no store."""

import ssl
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from twosettle.errors import Refusal
from twosettle.runtime.kafka.failed_connections import WatchedConnections
from twosettle.settings import KafkaSettings

CONNECT_SECONDS = 5
REQUEST_SECONDS = 10
DELIVERY_SECONDS = 15


def servers(settings: KafkaSettings) -> list[str]:
    if not settings.bootstrap:
        raise Refusal("bad_setting", "name the broker as HOST:PORT", "TWOSETTLE_KAFKA_BOOTSTRAP")
    return [server.strip() for server in settings.bootstrap.split(",")]


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    """The broker's certificate and name are always checked."""
    setting = "TWOSETTLE_KAFKA_SSL_CAFILE"
    try:
        context = ssl.create_default_context(cafile=settings.ssl_cafile)
        setting = "TWOSETTLE_KAFKA_SSL_CERTFILE"
        if settings.ssl_certfile:
            # An empty password makes an encrypted key fail at once, where OpenSSL would prompt for it.
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password="")
    except OSError as error:
        raise Refusal("bad_setting", f"it cannot be loaded: {error.strerror}", setting) from None
    return context


def _password(settings: KafkaSettings) -> str:
    if settings.sasl_password_file:
        return settings.sasl_password_file.read_text().strip()
    if settings.sasl_password:
        return settings.sasl_password.get_secret_value()
    raise Refusal("bad_setting", "SASL needs a password, or a file with one", "TWOSETTLE_KAFKA_SASL_PASSWORD")


def client_options(settings: KafkaSettings) -> dict[str, Any]:
    """The address and the credentials, under the names that both kafka-python and aiokafka take."""
    protocol = settings.security_protocol
    options: dict[str, Any] = {"bootstrap_servers": servers(settings), "security_protocol": protocol}
    # A certificate or a name that the protocol ignores would leave the connection open by mistake.
    if protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(settings)
    elif settings.ssl_cafile or settings.ssl_certfile:
        reason = f"{protocol} uses no certificate: choose SSL or SASL_SSL"
        raise Refusal("bad_setting", reason, "TWOSETTLE_KAFKA_SECURITY_PROTOCOL")
    if protocol.startswith("SASL"):
        if not settings.sasl_username:
            raise Refusal("bad_setting", "SASL needs a name", "TWOSETTLE_KAFKA_SASL_USERNAME")
        options["sasl_mechanism"] = settings.sasl_mechanism
        options["sasl_plain_username"] = settings.sasl_username
        options["sasl_plain_password"] = _password(settings)
    elif settings.sasl_username:
        reason = f"{protocol} uses no SASL name: choose SASL_SSL or SASL_PLAINTEXT"
        raise Refusal("bad_setting", reason, "TWOSETTLE_KAFKA_SECURITY_PROTOCOL")
    return options


def connect(kind: Any, settings: KafkaSettings, **options: Any) -> Any:
    """A kafka-python client of this class, which gives up soon and comes back soon after an outage."""
    made: list[tuple[Any, WatchedConnections]] = []

    def network(**config: Any) -> Any:
        selector = NetworkSelector(**config)
        connections = WatchedConnections(settings, selector, **config)
        made.append((client := KafkaNetClient(selector, connections), connections))
        return client

    patience = {
        "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        "reconnect_backoff_ms": 250,
        "reconnect_backoff_max_ms": 1000,
    }
    try:
        return kind(kafka_client=network, **patience | client_options(settings) | options)
    except BaseException as error:
        # kafka-python leaves its thread running when it cannot connect: one for each try in an outage.
        for client, connections in made:
            client.close()
            if isinstance(error, errors.KafkaTimeoutError):
                raise errors.KafkaConnectionError(connections.cause()) from error
        raise


# A repeated record does no harm, so no producer id is needed. One request at a time keeps the order.
PRODUCER_OPTIONS = {
    "acks": "all",
    "enable_idempotence": False,
    "max_in_flight_requests_per_connection": 1,
    "allow_auto_create_topics": False,
    "batch_size": 256 * 1024,
    "max_block_ms": CONNECT_SECONDS * 1000,
    "delivery_timeout_ms": DELIVERY_SECONDS * 1000,
    "metrics_enabled": False,
}
