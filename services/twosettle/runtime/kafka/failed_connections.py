"""Why a client could not connect. kafka-python only logs the causes, and then reports a timeout."""

import re
from functools import partial
from typing import Any

from kafka import errors
from kafka.net.manager import KafkaConnectionManager

from twosettle.settings import KafkaSettings

_TIMEOUTS = (errors.KafkaTimeoutError, errors.RequestTimedOutError)


class WatchedConnections(KafkaConnectionManager):  # type: ignore[misc]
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


def unavailable_text(error: Exception) -> str:
    is_explained = isinstance(error, errors.KafkaConnectionError) and error.args
    return f"Kafka is not available: {error.args[0] if is_explained else error}"
