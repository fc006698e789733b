"""Portfolios: members, contracts, trades, forecasts, the grid's bills, and what each period settled on."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment

revision = "0015"
down_revision = "0014"


def _create(name: str, key: list[str], optional: tuple[str, ...] = (), /, **types: Any) -> None:
    columns = (
        sa.Column(column, kind, nullable=column in optional, autoincrement=False)
        for column, kind in types.items()
    )
    op.create_table(name, *columns, sa.PrimaryKeyConstraint(*key, name=f"pk_{name}"))


def _index(table: str, *columns: str) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, list(columns))


def _registry() -> None:
    days = {"first_day": sa.Date(), "last_day": sa.Date()}
    key = ["market", "participant", "first_day"]
    _create("registry_members", key, ("last_day",), market=Key, participant=Key, **days)
    _index("registry_members", "participant")
    key = ["market", "id", "first_day"]
    _create("registry_contracts", key, ("last_day",), market=Key, id=Key, **days, member=Key, terms=sa.Text())
    _index("registry_contracts", "member")
    _create(
        "registry_member_trades",
        ["number"],
        ("decided_at", "seller_worst", "buyer_worst"),
        number=sa.Integer(),
        market=Key,
        proposer=Key,
        seller=Key,
        buyer=Key,
        start=Moment,
        end=Moment,
        wh=sa.BigInteger(),
        price_micros=sa.BigInteger(),
        state=sa.Text(),
        proposed_at=Moment,
        decided_at=Moment,
        seller_worst=sa.BigInteger(),
        buyer_worst=sa.BigInteger(),
        version_before=sa.Integer(),
    )
    _index("registry_member_trades", "end")
    _create(
        "registry_grid_bills",
        ["market", "start"],
        ("wh", "amount_micros"),
        market=Key,
        start=Moment,
        end=Moment,
        wh=sa.BigInteger(),
        amount_micros=sa.BigInteger(),
    )
    key = ["market", "start", "meter"]
    _create("portfolio_forecasts", key, market=Key, start=Moment, meter=Key, wh=sa.BigInteger())


def _processors() -> None:
    trade = {
        "market": Key,
        "id": Key,
        "version": sa.BigInteger(),
        "cancelled": sa.Boolean(),
        "start": Moment,
        "end": Moment,
        "seller": Key,
        "buyer": Key,
        "wh": sa.BigInteger(),
        "price_micros": sa.BigInteger(),
    }
    key = ["market", "id", "version", "cancelled"]
    _create("metering_trades", key, **trade, sender=sa.Text(), received_at=Moment)
    _create("settlement_trades", ["market", "id"], **trade)
    for table in ("metering_trades", "settlement_trades"):
        _index(table, "market", "end", "start")
    _create("settlement_portfolio_setups", ["digest"], digest=Key, body=sa.Text())
    _create(
        "settlement_portfolio_inputs",
        ["auction", "version"],
        ("pinned",),
        auction=Key,
        version=sa.Integer(),
        setup=Key,
        pinned=Key,
        reassignment=sa.BigInteger(),
        payments_digest=sa.Text(),
        inputs=sa.Text(),
    )


def _tell_settlement_of_void_first_runs() -> None:
    """A portfolio waits for an auction until settlement knows what became of it."""
    op.execute(
        'INSERT INTO settlement_auctions (auction, start, "end", state, version, waiting_for, run)'
        " SELECT id, start, \"end\", 'void', 0, '[]', 1 FROM registry_auctions"
        " WHERE id IN (SELECT auction FROM clearing_awards WHERE void_code IS NOT NULL AND run = 1)"
        " AND id NOT IN (SELECT auction FROM settlement_auctions)"
    )


def upgrade() -> None:
    _registry()
    _processors()
    _tell_settlement_of_void_first_runs()
