"""Signatures, adjustments and credit notes.

The platform gets its signing key here, and signs once what the store already holds. Nothing that is added
later can pass for that, so a new bid cannot be stripped of its signature.
"""

import json
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import sqlalchemy as sa
from alembic import op

from twosettle.core.ed25519 import PrivateKey, public_half
from twosettle.core.proofs import claim, fingerprint
from twosettle.runtime.columns import Key, Moment, Serial
from twosettle.runtime.migrations.guards import make_append_only

revision = "0005"
down_revision = "0004"

_OF_AUCTIONS = {
    "intake_bids": ("participant", "revision", "body"),
    "intake_forecasts": ("participant", "revision", "body"),
    "intake_books": ("digest",),
    "metering_calls": ("version", "called_mwh"),
}
_OF_READINGS = ("series", "start", "end", "version", "quality", "value")


def _create(table: str, key: list[str], *columns: sa.Column[Any]) -> sa.Table:
    return op.create_table(table, *columns, sa.PrimaryKeyConstraint(*key, name=f"pk_{table}"))


def _required(name: str, kind: Any = Key) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, autoincrement=False)


def _rows(table: str, *names: str) -> Iterator[Any]:
    columns = [sa.column(name, Moment if name in ("start", "end") else None) for name in names]
    query = sa.select(sa.table(table, *columns)).order_by(*columns[:2])
    return iter(op.get_bind().execute(query.execution_options(yield_per=5_000)))


def _fingerprints() -> Iterator[tuple[str, str]]:
    """Each with its scope, and those of one scope together."""
    for table, names in _OF_AUCTIONS.items():
        for row in _rows(table, "auction", *names):
            yield f"{table} {row.auction}", fingerprint("row", *row[1:])
    for row in _rows("metering_readings", *_OF_READINGS):
        yield f"metering_readings {row.series} {row.start.date()}", fingerprint("row", *row[1:])


def _sign_what_is_there(key: PrivateKey) -> None:
    columns = (_required("scope"), _required("fingerprints", sa.Text), _required("signature", sa.Text))
    inherited = _create("registry_inherited", ["scope"], *columns)
    for scope, group in groupby(_fingerprints(), itemgetter(0)):
        listed = " ".join(each for _, each in group)
        row = {"scope": scope, "fingerprints": listed}
        op.get_bind().execute(
            inherited.insert(), row | {"signature": key.sign(claim("inherited", scope, listed)).hex()}
        )
    columns = (_required("source"), _required("version", sa.Integer), _required("body", sa.Text))
    orders = _create("billing_orders", ["source", "version"], *columns, _required("signature", sa.Text))
    for id, body in list(_rows("registry_cash_orders", "id", "body")):
        order = {"source": f"cash:{id}", "version": 1, "body": body}
        op.get_bind().execute(orders.insert(), order | {"signature": key.sign(claim("order", body)).hex()})


def _add_keys(key: PrivateKey) -> None:
    secret = json.dumps({"private_key": key.private_bytes_raw().hex(), "replaced": []})
    secrets = sa.table("runtime_secrets", sa.column("name"), sa.column("value"))
    op.bulk_insert(secrets, [{"name": "signing", "value": secret}])
    public_halves = _create("registry_platform_keys", ["public_key"], _required("public_key"))
    op.bulk_insert(public_halves, [{"public_key": public_half(key)}])
    op.add_column("registry_keys", sa.Column("public_key", sa.Text))
    op.add_column("registry_keys", sa.Column("issued_by", sa.Text))
    _create("registry_key_uses", ["key", "way"], _required("key"), _required("way"), _required("at", Moment))


def _add_signed_records() -> None:
    for table in ("intake_messages", "metering_messages"):
        heading = (_required("sender"), _required("id"), _required("received_at", Moment))
        _create(
            table,
            ["sender", "id"],
            *heading,
            _required("signatures", sa.Text),
            _required("stored", sa.LargeBinary),
        )
    op.create_index("ix_metering_messages_sender_received_at", "metering_messages", ["sender", "received_at"])
    texts = (_required(name, sa.Text) for name in ("salt", "root", "signature"))
    _create("intake_seals", ["auction"], _required("auction"), *texts)


def _add_billing() -> None:
    reason = sa.Column("reason", sa.Text)
    _create(
        "ledger_notes", ["sequence"], _required("sequence", Serial), _required("reverses", sa.Text), reason
    )
    _create("billing_parties", ["account"], _required("account"), _required("details", sa.Text))
    cash = (_required("source"), _required("number", sa.Integer), sa.Column("statement", Key))
    _create("billing_attachments", ["source", "number"], *cash)
    op.create_index("ix_billing_attachments_statement", "billing_attachments", ["statement"])
    op.add_column("statements_issued", sa.Column("cancels", Key))
    op.create_index("ix_statements_issued_cancels", "statements_issued", ["cancels"], unique=True)


def upgrade() -> None:
    key = PrivateKey.generate()
    _add_keys(key)
    _sign_what_is_there(key)
    op.drop_table("registry_cash_orders")
    _add_signed_records()
    _add_billing()
    for table in ("billing_orders", "billing_attachments", "ledger_notes"):
        make_append_only(table)
