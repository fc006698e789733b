"""The one place that joins processors, store and runner."""

from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module

from sqlalchemy import URL, delete

from twosettle.errors import Refusal
from twosettle.runtime.clock import Clock, system_clock
from twosettle.runtime.embedded import EmbeddedRunner
from twosettle.runtime.migrate import migrate
from twosettle.runtime.platform_key import public_halves, renew_signing_key
from twosettle.runtime.processor import Processor, Runner
from twosettle.runtime.secrets import replace_secret
from twosettle.runtime.store import Store, parse_url
from twosettle.runtime.tables import secrets
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import SecretsKey, read_key
from twosettle.runtime.watching import Watcher
from twosettle.settings import Settings

PROCESSOR_NAMES = ("intake", "clearing", "metering", "settlement", "ledger", "dispatch")
STORE_FILE = "twosettle.db"


def find_processor(name: str) -> Processor:
    if name not in PROCESSOR_NAMES:
        raise Refusal("unknown_processor", f"{name!r} is not one of {', '.join(PROCESSOR_NAMES)}")
    processor: Processor = import_module(f"twosettle.processors.{name}.handler").PROCESSOR
    return processor


@dataclass(frozen=True)
class Platform:
    store: Store
    transport: Runner

    @cached_property
    def watcher(self) -> Watcher:
        return Watcher(self.store)

    def close(self) -> None:
        self.transport.close()
        self.store.close()


def _database_url(settings: Settings, create: bool) -> str | URL:
    if settings.database_url:
        url = settings.database_url.get_secret_value()
        if settings.database_password_file:
            return parse_url(url).set(password=settings.database_password_file.read_text().strip())
        return url
    if settings.broker.bootstrap:
        raise Refusal("bad_setting", "on Kafka the store is PostgreSQL: set TWOSETTLE_DATABASE_URL")
    path = settings.data_dir / STORE_FILE
    if not create and not path.exists():
        advice = (
            "name another with --data-dir or --url, or make one with `twosettle serve` or `twosettle demo`"
        )
        raise Refusal("no_store", f"there is no market in {settings.data_dir}: {advice}")
    settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    return URL.create("sqlite", database=str(path))


def reach_store(settings: Settings, clock: Clock = system_clock, *, create: bool = False) -> Store:
    """As it is, of whatever schema."""
    key = read_key(settings.secrets_key_file) if settings.secrets_key_file else None
    return Store(_database_url(settings, create), clock, key)


def _start_encrypted(key: SecretsKey, tx: Transaction) -> None:
    """The secrets that came with the tables were written in clear, so none of them is kept."""
    for table in (secrets, public_halves):
        tx.write(delete(table))
    replace_secret(tx, key)
    renew_signing_key(tx)


def open_store(settings: Settings, clock: Clock = system_clock, *, create: bool = True) -> Store:
    store = reach_store(settings, clock, create=create)
    # An older store is encrypted only on command, since its backups then need the key.
    migrate(store, partial(_start_encrypted, store.secrets_key) if store.secrets_key else None)
    return store


def open_platform(settings: Settings, clock: Clock = system_clock, *, create: bool = True) -> Platform:
    store = open_store(settings, clock, create=create)
    if settings.broker.bootstrap:
        from twosettle.runtime.kafka.transport import KafkaTransport

        return Platform(store, KafkaTransport(store, settings.broker))
    return Platform(store, EmbeddedRunner(store, [find_processor(name) for name in PROCESSOR_NAMES]))
