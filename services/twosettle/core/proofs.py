"""The digests under the platform's signatures. Each is salted, since a bid is easy to guess.

>>> leaves = sorted(leaf(leaf_salt("book's salt", name), name, "{}") for name in "abc")
>>> all(climb(each, tree_path(leaves, each)) == tree_root(leaves) for each in leaves)
True
"""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

_FROM_REGISTRATION = ("capacity_mwh", "penalty", "node")


@lru_cache(maxsize=64)
def _moment_text(moment: datetime) -> str:
    """Writes a time for a claim. It is cached, since the broker gives a whole batch one time."""
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"


def claim(kind: str, *fields: object) -> bytes:
    """Returns the bytes that are signed or hashed: a line for the kind, and then one for each field.

    >>> claim("ledger head", 2, "5d0c")
    b'twosettle ledger head\\n2\\n5d0c'
    """
    texts = [_moment_text(each) if isinstance(each, datetime) else str(each) for each in fields]
    return "\n".join((f"twosettle {kind}", *texts)).encode()


def sha256(value: bytes) -> str:
    return hashlib.sha256(value).hexdigest()


def fingerprint(kind: str, *fields: object) -> str:
    return sha256(claim(kind, *fields))[:32]


def message_digest(signature: str, value: bytes) -> str:
    """Hashes a message, salted with its signature. The sender has that, and no rival can work it out."""
    return sha256(signature.encode() + b"\n" + value)


def body_digest(signature: str, body: str | None) -> str:
    """Hashes a bid or a forecast as it is stored. A withdrawal has no body."""
    return message_digest(signature, (body or "").encode())[:32]


def is_as_sent(sent: Mapping[str, Any] | None, stored: Mapping[str, Any] | None, sender: str) -> bool:
    """Returns whether a stored bid is the one sent. Intake adds only the sender and its registered fields."""
    if sent is None or stored is None:
        return sent is stored

    def agrees(name: str) -> bool:
        if name not in sent:
            return name in _FROM_REGISTRATION or (name, stored[name]) == ("participant", sender)
        if name in _FROM_REGISTRATION and isinstance(stored.get(name), float):
            try:
                return math.isclose(float(str(sent[name])), stored[name], rel_tol=1e-9, abs_tol=1e-6)
            except ValueError:
                return False
        return name in stored and bool(sent[name] == stored[name])

    return all(map(agrees, sent.keys() | stored.keys()))


def leaf_salt(book_salt: str, participant: str) -> str:
    return hashlib.sha256(f"{book_salt}\n{participant}".encode()).hexdigest()


def leaf(salt: str, participant: str, body: str) -> str:
    return hashlib.sha256(f"leaf\n{salt}\n{participant}\n{body}".encode()).hexdigest()


def _parent(first: str, second: str) -> str:
    # In order of value, so that a path need not say left or right.
    text = f"node\n{first}\n{second}" if first < second else f"node\n{second}\n{first}"
    return hashlib.sha256(text.encode()).hexdigest()


def _levels(level: Sequence[str]) -> Iterator[Sequence[str]]:
    """Yields each level of a Merkle tree, from the leaves up. A node with no sibling moves up as it is."""
    yield level
    while len(level) > 1:
        level = [*map(_parent, level[::2], level[1::2]), *level[len(level) // 2 * 2 :]]
        yield level


def tree_root(leaves: Sequence[str]) -> str:
    *_, top = _levels(leaves)
    return top[0] if top else sha256(b"")


def tree_path(leaves: Sequence[str], own: str) -> list[str]:
    """Returns the siblings on the way from a leaf to the root."""
    place = leaves.index(own)
    neighbours = ((level, (place >> height) ^ 1) for height, level in enumerate(_levels(leaves)))
    return [level[index] for level, index in neighbours if index < len(level)]


def climb(node: str, path: Iterable[str]) -> str:
    """Returns the root that a leaf and its path lead to."""
    for neighbour in path:
        node = _parent(node, neighbour)
    return node
