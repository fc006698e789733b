"""How every Kafka client here reaches the broker. The public client uses it too, so it imports no store."""

import re
import ssl
from functools import partial
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from twosettle.errors import Refusal
from twosettle.settings import KafkaSettings

CONNECT_SECONDS = 5
REQUEST_SECONDS = 10
DELIVERY_SECONDS = 15
METADATA_SECONDS = 30
_TIMEOUTS = (errors.KafkaTimeoutError, errors.RequestTimedOutError)


def _servers(settings: KafkaSettings) -> list[str]:
    if not settings.bootstrap:
        raise Refusal("bad_setting", "name the broker as HOST:PORT", "TWOSETTLE_KAFKA_BOOTSTRAP")
    return [server.strip() for server in settings.bootstrap.split(",")]


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    """Makes a context that always checks the broker's certificate and name."""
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
    """Returns the address and the credentials, under the names that both kafka-python and aiokafka take."""
    protocol = settings.security_protocol
    options: dict[str, Any] = {"bootstrap_servers": _servers(settings), "security_protocol": protocol}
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


class _WatchedConnections(KafkaConnectionManager):  # type: ignore[misc]
    """Remembers why connections failed. kafka-python only logs the causes, and then reports a timeout."""

    def __init__(self, settings: KafkaSettings, network: Any, **config: Any) -> None:
        self._settings = settings
        self._cause: str | None = None
        super().__init__(network, **config)

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection = super().get_connection(*arguments, **options)
        if not self.bootstrapped:
            connection.init_future.add_errback(partial(self._note, connection))
        return connection

    def _note(self, connection: Any, fault: Exception) -> None:
        if found := re.search(r"certificate verify failed: (.*?)(?: \(_ssl|$)", str(fault)):
            self._cause = f"its certificate is not trusted ({found[1]}): see TWOSETTLE_KAFKA_SSL_CAFILE"
        elif connection.sasl_enabled and connection.broker_version and not isinstance(fault, _TIMEOUTS):
            # The broker hangs up after its refusal, which a busy client may then never read.
            name, mechanism = self._settings.sasl_username, self._settings.sasl_mechanism
            self._cause = f"it did not accept the credentials of {name}, sent by {mechanism}"

    def cause(self) -> str:
        settings = self._settings
        return self._cause or f"nothing at {settings.bootstrap} answered in {settings.security_protocol}"


def describe_unavailable(error: Exception) -> str:
    if isinstance(error, errors.KafkaConnectionError) and error.args:
        return f"Kafka is not available: {error.args[0]}"
    return f"Kafka is not available: {error}"


def connect(kind: Any, settings: KafkaSettings, **options: Any) -> Any:
    """Makes a kafka-python client of this class, which gives up soon and comes back soon after an outage."""
    made: list[tuple[Any, _WatchedConnections]] = []

    def network(**config: Any) -> Any:
        selector = NetworkSelector(**config)
        connections = _WatchedConnections(settings, selector, **config)
        made.append((client := KafkaNetClient(selector, connections), connections))
        return client

    timeouts = {
        "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        "reconnect_backoff_ms": 250,
        "reconnect_backoff_max_ms": 1000,
    }
    try:
        return kind(kafka_client=network, **timeouts | client_options(settings) | options)
    except BaseException as error:
        # kafka-python leaves its thread running when it cannot connect: one for each try in an outage.
        for client, connections in made:
            client.close()
            if isinstance(error, errors.KafkaTimeoutError):
                raise errors.KafkaConnectionError(connections.cause()) from error
        raise


# For a sender. A repeated record does no harm, so no producer id is needed.
# One request at a time keeps the order.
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
