"""Encrypting and rotating the store's secrets, and vouching for its registry.

None has a route: only a command that opens the store itself can order them.
"""

from datetime import timedelta
from pathlib import Path

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.operations.executor.definitions import operation
from twosettle.operations.executor.work import Work
from twosettle.operations.in_flight import in_flight
from twosettle.operations.registering import Why
from twosettle.operations.roles import OPERATORS
from twosettle.registry.tables import keys
from twosettle.runtime import outbox
from twosettle.runtime.journal.checking import registry_findings
from twosettle.runtime.platform_key import renew_signing_key
from twosettle.runtime.secrets import encrypt_again, replace_secret, rotate_secret
from twosettle.runtime.vault import SecretsKey, Vault, is_encrypted, read_or_make_key


class UnderKey(Model):
    key_file: Path


class InClear(Model):
    pass


class Rotation(Model):
    overlap_seconds: int


def _use_from_now_on(work: Work, key: SecretsKey | None) -> None:
    work.tx.after_commit.append(lambda: setattr(work.store, "secrets_key", key))


@operation("encrypt secrets", OPERATORS)
def encrypt_secrets(work: Work, order: UnderKey) -> None:
    """Encrypts the secrets under this key, which is made if need be. Running it again does no harm."""
    tx, key = work.tx, read_or_make_key(order.key_file)
    is_done = tx.stored_platform_secret.startswith(key.prefix)
    encrypt_again(tx, key if is_done else tx.vault, key, [keys.c.secret])
    _use_from_now_on(work, key)
    work.steps.append("encrypt the secrets")


@operation("decrypt secrets", OPERATORS)
def decrypt_secrets(work: Work, _: InClear) -> None:
    """Puts the secrets back in clear."""
    encrypt_again(work.tx, work.tx.vault, Vault(), [keys.c.secret])
    _use_from_now_on(work, None)
    work.steps.append("put the secrets back in clear")


@operation("rotate secrets", OPERATORS)
def rotate_secrets(work: Work, order: Rotation) -> None:
    """Gives the platform a new secret and a new signing key."""
    tx = work.tx
    old = tx.platform_secret
    rotate_secret(tx, tx.now() + timedelta(seconds=order.overlap_seconds))
    renew_signing_key(tx)
    # An outage could keep these rows from the broker for longer than the overlap.
    outbox.sign_again(tx, old, tx.platform_secret)
    work.steps.append("replace the platform's secret and its signing key")


@operation("reset secrets", OPERATORS)
def reset_secrets(work: Work, order: UnderKey) -> int:
    """Gives up the secrets under a lost key, and goes on under a new one. Counts the keys affected."""
    partitions = work.partitions("bids")
    tx, key = work.tx, read_or_make_key(order.key_file)
    at_hand = tuple(each.prefix for each in (key, work.store.secrets_key) if each)
    if not is_encrypted(tx.stored_platform_secret) or tx.stored_platform_secret.startswith(at_hand):
        raise Refusal("conflict", "nothing is lost: the secrets can be read as they are")
    lost = encrypt_again(tx, key, key, [keys.c.secret])
    replace_secret(tx, key)
    renew_signing_key(tx)
    # The events on their way bear a signature that nobody can check now, and will be dead-lettered.
    work.events += in_flight(tx, partitions)
    _use_from_now_on(work, key)
    work.steps.append("give up the secrets under the lost key")
    return lost


@operation("vouch for registry", OPERATORS)
def vouch_for_registry(work: Work, order: Why) -> list[str]:
    """Signs the registry as it stands. Returns the audit's findings that this ends, which the log keeps."""
    findings = [f"{where}: {what}" for where, what in registry_findings(work.tx)]
    if findings:
        work.tx.wants_baseline = True
        work.log_detail = {"reason": order.reason, "findings": findings}
        work.steps.append("sign the registry as it stands")
    return findings
