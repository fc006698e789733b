"""Checks who signed an outside record, and reads the message in it item by item."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from twosettle.core.ed25519 import signature_hex, verifies
from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE, MAX_MESSAGE_BYTES
from twosettle.core.model import Model
from twosettle.core.quick_json import read_large_json
from twosettle.core.signing import RELAY, is_signed, signed_headers
from twosettle.errors import Refusal
from twosettle.events.claims import relay_claim
from twosettle.events.fields import Id
from twosettle.events.topics import TOPICS
from twosettle.registry.keys import Key, keys_by_holder
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.processor import Record
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction

_MESSAGE_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}")
_PARTICIPANT = TypeAdapter(Id)
_REVOKED_KEYS_TRIED = 5
"""They only give a dead letter a better reason, and a sender may have hundreds."""
_REVOKED_HMAC_BYTES = 2**20
"""An HMAC of a short message costs next to nothing, so older keys are tried until this much is hashed."""


class Message(NamedTuple):
    """A signed message.

    `items` pairs each place in it with the item there, or with the reason that it cannot be read.
    """

    record: Record
    key: Key
    id: str
    digest: str
    items: list[tuple[str, Model | Refusal]]
    signature: str = ""
    on_behalf_of: str | None = None
    """The participant that it names. Only intake knows whether a mandate bears that out."""

    @property
    def participant(self) -> str:
        """Whose bids the items are to be."""
        return self.on_behalf_of or self.key.holder

    @property
    def agent(self) -> str | None:
        return self.key.holder if self.on_behalf_of else None


@cache
def _item_models(topic: str) -> dict[str, type[Model]]:
    model = TOPICS[topic].message
    assert model
    lists = {name: each.annotation for name, each in model.model_fields.items()}
    return {name: get_args(kind)[0] for name, kind in lists.items() if get_origin(kind) is list}


def read_envelope(value: bytes | None) -> dict[str, Any]:
    """Reads a message far enough to answer it with a receipt: as a JSON object with an id."""
    if value and len(value) > MAX_MESSAGE_BYTES:
        raise Refusal(
            "too_large", f"a message has at most {MAX_MESSAGE_BYTES:,} bytes; this has {len(value):,}"
        )
    data = read_large_json(value or b"")
    if not isinstance(data, dict):
        raise Refusal("invalid_field", "a message is a JSON object")
    if not isinstance(data.get("id"), str) or not _MESSAGE_ID.fullmatch(data["id"]):
        raise Refusal("invalid_field", "a message needs an id of 1 to 128 letters, digits and . _ : -", "id")
    return data


def checked_principal(named: object) -> str | None:
    """Returns a message's `on_behalf_of`. Raises if it is neither null nor an id."""
    if named is None:
        return None
    try:
        return _PARTICIPANT.validate_python(named, strict=True)
    except ValidationError:
        raise Refusal(
            "invalid_field", f"{str(named)[:80]!r} is not a participant's id", "on_behalf_of"
        ) from None


def read_items(topic: str, data: dict[str, Any]) -> list[tuple[str, Model | Refusal]]:
    """Parses each item of a message on its own, so that one bad item spoils no other."""
    models = _item_models(topic)
    lists = {name: value for name, value in data.items() if name != "id"}
    for name, value in lists.items():
        if name not in models:
            return [("", Refusal("unknown_field", f"unknown field; use {' or '.join(models)}", name[:80]))]
        if not isinstance(value, list):
            return [("", Refusal("invalid_field", "it must be a list", name))]
    if not 0 < (count := sum(map(len, lists.values()))) <= MAX_ITEMS_IN_MESSAGE:
        reason = f"a message has 1 to {MAX_ITEMS_IN_MESSAGE:,} items; this has {count:,}"
        return [("", Refusal("too_large" if count else "missing_field", reason))]
    items: list[tuple[str, Model | Refusal]] = []
    for name, values in lists.items():
        for index, value in enumerate(values):
            try:
                items.append((f"{name}[{index}]", models[name].parse(value)))
            except Refusal as refusal:
                items.append((f"{name}[{index}]", refusal))
    return items


def _in_transaction() -> Refusal:
    """The sender may yet abort, and to wait for its decision would let it hold a gate shut."""
    return Refusal("in_transaction", "it came in a Kafka transaction: send it outside one, under a new id")


def has_signed(tx: Transaction, key: Key, signature: str, value: bytes) -> bool:
    if signature.startswith(RELAY):
        signer, _, signed = signature.removeprefix(RELAY).partition(":")
        return signer == key.id and platform_key(tx).has_signed(relay_claim(key.id, value), signed)
    if key.public_key:
        return len(signature) == 128 and verifies(key.public_key, signature, value)
    return bool(key.secret) and is_signed(key.secret, value, {"signature": signature})


def headers_for(store: Store, key: Key, value: bytes) -> dict[str, str]:
    """Signs a message that came by HTTP.

    If it has no secret of the key, the platform signs in its own name.
    """
    if key.secret:
        return signed_headers(key.own.holder, key.secret, value)
    with store.read() as tx:
        signed = platform_key(tx).sign(relay_claim(key.id, value))
    return {"sender": key.own.holder, "signature": f"{RELAY}{key.id}:{signed}"}


class MessageReader:
    """Checks the signatures of one batch's records. It looks up their senders' keys once."""

    def __init__(self, tx: Transaction, records: Sequence[Record]) -> None:
        senders = {record.headers.get("sender", "") for record in records}
        self._tx = tx
        self._keys = keys_by_holder(tx, filter(_MESSAGE_ID.fullmatch, senders))

    def read(self, record: Record) -> Message:
        """Reads a record. Raises where there is nobody to give a receipt to, or no id to put on it."""
        if "sender" not in record.headers or "signature" not in record.headers:
            raise Refusal("unsigned", "the record needs the headers sender and signature")
        signature = signature_hex(record.headers["signature"].strip())
        key = self._signer(record, signature)
        data = read_envelope(record.value)
        digest = hashlib.sha256(record.value or b"").hexdigest()
        try:
            named = checked_principal(data.pop("on_behalf_of", None)) if record.topic == "bids" else None
        except Refusal as refusal:
            return Message(record, key, data["id"], digest, [("", refusal)], signature)
        items = [("", _in_transaction())] if record.is_transactional else read_items(record.topic, data)
        principal = None if named == key.holder else named
        return Message(record, key, data["id"], digest, list(items), signature, principal)

    def _signer(self, record: Record, signature: str) -> Key:
        sender, value = record.headers["sender"], record.value or b""
        if sender not in self._keys:
            raise Refusal("unknown_sender", f"{sender[:80]!r} has no key")
        for key in self._keys[sender]:
            if key.stands_at(record.appended_at) and has_signed(self._tx, key, signature, value):
                return key
        revoked = (key for key in self._keys[sender] if not key.stands_at(record.appended_at))
        newest = sorted(revoked, key=lambda key: key.revoked_at or record.appended_at, reverse=True)
        older = [key for key in newest[_REVOKED_KEYS_TRIED:] if not key.public_key]
        for key in newest[:_REVOKED_KEYS_TRIED] + older[: _REVOKED_HMAC_BYTES // (len(value) + 1_024)]:
            if has_signed(self._tx, key, signature, value):
                raise Refusal("revoked_key", f"the key {key.id} of {sender} was revoked")
        raise Refusal("bad_signature", f"the signature matches no key of {sender}")
