"""Records each file that a watched folder has sent, and keeps the bytes of those that wait."""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal, get_args

from pydantic import Field
from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Index,
    LargeBinary,
    Table,
    Text,
    func,
    insert,
    select,
    update,
)

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Instant
from twosettle.formats.questions import Question
from twosettle.registry.keys import Key
from twosettle.registry.tables import keys
from twosettle.runtime import columns
from twosettle.runtime.transaction import AnyRow, Transaction

FileKind = Literal["readings", "prices", "trades", "bids", "forecasts"]
FileState = Literal["taken", "queued", "waiting", "replaced", "dismissed"]
BEFORE_THE_GATE = ("bids", "forecasts")
UNFINISHED = ("queued", "waiting")
MAX_WAITING_FILES = 1_000
MAX_WAITING_BYTES = 512 * 2**20
"""Both are for each holder of keys."""

# A row for each content that a name has had. A row with no kind is a fault of the folder, and has no file.
# `owner` is the sender, or empty for every operator, so that their folder can move to another operator's key.
files = Table(
    "inbox_files",
    columns.metadata,
    Column("id", columns.Serial, primary_key=True),
    Column("owner", columns.Key, nullable=False),
    Column("inbox", columns.Key, nullable=False),
    Column("name", columns.Key, nullable=False),
    Column("filename", Text, nullable=False),
    Column("kind", columns.Key),
    Column("market", columns.Key),
    Column("options", Text, nullable=False),
    Column("digest", columns.Key, nullable=False, index=True),
    Column("sender", columns.Key, nullable=False),
    Column("landed_at", columns.Moment, nullable=False),
    Column("state", columns.Key, nullable=False, index=True),
    Column("version", BigInteger),
    Column("result", Text),
    Column("code", Text),
    Column("reason", Text),
    Column("question", Text),
    Column("messages", Text),
    Column("content", LargeBinary),
    Index("ix_inbox_files_owner", "owner", "inbox", "name"),
)


class InboxFile(Model):
    id: int
    inbox: str = Field(description="The name of the watched folder.")
    name: str = Field(description="The file's path in it.")
    filename: str
    kind: FileKind | None = Field(description="Null for something that could not even be sent.")
    market: str | None
    options: dict[str, Any] = Field(description="From its folders' options.toml.")
    digest: str
    sender: str
    landed_at: Instant
    state: FileState = Field(
        description="queued: the broker has it, and its receipts are still to come. "
        "waiting: some or all of it does not count. replaced: a later file has taken its place."
    )
    version: int | None = Field(description="That of its readings, prices or trades, once any was sent.")
    result: str | None = Field(description="What became of its rows.")
    code: str | None
    reason: str | None = Field(description="Why it waits.")
    question: Question | None = Field(description="What it leaves open.")
    messages: list[str] = Field(description="While it is queued, the ids of its messages.")

    def is_secret_from(self, key: Key) -> bool:
        """Says whether it may hold another's open bids, which a reason or a question could quote."""
        return self.kind in BEFORE_THE_GATE and self.sender != key.own.holder

    def as_seen_by(self, key: Key) -> "InboxFile":
        if not self.is_secret_from(key):
            return self
        reason = self.reason and f"only {self.sender} may see why, since bids are secret: its watcher logs it"
        # A whole file that is refused for its sender's rights has a reason that quotes no bid.
        if self.code == "forbidden" and self.result is None:
            reason = self.reason
        return self.model_copy(update={"reason": reason, "question": None, "result": None, "digest": ""})


_SHOWN = select(*(files.c[name] for name in InboxFile.model_fields))


def owner_of(key: Key) -> str:
    return "" if key.own.role == "operator" else key.own.holder


def _file(row: AnyRow) -> InboxFile:
    parsed = {"options": json.loads(row.options), "messages": json.loads(row.messages or "[]")}
    return InboxFile(**row._asdict() | parsed | {"question": json.loads(row.question or "null")})


def files_where(
    tx: Transaction, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[InboxFile]:
    """Lists files, the newest first."""
    return list(map(_file, tx.rows(_SHOWN.where(*conditions).order_by(files.c.id.desc()).limit(limit))))


def seen_by(key: Key) -> list[ColumnElement[bool]]:
    """Gives the conditions that keep a key to its holder's own files. Staff see all."""
    return [] if key.own.role in ("operator", "auditor") else [files.c.owner == key.own.holder]


def require_file(tx: Transaction, key: Key, file: int) -> InboxFile:
    if found := files_where(tx, files.c.id == file, *seen_by(key)):
        return found[0]
    raise Refusal("not_found", f"there is no file {file}")


def kept_content(tx: Transaction, file: int) -> bytes | None:
    content = tx.scalar(select(files.c.content).where(files.c.id == file))
    return None if content is None else bytes(content)


def check_room(tx: Transaction, owner: str, size_bytes: int) -> None:
    """Refuses to keep one more waiting file beyond the limits."""
    kept = select(func.count(), func.coalesce(func.sum(func.length(files.c.content)), 0))
    count, total = tx.rows(kept.where(files.c.owner == owner, files.c.state.in_(UNFINISHED)))[0]
    if count >= MAX_WAITING_FILES or total + size_bytes > MAX_WAITING_BYTES:
        limits = f"{MAX_WAITING_FILES:,} files or {MAX_WAITING_BYTES // 2**20} MiB"
        raise Refusal("too_large", f"it does not all count, and {limits} wait already: send or dismiss those")


def add_file(tx: Transaction, **values: Any) -> int:
    return int(tx.write(insert(files).values(values).returning(files.c.id)).scalar_one())


def change_files(tx: Transaction, ids: Iterable[int], **values: Any) -> None:
    tx.write(update(files).where(files.c.id.in_(list(ids))).values(values))


def highest_version(tx: Transaction, kind: str | None) -> int:
    """Gives the highest version that any inbox has sent for this kind of file, or 1."""
    return int(tx.scalar(select(func.max(files.c.version)).where(files.c.kind == kind)) or 1)


def count_waiting(tx: Transaction) -> dict[str, int]:
    """Counts the waiting files by kind. What could not even be sent is of the kind `unsent`."""
    query = select(files.c.kind, func.count()).where(files.c.state == "waiting").group_by(files.c.kind)
    counts = dict.fromkeys((*get_args(FileKind), "unsent"), 0)
    return counts | {kind or "unsent": count for kind, count in tx.rows(query)}


def waiting_trade_file(tx: Transaction) -> InboxFile | None:
    """Finds an operator's or a feed's file of trades that does not all count, or could not be sent."""
    column, feeds = files.c, select(keys.c.holder).where(keys.c.role == "feed")
    may_send_trades = (column.owner == "") | column.owner.in_(feeds)
    waits = (column.state.in_(UNFINISHED), column.name.like("trades/%"), may_send_trades)
    return next(iter(files_where(tx, *waits, limit=1)), None)


def last_landings(tx: Transaction) -> dict[str, datetime]:
    """Says when a file last came to each inbox's folder for a kind and a market."""
    column = files.c
    folders = (column.inbox, column.kind, column.market)
    query = select(*folders, func.max(column.landed_at)).where(column.kind.is_not(None)).group_by(*folders)
    return {"/".join(filter(None, parts)): last for *parts, last in tx.rows(query)}
