"""Runs, amendments, standing bids, suspensions and grids."""

import json
from collections import defaultdict
from itertools import combinations, pairwise
from typing import Any

import sqlalchemy as sa
from alembic import op

from twosettle.runtime.columns import Key, Moment, Serial

revision = "0003"
down_revision = "0002"

_METERING_BIDDERS = ("uniform-price", "assignment-", "bundle-", "contract-", "transmission-")


def _required(name: str, kind: Any = sa.Text, default: Any = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def _create(table: str, key: dict[str, Any], *columns: sa.Column[Any]) -> None:
    keyed = [_required(name, kind) for name, kind in key.items()]
    op.create_table(table, *keyed, *columns, sa.PrimaryKeyConstraint(*key, name=f"pk_{table}"))


def _add(table: str, *columns: sa.Column[Any]) -> None:
    for column in columns:
        op.add_column(table, column)


def _registry() -> None:
    def fees() -> list[sa.Column[Any]]:
        return [sa.Column("fee_per_mwh", sa.Text), sa.Column("fee_fixed", sa.Text)]

    def signed() -> list[sa.Column[Any]]:
        return [_required("at", Moment), _required("author"), _required("reason")]

    _add("registry_participants", sa.Column("node", sa.Text))
    _add(
        "registry_markets",
        sa.Column("forecaster", sa.Text),
        _required("shared_meters", sa.Boolean, sa.false()),
        _required("refuse_early_readings", sa.Boolean, sa.false()),
        _required("state", default="active"),
        sa.Column("state_since", Moment),
        *fees(),
    )
    _add(
        "registry_auctions",
        _required("amendments", sa.Integer, "0"),
        _required("run", sa.Integer, "1"),
        _required("cancelled", sa.Boolean, sa.false()),
        *fees(),
    )
    spans = (_required("since", Moment), sa.Column("until", Moment))
    _create(
        "registry_suspensions",
        {"sequence": Serial},
        _required("participant", Key),
        *spans,
        _required("reason"),
    )
    op.create_index("ix_registry_suspensions_participant", "registry_suspensions", ["participant"])
    _create(
        "registry_skipped_days",
        {"market": Key, "day": sa.Date},
        _required("gate", Moment),
        _required("reason"),
    )
    _create(
        "registry_grids",
        {"digest": Key},
        sa.Column("name", sa.Text),
        _required("lines", sa.Integer),
        _required("stored_at", Moment),
        _required("network"),
    )
    changes = (_required("terms"), sa.Column("gate", Moment))
    _create("registry_amendments", {"auction": Key, "number": sa.Integer}, *signed(), *changes)
    changes = (_required("cancelled", sa.Boolean), _required("terms"))
    _create("registry_runs", {"auction": Key, "run": sa.Integer}, *signed(), *changes)


def _intake_and_clearing() -> None:
    _add("intake_bids", _required("number", sa.Integer, "1"))
    _add("intake_forecasts", _required("number", sa.Integer, "1"))
    _add("intake_postings", _required("run", sa.Integer, "1"))
    _create(
        "intake_standing_bids",
        {"market": Key, "participant": Key, "name": Key, "revision": sa.BigInteger},
        sa.Column("body", sa.Text),
        _required("schedule"),
        _required("message"),
        _required("received_at", Moment),
        _required("number", sa.Integer),
        _required("too_late_for"),
    )
    why = (_required("code"), _required("field"), _required("reason"), _required("at", Moment))
    _create("intake_set_aside", {"auction": Key, "run": sa.Integer, "participant": Key}, *why)
    op.create_index("ix_intake_set_aside_at", "intake_set_aside", ["at"])
    _add("clearing_awards", _required("run", sa.Integer, "1"), sa.Column("set_aside", sa.Text))
    _create(
        "clearing_earlier_awards",
        {"auction": Key, "run": sa.Integer},
        _required("cleared_at", Moment),
        _required("book_digest"),
        _required("mechanism_version", sa.Integer),
        *(sa.Column(name, sa.Text) for name in ("void_code", "void_reason", "result", "set_aside")),
    )


def _rows(query: str) -> Any:
    return op.get_bind().execute(sa.text(query))


def _metered_parties(markets: dict[str, Any]) -> dict[str, set[str]]:
    """By market, whose meters it reads."""
    parties = {name: {json.loads(market.terms).get("generator")} for name, market in markets.items()}
    for market, terms in _rows("SELECT DISTINCT market, terms FROM registry_auctions"):
        parties[market].add(json.loads(terms).get("generator"))
    bidders = "SELECT DISTINCT market, participant FROM intake_bids JOIN registry_auctions ON id = auction"
    for market, participant in _rows(bidders):
        if markets[market].mechanism.startswith(_METERING_BIDDERS):
            parties[market].add(participant)
    return parties


def _share_what_overlaps() -> None:
    """Markets that settle the same meters at the same times go on doing so."""
    markets = {row.id: row for row in _rows("SELECT id, mechanism, terms, calendar FROM registry_markets")}
    parties = _metered_parties(markets)
    owners = {
        row.participant for row in _rows("SELECT participant FROM registry_meters WHERE market IS NULL")
    }
    spans = defaultdict(list)
    for market, start, end in _rows('SELECT market, start, "end" FROM registry_auctions'):
        spans[market].append((start, end))
    shared = set()
    for one, other in combinations(
        [name for name, row in markets.items() if "reserve" not in row.mechanism], 2
    ):
        if parties[one] & parties[other] & owners:
            # A market's own periods never overlap, so any two neighbours that do are one of each.
            together = pairwise(sorted(spans[one] + spans[other]))
            if (markets[one].calendar and markets[other].calendar) or any(b[0] < a[1] for a, b in together):
                shared |= {one, other}
    table = sa.table("registry_markets", sa.column("id"), sa.column("shared_meters", sa.Boolean))
    op.execute(table.update().where(table.c.id.in_(sorted(shared))).values(shared_meters=True))


def upgrade() -> None:
    _registry()
    _intake_and_clearing()
    _share_what_overlaps()
