"""Issuing, rotating and revoking keys. A holder may rotate and revoke its own."""

import os
from datetime import timedelta
from pathlib import Path

from pydantic import Field

from twosettle.core.model import Model
from twosettle.core.phrases import counted
from twosettle.events.fields import Id
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import ANYONE, OPERATORS, viewer
from twosettle.registry import key_rotation, keys
from twosettle.registry.keys import LOCAL_OPERATOR, Grant, Key, KeyDetails, NewKey, PublicKeyText
from twosettle.runtime.transaction import Transaction


class WhichKey(Model):
    key_id: Id


class Rotate(WhichKey):
    overlap_seconds: int = Field(3_600, ge=0, le=90 * 86_400, description="How long the old key still works.")
    public_key: PublicKeyText = None


class KeyFile(Model):
    path: Path


def _shown(work: Work, key: NewKey) -> NewKey:
    """Hides a preview's secrets. Its key is rolled back, so nobody should take it for a real one."""
    return key.model_copy(update={"id": "", "token": "", "secret": ""}) if work.is_preview else key


@operation("issue key", OPERATORS, Route("POST", "/keys"))
def issue_key(work: Work, grant: Grant) -> NewKey:
    """The token and the secret are shown only in this answer."""
    tx = work.tx
    held = [
        each for each in keys.keys_by_holder(tx, [grant.holder])[grant.holder] if each.stands_at(tx.now())
    ]
    key = keys.issue_key(tx, grant, work.key.holder)
    step = f"issue a key to {grant.holder}, with the role {grant.role}"
    work.steps.append(f"{step}, beside the {counted(len(held), 'key')} that it has" if held else step)
    return _shown(work, key)


@operation("issue key", OPERATORS)
def issue_first_key(work: Work, file: KeyFile) -> None:
    """Makes an operator's key where there is none. It is in its private file before it counts."""
    if keys.has_operator(work.tx, other_than=LOCAL_OPERATOR):
        return
    work.log_detail = grant = Grant(holder="operator", role="operator")
    key = keys.issue_key(work.tx, grant)
    with open(os.open(file.path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as out:
        print(key.model_dump_json(), file=out)
    work.steps.append("issue the first operator's key")


@operation("rotate key", ANYONE, Route("POST", "/keys/{key_id}/rotation", in_query=("overlap_seconds",)))
def rotate_key(work: Work, order: Rotate) -> NewKey:
    """For an operator or the holder: a new key with the same rights. The old works for the overlap."""
    overlap = timedelta(seconds=order.overlap_seconds)
    if key_rotation.key_in_reach(work.tx, order.key_id, work.key).revoked_at:
        work.warnings.append(f"the key {order.key_id} was rotated before, and is already due to end")
    key = key_rotation.rotate_key(work.tx, order.key_id, work.key, overlap, order.public_key)
    ends = f"in {counted(order.overlap_seconds, 'second')}" if overlap else "now"
    work.steps += [f"issue {key.holder} a key with the same rights", f"end the key {order.key_id} {ends}"]
    return _shown(work, key)


@operation("revoke key", ANYONE, Route("DELETE", "/keys/{key_id}", 204))
def revoke_key(work: Work, order: WhichKey) -> None:
    """For an operator, or the key's holder."""
    tx = work.tx
    key = key_rotation.key_in_reach(tx, order.key_id, work.key)
    if not key.stands_at(tx.now()):
        work.passed_over.append(f"the key {key.id} is revoked already")
        return
    keys.revoke_key(tx, key.id, tx.now())
    work.steps.append(f"revoke the key {key.id} of {key.holder}")
    if key.role == "operator" and not keys.has_operator(tx, other_than=LOCAL_OPERATOR):
        work.warnings.append(
            "this is the last operator's key: only a command on the server itself can then issue another"
        )
    elif key.id == work.key.id:
        work.warnings.append("this is the key that you are using")


@query(ANYONE, "/keys")
def list_keys(tx: Transaction, key: Key, _: Nothing) -> list[KeyDetails]:
    """Operators and auditors see all. Anyone else sees every key that was issued in its name."""
    return keys.list_keys(tx, viewer(key.own))
