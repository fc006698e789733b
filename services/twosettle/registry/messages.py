"""Checks who signed an outside record, and reads the message in it item by item."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, get_args

from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE, MAX_MESSAGE_BYTES
from twosettle.core.model import Model
from twosettle.core.signing import is_signed
from twosettle.errors import Refusal
from twosettle.events.topics import TOPICS
from twosettle.registry.keys import Key, keys_by_holder
from twosettle.runtime.processor import Record
from twosettle.runtime.transaction import Transaction

_MESSAGE_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}")


class Message(NamedTuple):
    """`items` pairs each place in the message with what stands there, or with why it cannot be read."""

    record: Record
    key: Key
    id: str
    digest: str
    items: list[tuple[str, Model | Refusal]]


@cache
def _item_models(topic: str) -> dict[str, type[Model]]:
    model = TOPICS[topic].message
    assert model
    return {name: get_args(field.annotation)[0] for name, field in model.model_fields.items() if name != "id"}


def read_envelope(value: bytes | None) -> dict[str, Any]:
    """Enough of a message to answer it with a receipt."""
    if value and len(value) > MAX_MESSAGE_BYTES:
        raise Refusal(
            "too_large", f"a message has at most {MAX_MESSAGE_BYTES:,} bytes; this has {len(value):,}"
        )
    data = read_json(value)
    if not isinstance(data, dict):
        raise Refusal("invalid_field", "a message is a JSON object")
    if not isinstance(data.get("id"), str) or not _MESSAGE_ID.fullmatch(data["id"]):
        raise Refusal("invalid_field", "a message needs an id of 1 to 128 letters, digits and . _ : -", "id")
    return data


def _read_items(topic: str, data: dict[str, Any]) -> list[tuple[str, Model | Refusal]]:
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


class MessageReader:
    """Looks up the keys of one batch's senders once."""

    def __init__(self, tx: Transaction, records: Sequence[Record]) -> None:
        senders = {record.headers.get("sender", "") for record in records}
        self._keys = keys_by_holder(tx, filter(_MESSAGE_ID.fullmatch, senders))

    def read(self, record: Record) -> Message:
        """Raises where there is nobody to give a receipt to, or no id to put on it."""
        key = self._signer(record)
        data = read_envelope(record.value)
        digest = hashlib.sha256(record.value or b"").hexdigest()
        return Message(record, key, data["id"], digest, _read_items(record.topic, data))

    def _signer(self, record: Record) -> Key:
        if "sender" not in record.headers or "signature" not in record.headers:
            raise Refusal("unsigned", "the record needs the headers sender and signature")
        sender = record.headers["sender"]
        if sender not in self._keys:
            raise Refusal("unknown_sender", f"{sender[:80]!r} has no key")
        for key in self._keys[sender]:
            if is_signed(key.secret, record.value, record.headers):
                if not key.stands_at(record.appended_at):
                    raise Refusal("revoked_key", f"the key {key.id} of {sender} was revoked")
                return key
        raise Refusal("bad_signature", f"the signature matches no key of {sender}")
