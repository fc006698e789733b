"""What is amiss with the store."""

import time
from collections.abc import Iterator

from sqlalchemy import text

from twosettle.runtime.doctor.findings import Finding, clock_findings
from twosettle.runtime.faults import Locked
from twosettle.runtime.halts import find_halt
from twosettle.runtime.migrate import REVISIONS, stored_revision
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import is_encrypted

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


def server_findings(tx: Transaction) -> Iterator[Finding]:
    if tx.is_sqlite:
        return
    asked_at, (server,), answered_at = time.time(), tx.rows(_SERVER), time.time()
    yield from clock_findings("PostgreSQL", asked_at, float(server.clock), answered_at)
    if server.version < OLDEST_POSTGRESQL:
        found = f"PostgreSQL {server.version} is not supported: upgrade to {OLDEST_POSTGRESQL} or later"
        yield Finding("problem", "version", found)
    for setting in ("fsync", "synchronous_commit"):
        if getattr(server, setting) == "off":
            found = f"PostgreSQL has {setting}=off, so a crash can lose what was acknowledged: set it to on"
            yield Finding("problem", setting, found)
    if server.read_only == "on":
        found = "this PostgreSQL node is read-only: name the primary in TWOSETTLE_DATABASE_URL"
        yield Finding("problem", "read_only", found)
    if server.replicas and (not server.standbys or server.synchronous_commit == "local"):
        found = "no commit waits for a replica, so a failover may need `twosettle rewind`"
        advice = "set synchronous_standby_names, with synchronous_commit=on"
        yield Finding("advice", "synchronous_commit", f"{found}: {advice}")


def store_findings(tx: Transaction) -> Iterator[Finding]:
    if stored_revision(tx) != REVISIONS[-1]:
        yield Finding("problem", "schema", "the store lacks this version's tables: run `twosettle init`")
        return
    if halted := find_halt(tx):
        yield Finding("problem", "halted", str(halted))
    try:
        _ = tx.platform_secret
    except Locked as locked:
        yield Finding("problem", "secrets", f"the store cannot be used: {locked}")
    if not is_encrypted(tx.stored_platform_secret):
        found = (
            "the secrets are in clear, so a backup is enough to forge bids: run `twosettle secrets encrypt`"
        )
        yield Finding("advice", "secrets", found)
