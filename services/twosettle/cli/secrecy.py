"""What the local operator can do to the store's secrets. Each is logged, and all or nothing."""

from datetime import timedelta

from twosettle.errors import Refusal
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import LOCAL_OPERATOR
from twosettle.registry.platform_key import renew_signing_key
from twosettle.registry.tables import keys
from twosettle.reports.in_flight import in_flight
from twosettle.runtime import outbox
from twosettle.runtime.secrets import encrypt_again, replace_secret, rotate_secret
from twosettle.runtime.tables import secrets
from twosettle.runtime.vault import SecretsKey, Vault, is_encrypted


def encrypt(platform: Platform, key: SecretsKey | None) -> None:
    """Under `key`, or in clear. Running it again changes nothing."""
    store = platform.store
    with platform.operate(LOCAL_OPERATOR, "encrypt secrets" if key else "decrypt secrets", {}) as (tx, _):
        is_done = key and tx.stored_platform_secret.startswith(key.prefix)
        encrypt_again(tx, key if key and is_done else tx.vault, key or Vault(), [keys.c.secret])
        tx.after_commit.append(lambda: setattr(store, "secrets_key", key))
    store.erase_old_rows([keys, secrets])


def rotate(platform: Platform, overlap: timedelta) -> None:
    detail = {"overlap_seconds": overlap.total_seconds()}
    with platform.operate(LOCAL_OPERATOR, "rotate secrets", detail) as (tx, _):
        old = tx.platform_secret
        rotate_secret(tx, tx.now() + overlap)
        renew_signing_key(tx)
        # An outage could keep these rows from the broker for longer than the overlap.
        outbox.sign_again(tx, old, tx.platform_secret)


def reset(platform: Platform, key: SecretsKey) -> int:
    """How many keys have lost their secret."""
    store = platform.store
    partitions = platform.transport.partitions("bids")
    with platform.operate(LOCAL_OPERATOR, "reset secrets", {}) as (tx, events):
        stored = tx.stored_platform_secret
        at_hand = tuple(each.prefix for each in (key, store.secrets_key) if each)
        if not is_encrypted(stored) or stored.startswith(at_hand):
            raise Refusal("conflict", "nothing is lost: the secrets can be read as they are")
        lost = encrypt_again(tx, key, key, [keys.c.secret])
        replace_secret(tx, key)
        renew_signing_key(tx)
        # The events on their way bear a signature that nobody can check now, and will be dead-lettered.
        events += in_flight(tx, partitions)
        tx.after_commit.append(lambda: setattr(store, "secrets_key", key))
    return lost
