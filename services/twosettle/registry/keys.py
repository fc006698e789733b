"""A key has a token for HTTP, of which only the digest is kept, and a secret or a public half for Kafka."""

import hashlib
import json
import secrets
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

from pydantic import Field
from sqlalchemy import Column, Table, func, insert, select, update

from twosettle.core.ed25519 import public_pem, read_public_key
from twosettle.core.model import Model, Name
from twosettle.core.signing import PLATFORM
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant
from twosettle.registry.tables import keys, participants
from twosettle.runtime import columns
from twosettle.runtime.transaction import AnyRow, Transaction

LOCAL_OPERATOR = "local-operator"
"""The author of what a command does with no key, by opening the store itself."""
Role = Literal["operator", "auditor", "participant", "feed", "forecaster", "agent"]
PublicKeyText = Annotated[
    str | None,
    Field(max_length=4_000, description="An Ed25519 public key in PEM, which takes the place of a secret."),
]

# `way` is http or a topic, so that each row has one kind of writer.
uses = Table(
    "registry_key_uses",
    columns.metadata,
    Column("key", columns.Key, primary_key=True),
    Column("way", columns.Key, primary_key=True),
    Column("at", columns.Moment, nullable=False),
)


class Grant(Model):
    holder: Id = Field(description="A participant's id, or any other name for the other roles.")
    role: Role
    meters: list[Name] = Field(default_factory=list, description="The meters that a feed may write.")
    markets: list[Id] = Field(default_factory=list, description="The markets whose prices a feed may write.")
    public_key: PublicKeyText = None


class KeyDetails(Grant):
    id: str
    created_at: Instant
    revoked_at: Instant | None = None
    issued_by: str | None = Field(None, description="Null where it was not recorded.")
    last_used_at: Instant | None = Field(None, description="To the minute.")


class NewKey(KeyDetails):
    """Shown once."""

    token: str
    secret: str = Field(description="Empty for an Ed25519 key.")


class Key(NamedTuple):
    id: str
    holder: str
    role: Role
    meters: frozenset[str]
    markets: frozenset[str]
    secret: str
    """Empty for an Ed25519 key, and where the key that encrypted it was lost."""
    revoked_at: datetime | None
    public_key: str | None = None
    acting_from: "Key | None" = None
    """An agent's key as it was issued. `holder` and `role` are then the participant's for which it acts."""

    def __repr__(self) -> str:
        return f"Key({self.id}, {self.holder}, {self.role})"

    @property
    def own(self) -> "Key":
        """The key as it was issued. Its holder signs messages, gets their receipts and orders changes."""
        return self.acting_from or self

    def stands_at(self, moment: datetime) -> bool:
        return self.revoked_at is None or moment < self.revoked_at


_KEYS = select(*(keys.c[name] for name in Key._fields if name in keys.c))


@lru_cache(maxsize=256)
def _names(listed: str) -> frozenset[str]:
    return frozenset(json.loads(listed))


def _key(tx: Transaction, row: AnyRow) -> Key:
    key_id, holder, role, meters, markets, stored, revoked_at, public_key = row
    secret = tx.vault.decrypt(stored, key_id)
    return Key(key_id, holder, role, _names(meters), _names(markets), secret, revoked_at, public_key)


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def check_name_is_free(tx: Transaction, name: str, role: Role, field: str) -> None:
    """One name has one role, so that a receipt or a logged action means one party."""
    if name == PLATFORM or (name == LOCAL_OPERATOR and role != "operator"):
        raise Refusal("conflict", f"the name {name} is the platform's own", field)
    registered = tx.scalar(select(participants.c.id).where(participants.c.id == name))
    taken = "participant" if registered else tx.scalar(select(keys.c.role).where(keys.c.holder == name))
    if taken not in (None, role):
        raise Refusal("conflict", f"{name} already has the role {taken}", field)
    if role == "participant" and field == "holder" and not registered:
        raise Refusal("unknown_participant", f"{name!r} is not a registered participant", field)


def _public_key(tx: Transaction, grant: Grant) -> str | None:
    if grant.public_key is None:
        return None
    public_key = read_public_key(grant.public_key, "public_key")
    # Or a record of one holder could be sent again as the other's.
    if tx.row(select(keys.c.id).where(keys.c.public_key == public_key, keys.c.holder != grant.holder)):
        raise Refusal("conflict", "another holder has this public key", "public_key")
    return public_key


def issue_key(tx: Transaction, grant: Grant, issued_by: str = PLATFORM) -> NewKey:
    check_name_is_free(tx, grant.holder, grant.role, "holder")
    if (grant.role == "feed") != bool(grant.meters or grant.markets):
        raise Refusal("invalid_field", "a feed's key, and no other, names meters or markets", "meters")
    public_key = _public_key(tx, grant)
    key = NewKey(
        **grant.model_dump(exclude={"public_key"}),
        public_key=public_key and public_pem(public_key),
        id=secrets.token_hex(6),
        created_at=tx.now(),
        issued_by=issued_by,
        token=f"tst_{secrets.token_hex(24)}",
        secret="" if public_key else f"tss_{secrets.token_hex(24)}",
    )
    row = key.model_dump(exclude={"token", "last_used_at"}) | {
        "meters": json.dumps(grant.meters),
        "markets": json.dumps(grant.markets),
        "token_digest": _digest(key.token),
        "secret": tx.vault.encrypt(key.secret, key.id),
        "public_key": public_key,
    }
    tx.write(insert(keys).values(row))
    return key


def _details(row: AnyRow) -> KeyDetails:
    scope = {"meters": json.loads(row.meters), "markets": json.loads(row.markets)}
    return KeyDetails(**row._asdict() | scope | {"public_key": row.public_key and public_pem(row.public_key)})


def list_keys(tx: Transaction, holder: str | None = None) -> list[KeyDetails]:
    last_use = select(func.max(uses.c.at)).where(uses.c.key == keys.c.id).scalar_subquery()
    shown = [column for column in keys.c if column.name in KeyDetails.model_fields]
    query = select(*shown, last_use.label("last_used_at")).order_by(keys.c.holder, keys.c.created_at)
    return list(map(_details, tx.rows(query.where(keys.c.holder == holder) if holder else query)))


def find_key(tx: Transaction, key_id: str) -> Key:
    row = tx.row(_KEYS.where(keys.c.id == key_id))
    if row is None:
        raise Refusal("not_found", f"there is no key {key_id}")
    return _key(tx, row)


def revoke_key(tx: Transaction, key_id: str, at: datetime) -> None:
    """Records that the broker took before `at` still count, however late they are read."""
    if find_key(tx, key_id).stands_at(at):
        tx.write(update(keys).where(keys.c.id == key_id).values(revoked_at=at))


def key_for_token(tx: Transaction, token: str) -> Key | None:
    row = tx.row(_KEYS.where(keys.c.token_digest == _digest(token)))
    return key if row and (key := _key(tx, row)).stands_at(tx.now()) else None


def keys_by_holder(tx: Transaction, holders: Iterable[str]) -> dict[str, list[Key]]:
    found = defaultdict(list)
    for row in tx.rows_in(_KEYS, keys.c.holder, holders):
        key = _key(tx, row)
        found[key.holder].append(key)
    return found


def has_operator(tx: Transaction, other_than: str) -> bool:
    standing = select(keys.c.id).where(keys.c.role == "operator", keys.c.revoked_at.is_(None))
    return tx.row(standing.where(keys.c.holder != other_than)) is not None
