"""The processors' tables, the platform's signing secret, and the guards that keep history unchanged."""

import secrets

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial, Total
from twosettle.runtime.migrations.guards import make_append_only

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "clearing_awards",
        sa.Column("auction", Key, nullable=False),
        sa.Column("cleared_at", Moment, nullable=False),
        sa.Column("book_digest", sa.Text(), nullable=False),
        sa.Column("mechanism_version", sa.Integer(), nullable=False),
        sa.Column("void_code", sa.Text(), nullable=True),
        sa.Column("void_reason", sa.Text(), nullable=True),
        sa.Column("result", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("auction", name="pk_clearing_awards"),
    )
    op.create_table(
        "intake_balances",
        sa.Column("account", Key, nullable=False),
        sa.Column("currency", Key, nullable=False),
        sa.Column("balance", Total, nullable=False),
        sa.PrimaryKeyConstraint("account", "currency", name="pk_intake_balances"),
    )
    op.create_table(
        "intake_bids",
        sa.Column("auction", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("body", sa.Text(), nullable=True),
        sa.Column("worst_payment", sa.BigInteger(), nullable=True),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("received_at", Moment, nullable=False),
        sa.PrimaryKeyConstraint("auction", "participant", "revision", name="pk_intake_bids"),
    )
    op.create_table(
        "intake_books",
        sa.Column("auction", Key, nullable=False),
        sa.Column("sealed_at", Moment, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("bids", sa.Integer(), nullable=False),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("auction", name="pk_intake_books"),
    )
    op.create_table(
        "intake_forecasts",
        sa.Column("auction", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("received_at", Moment, nullable=False),
        sa.PrimaryKeyConstraint("auction", "participant", "revision", name="pk_intake_forecasts"),
    )
    op.create_table(
        "intake_markers",
        sa.Column("auction", Key, nullable=False),
        sa.Column("partition", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("auction", "partition", name="pk_intake_markers"),
    )
    op.create_table(
        "intake_postings",
        sa.Column("source", Key, nullable=False),
        sa.Column("part", Key, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("changes", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("source", "part", "version", name="pk_intake_postings"),
    )
    op.create_table(
        "intake_receipts",
        sa.Column("sender", Key, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("receipt", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("sender", "id", name="pk_intake_receipts"),
    )
    op.create_table(
        "intake_unfinished",
        sa.Column("auction", Key, nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("auction", name="pk_intake_unfinished"),
    )
    op.create_table(
        "ledger_accounts",
        sa.Column("account", Key, nullable=False),
        sa.Column("currency", Key, nullable=False),
        sa.Column("balance", Total, nullable=False),
        sa.Column("first_sequence", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("account", "currency", name="pk_ledger_accounts"),
    )
    op.create_table(
        "ledger_entries",
        sa.Column("sequence", Serial, autoincrement=False, nullable=False),
        sa.Column("posted_at", Moment, nullable=False),
        sa.Column("source", Key, nullable=False),
        sa.Column("part", Key, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("correction", sa.Boolean(), nullable=False),
        sa.Column("market", Key, nullable=True),
        sa.Column("start", Moment, nullable=True),
        sa.Column("statement", Key, nullable=True),
        sa.Column("participant", Key, nullable=False),
        sa.Column("debit", Key, nullable=False),
        sa.Column("credit", Key, nullable=False),
        sa.Column("amount", sa.BigInteger(), nullable=False),
        sa.Column("currency", Key, nullable=False),
        sa.Column("debit_balance", Total, nullable=False),
        sa.Column("credit_balance", Total, nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.CheckConstraint("amount > 0 AND debit <> credit", name="ck_ledger_entries_moves_money"),
        sa.PrimaryKeyConstraint("sequence", name="pk_ledger_entries"),
        sa.UniqueConstraint(
            "source",
            "part",
            "version",
            "participant",
            name="uq_ledger_entries_source_part_version_participant",
        ),
    )
    op.create_index("ix_ledger_entries_credit_sequence", "ledger_entries", ["credit", "sequence"])
    op.create_index("ix_ledger_entries_debit_sequence", "ledger_entries", ["debit", "sequence"])
    op.create_index("ix_ledger_entries_part_sequence", "ledger_entries", ["part", "sequence"])
    op.create_index("ix_ledger_entries_posted_at_sequence", "ledger_entries", ["posted_at", "sequence"])
    op.create_index("ix_ledger_entries_start", "ledger_entries", ["start"])
    op.create_table(
        "ledger_head",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("posted_at", Moment, nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_ledger_head"),
    )
    op.create_table(
        "ledger_postings",
        sa.Column("source", Key, nullable=False),
        sa.Column("part", Key, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("amounts", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("source", "part", name="pk_ledger_postings"),
    )
    op.create_table(
        "ledger_runs",
        sa.Column("first_sequence", Serial, autoincrement=False, nullable=False),
        sa.Column("last_sequence", sa.BigInteger(), nullable=False),
        sa.Column("market", Key, nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.PrimaryKeyConstraint("first_sequence", name="pk_ledger_runs"),
    )
    op.create_index("ix_ledger_runs_start", "ledger_runs", ["start"])
    op.create_table(
        "metering_calls",
        sa.Column("auction", Key, nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("called_mwh", sa.Text(), nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.Column("received_at", Moment, nullable=False),
        sa.PrimaryKeyConstraint("auction", "version", name="pk_metering_calls"),
    )
    op.create_table(
        "metering_periods",
        sa.Column("end", Moment, nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.PrimaryKeyConstraint("end", "start", name="pk_metering_periods"),
    )
    op.create_table(
        "metering_readings",
        sa.Column("series", Key, nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("quality", Key, nullable=False),
        sa.Column("value", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("held_for", sa.Text(), nullable=True),
        sa.Column("id", Key, nullable=False),
        sa.Column("sender", sa.Text(), nullable=False),
        sa.Column("received_at", Moment, nullable=False),
        sa.PrimaryKeyConstraint("series", "start", "end", "version", "quality", name="pk_metering_readings"),
    )
    op.create_index(
        "ix_metering_readings_id",
        "metering_readings",
        ["id"],
        sqlite_where=sa.text("held_for IS NOT NULL"),
        postgresql_where=sa.text("held_for IS NOT NULL"),
    )
    op.create_table(
        "metering_realisations",
        sa.Column("series", Key, nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("sequence", sa.Integer(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("series", "start", "end", name="pk_metering_realisations"),
    )
    op.create_table(
        "metering_receipts",
        sa.Column("sender", Key, nullable=False),
        sa.Column("id", Key, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("receipt", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("sender", "id", name="pk_metering_receipts"),
    )
    op.create_table(
        "metering_series",
        sa.Column("series", Key, nullable=False),
        sa.Column("longest_seconds", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("series", name="pk_metering_series"),
    )
    op.create_table(
        "registry_actions",
        sa.Column("sequence", Serial, nullable=False),
        sa.Column("at", Moment, nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("sequence", name="pk_registry_actions"),
    )
    op.create_table(
        "registry_auctions",
        sa.Column("id", Key, nullable=False),
        sa.Column("market", Key, nullable=False),
        sa.Column("mechanism", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("auctioneer", sa.Text(), nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("gate", Moment, nullable=True),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.Column("hidden_terms", sa.Text(), nullable=True),
        sa.Column("closed_at", Moment, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_registry_auctions"),
    )
    op.create_index(
        "ix_registry_auctions_gate",
        "registry_auctions",
        ["gate"],
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_index("ix_registry_auctions_market_start", "registry_auctions", ["market", "start"])
    op.create_index("ix_registry_auctions_start_id", "registry_auctions", ["start", "id"])
    op.create_table(
        "registry_cash_orders",
        sa.Column("id", Key, nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_registry_cash_orders"),
    )
    op.create_table(
        "registry_keys",
        sa.Column("id", Key, nullable=False),
        sa.Column("holder", Key, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("meters", sa.Text(), nullable=False),
        sa.Column("markets", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("token_digest", Key, nullable=False),
        sa.Column("created_at", Moment, nullable=False),
        sa.Column("revoked_at", Moment, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_registry_keys"),
        sa.UniqueConstraint("token_digest", name="uq_registry_keys_token_digest"),
    )
    op.create_index("ix_registry_keys_holder", "registry_keys", ["holder"])
    op.create_table(
        "registry_markets",
        sa.Column("id", Key, nullable=False),
        sa.Column("mechanism", sa.Text(), nullable=False),
        sa.Column("currency", sa.Text(), nullable=False),
        sa.Column("auctioneer", sa.Text(), nullable=True),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=True),
        sa.Column("next_day", sa.Date(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_registry_markets"),
    )
    op.create_table(
        "registry_meters",
        sa.Column("id", Key, nullable=False),
        sa.Column("participant", Key, nullable=False),
        sa.Column("market", Key, nullable=True),
        sa.Column("capacity_mw", sa.Double(), nullable=True),
        sa.Column("since", Moment, nullable=True),
        sa.Column("until", Moment, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_registry_meters"),
    )
    op.create_index("ix_registry_meters_participant", "registry_meters", ["participant"])
    op.create_table(
        "registry_participants",
        sa.Column("id", Key, nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("capacity_mw", sa.Double(), nullable=True),
        sa.Column("penalty", sa.Double(), nullable=True),
        sa.Column("credit_limit", sa.BigInteger(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_registry_participants"),
    )
    op.create_table(
        "runtime_dead_letters",
        sa.Column("id", Key, nullable=False),
        sa.Column("processor", sa.Text(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("partition", sa.Integer(), nullable=False),
        sa.Column("offset", sa.BigInteger(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("headers", sa.Text(), nullable=False),
        sa.Column("value", sa.LargeBinary(), nullable=True),
        sa.Column("failed_at", Moment, nullable=False),
        sa.Column("resent_at", Moment, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_runtime_dead_letters"),
    )
    op.create_index("ix_runtime_dead_letters_failed_at", "runtime_dead_letters", ["failed_at"])
    op.create_table(
        "runtime_outbox",
        sa.Column("id", Serial, nullable=False),
        sa.Column("staged_at", Moment, nullable=False),
        sa.Column("records", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_runtime_outbox"),
    )
    op.create_table(
        "runtime_parts",
        sa.Column("processor", Key, nullable=False),
        sa.Column("digest", Key, nullable=False),
        sa.Column("index", sa.Integer(), nullable=False),
        sa.Column("text", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("processor", "digest", "index", name="pk_runtime_parts"),
    )
    op.create_table(
        "runtime_queue",
        sa.Column("id", Serial, nullable=False),
        sa.Column("processor", Key, nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("appended_at", Moment, nullable=False),
        sa.Column("headers", sa.Text(), nullable=False),
        sa.Column("value", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_runtime_queue"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_runtime_queue_processor_id", "runtime_queue", ["processor", "id"])
    op.create_table(
        "runtime_secrets",
        sa.Column("name", Key, nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_runtime_secrets"),
    )
    op.create_table(
        "settlement_auctions",
        sa.Column("auction", Key, nullable=False),
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("waiting_for", sa.Text(), nullable=False),
        sa.Column("meters", sa.Text(), nullable=False),
        sa.Column("inputs_digest", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("auction", name="pk_settlement_auctions"),
    )
    op.create_index("ix_settlement_auctions_start", "settlement_auctions", ["start"])
    op.create_index("ix_settlement_auctions_state", "settlement_auctions", ["state"])
    op.create_table(
        "settlement_plans",
        sa.Column("auction", Key, nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("auction", name="pk_settlement_plans"),
    )
    op.create_table(
        "settlement_realisations",
        sa.Column("start", Moment, nullable=False),
        sa.Column("end", Moment, nullable=False),
        sa.Column("series", Key, nullable=False),
        sa.Column("sequence", sa.BigInteger(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("start", "end", "series", name="pk_settlement_realisations"),
    )
    op.create_table(
        "settlement_versions",
        sa.Column("auction", Key, nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("settled_at", Moment, nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("auction", "version", name="pk_settlement_versions"),
    )
    new_secret = sa.text("INSERT INTO runtime_secrets VALUES ('platform', :secret)")
    op.execute(new_secret.bindparams(secret=secrets.token_hex(32)))
    make_append_only("ledger_entries")
    make_append_only("registry_actions")
