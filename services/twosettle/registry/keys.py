"""A key has a secret that signs Kafka records and a token for HTTP. Only the token's digest is kept."""

import hashlib
import json
import secrets
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import Literal, NamedTuple

from pydantic import Field
from sqlalchemy import insert, select, update

from twosettle.core.model import Model, Name
from twosettle.core.signing import PLATFORM
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant
from twosettle.registry.tables import keys, participants
from twosettle.runtime.transaction import AnyRow, Transaction

Role = Literal["operator", "auditor", "participant", "feed"]


class Grant(Model):
    holder: Id = Field(description="A participant's id, or any other name for the other roles.")
    role: Role
    meters: list[Name] = Field(default_factory=list, description="The meters that a feed may write.")
    markets: list[Id] = Field(default_factory=list, description="The markets whose prices a feed may write.")


class KeyDetails(Grant):
    id: str
    created_at: Instant
    revoked_at: Instant | None = None


class NewKey(KeyDetails):
    """Shown once."""

    token: str
    secret: str


class Key(NamedTuple):
    id: str
    holder: str
    role: Role
    meters: frozenset[str]
    markets: frozenset[str]
    secret: str
    revoked_at: datetime | None

    def __repr__(self) -> str:
        return f"Key({self.id}, {self.holder}, {self.role})"

    def stands_at(self, moment: datetime) -> bool:
        return self.revoked_at is None or moment < self.revoked_at


_KEYS = select(*(keys.c[name] for name in Key._fields))


@lru_cache(maxsize=256)
def _names(listed: str) -> frozenset[str]:
    return frozenset(json.loads(listed))


def _key(row: AnyRow) -> Key:
    key_id, holder, role, meters, markets, secret, revoked_at = row
    return Key(key_id, holder, role, _names(meters), _names(markets), secret, revoked_at)


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def check_name_is_free(tx: Transaction, name: str, role: Role, field: str) -> None:
    """One name has one role, so that a receipt or a logged action means one party."""
    if name == PLATFORM:
        raise Refusal("conflict", f"the name {PLATFORM} is the platform's own", field)
    registered = tx.scalar(select(participants.c.id).where(participants.c.id == name))
    taken = "participant" if registered else tx.scalar(select(keys.c.role).where(keys.c.holder == name))
    if taken not in (None, role):
        raise Refusal("conflict", f"{name} already has the role {taken}", field)
    if role == "participant" and field == "holder" and not registered:
        raise Refusal("unknown_participant", f"{name!r} is not a registered participant", field)


def issue_key(tx: Transaction, grant: Grant) -> NewKey:
    check_name_is_free(tx, grant.holder, grant.role, "holder")
    if (grant.role == "feed") != bool(grant.meters or grant.markets):
        raise Refusal("invalid_field", "a feed's key, and no other, names meters or markets", "meters")
    token, secret = f"tst_{secrets.token_hex(24)}", f"tss_{secrets.token_hex(24)}"
    key = NewKey(
        **grant.model_dump(), id=secrets.token_hex(6), created_at=tx.now(), token=token, secret=secret
    )
    scope = {"meters": json.dumps(grant.meters), "markets": json.dumps(grant.markets)}
    tx.write(
        insert(keys).values(key.model_dump(exclude={"token"}) | scope | {"token_digest": _digest(token)})
    )
    return key


def list_keys(tx: Transaction) -> list[KeyDetails]:
    columns = [keys.c[name] for name in KeyDetails.model_fields]
    return [
        KeyDetails(**row._asdict() | {"meters": json.loads(row.meters), "markets": json.loads(row.markets)})
        for row in tx.rows(select(*columns).order_by(keys.c.holder, keys.c.created_at))
    ]


def find_key(tx: Transaction, key_id: str) -> Key:
    row = tx.row(_KEYS.where(keys.c.id == key_id))
    if row is None:
        raise Refusal("not_found", f"there is no key {key_id}")
    return _key(row)


def revoke_key(tx: Transaction, key_id: str, at: datetime) -> None:
    """Records that the broker took before `at` still count, however late they are read."""
    if find_key(tx, key_id).stands_at(at):
        tx.write(update(keys).where(keys.c.id == key_id).values(revoked_at=at))


def key_for_token(tx: Transaction, token: str) -> Key | None:
    row = tx.row(_KEYS.where(keys.c.token_digest == _digest(token)))
    return key if row and (key := _key(row)).stands_at(tx.now()) else None


def keys_by_holder(tx: Transaction, holders: Iterable[str]) -> dict[str, list[Key]]:
    found = defaultdict(list)
    for row in tx.rows_in(_KEYS, keys.c.holder, holders):
        key = _key(row)
        found[key.holder].append(key)
    return found


def has_operator(tx: Transaction, other_than: str) -> bool:
    standing = select(keys.c.id).where(keys.c.role == "operator", keys.c.revoked_at.is_(None))
    return tx.row(standing.where(keys.c.holder != other_than)) is not None
