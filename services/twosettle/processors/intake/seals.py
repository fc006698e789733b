"""The platform's signature on a sealed book. It is over a hash tree, so one bid can be shown to be in it."""

import secrets
from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Column, Table, Text, select

from twosettle.core.proofs import leaf, leaf_salt, tree_root
from twosettle.events.claims import book_claim
from twosettle.runtime.columns import Key, metadata
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import Transaction

seals = Table(
    "intake_seals",
    metadata,
    Column("auction", Key, primary_key=True),
    Column("salt", Text, nullable=False),
    Column("root", Text, nullable=False),
    Column("signature", Text, nullable=False),
)


class Seal(NamedTuple):
    auction: str
    salt: str
    """With it, a participant could test guesses at its rivals' bids. Each sees only its own `leaf_salt`."""
    root: str
    signature: str


def leaves_of(salt: str, bodies: Mapping[str, str]) -> list[str]:
    """Gives the tree's leaves in order of hash, so that a place in it says nothing of a name."""
    return sorted(leaf(leaf_salt(salt, name), name, body) for name, body in bodies.items())


def keep_seal(tx: Transaction, auction: str, terms: str, bodies: Mapping[str, str]) -> None:
    salt = secrets.token_hex(16)
    root = tree_root(leaves_of(salt, bodies))
    tx.append(seals, [Seal(auction, salt, root, platform_key(tx).sign(book_claim(auction, terms, root)))])


def find_seal(tx: Transaction, auction: str) -> Seal | None:
    row = tx.row(select(seals).where(seals.c.auction == auction))
    return Seal(*row) if row else None
