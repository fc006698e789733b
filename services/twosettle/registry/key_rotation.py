"""Replacing a key, which its holder may do without an operator."""

from datetime import timedelta

from sqlalchemy import func, or_, select

from twosettle.core.ed25519 import public_pem
from twosettle.errors import Refusal
from twosettle.registry.keys import Grant, Key, NewKey, find_key, issue_key, revoke_key
from twosettle.registry.tables import keys
from twosettle.runtime.transaction import Transaction

# Each of a sender's keys is loaded, and may be tried, for its records.
MAX_OWN_ROTATIONS_A_DAY = 10
MAX_STANDING_KEYS_TO_ROTATE = 10


def key_in_reach(tx: Transaction, key_id: str, caller: Key) -> Key:
    """Any key for an operator, and otherwise the caller's own."""
    if caller.role != "operator" and tx.scalar(select(keys.c.holder).filter_by(id=key_id)) != caller.holder:
        raise Refusal(
            "forbidden", f"{caller.holder} has no such key, and only an operator may change another's"
        )
    return find_key(tx, key_id)


def _check_not_too_many(tx: Transaction, holder: str) -> None:
    count = select(func.count()).where(keys.c.holder == holder)
    recent = count.where(keys.c.issued_by == holder, keys.c.created_at > tx.now() - timedelta(days=1))
    if tx.scalar(recent) >= MAX_OWN_ROTATIONS_A_DAY:
        reason = f"a holder rotates at most {MAX_OWN_ROTATIONS_A_DAY} keys in a day: wait, or ask an operator"
        raise Refusal("too_many_keys", reason)
    standing = count.where(or_(keys.c.revoked_at.is_(None), keys.c.revoked_at > tx.now()))
    if tx.scalar(standing) >= MAX_STANDING_KEYS_TO_ROTATE:
        reason = f"{holder} would have over {MAX_STANDING_KEYS_TO_ROTATE} keys that stand: revoke one first"
        raise Refusal("too_many_keys", reason)


def rotate_key(
    tx: Transaction, key_id: str, caller: Key, overlap: timedelta, public_key: str | None
) -> NewKey:
    """Without a new `public_key`, an Ed25519 key keeps its own and gets only a new token."""
    old = key_in_reach(tx, key_id, caller)
    if not old.stands_at(tx.now()):
        raise Refusal("conflict", f"the key {key_id} is revoked: issue a new one")
    revoke_key(tx, key_id, tx.now() + overlap)
    if caller.role != "operator":
        _check_not_too_many(tx, caller.holder)
    grant = Grant(
        holder=old.holder,
        role=old.role,
        meters=sorted(old.meters),
        markets=sorted(old.markets),
        public_key=public_key if public_key is not None or not old.public_key else public_pem(old.public_key),
    )
    return issue_key(tx, grant, caller.holder)
