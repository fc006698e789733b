"""Brings a store up to this version's schema. Every process does so as it starts."""

import logging
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import inspect, text

from twosettle.errors import Refusal
from twosettle.runtime.journal.entries import sign_migration, snapshot_before_migration
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
MIGRATIONS = Path(__file__).parent / "migrations"
# A file's name starts with its revision, so the common case needs no import of Alembic.
REVISIONS = sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def stored_revision(tx: Transaction) -> str | None:
    """Returns the store's schema, or None for an empty database. One from a newer version is refused."""
    if not inspect(tx.connection).has_table("alembic_version"):
        return None
    revision: str | None = tx.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision not in REVISIONS:
        raise Refusal(
            "newer_store", f"a newer twosettle wrote this store (schema {revision}): upgrade to open it"
        )
    return revision


def migrate(store: Store, on_creation: Callable[[Transaction], None] | None = None) -> None:
    with store.read() as tx:
        if stored_revision(tx) == REVISIONS[-1]:
            return
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with store.write() as tx:
        tx.lock("migrate", [""])
        config.attributes["connection"] = tx.connection
        revision = stored_revision(tx)
        is_new = revision is None
        if revision not in (None, REVISIONS[-1]):
            log.info("upgrading the store from schema %s to %s", revision, REVISIONS[-1])
        before = snapshot_before_migration(tx)
        command.upgrade(config, "head")
        if is_new and on_creation:
            on_creation(tx)
        sign_migration(tx, before)
