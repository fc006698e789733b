"""Keeps each operation's answer for a day, so that a request that is sent again gets it and does nothing.

An answer may hold a new key. So it is encrypted under the request's id, of which only a digest is kept.
"""

import hashlib
import hmac
from datetime import timedelta

from sqlalchemy import Column, Table, Text, delete, select

from twosettle.errors import Refusal
from twosettle.registry.keys import Key
from twosettle.runtime import columns
from twosettle.runtime.transaction import Transaction
from twosettle.runtime.vault import SecretsKey

KEPT = timedelta(days=1)

answers = Table(
    "operations_answers",
    columns.metadata,
    Column("request", columns.Key, primary_key=True),
    Column("order", Text, nullable=False),
    Column("at", columns.Moment, nullable=False, index=True),
    Column("answer", Text, nullable=False),
)


class Repeats:
    """The place of one request among the kept answers. `order` is all that the request asks for."""

    def __init__(self, key: Key, request_id: str, order: bytes) -> None:
        self._secret_name = f"{key.id} {request_id}".encode(errors="replace")
        self._request = hashlib.sha256(self._secret_name).hexdigest()
        self._order = hmac.digest(self._secret_name, order, "sha256").hex()

    def _vault(self, tx: Transaction) -> SecretsKey:
        return SecretsKey(hmac.digest(tx.platform_secret.encode(), self._secret_name, "sha256"))

    def earlier_answer(self, tx: Transaction) -> str | None:
        kept = select(answers).where(answers.c.request == self._request, answers.c.at > tx.now() - KEPT)
        if (row := tx.row(kept)) is None:
            return None
        if row.order != self._order:
            raise Refusal("id_conflict", "this Idempotency-Key was used before, for another request")
        if answer := self._vault(tx).decrypt(row.answer, self._request):
            return answer
        raise Refusal("conflict", "this was done already, but its answer can no longer be shown")

    def keep(self, tx: Transaction, answer: str) -> None:
        """Call it under the registry's lock. It refuses the later of two copies that run at once."""
        tx.write(delete(answers).where(answers.c.at <= tx.now() - KEPT))
        if self.earlier_answer(tx):
            raise Refusal("conflict", "this was done already")
        sealed = self._vault(tx).encrypt(answer, self._request)
        tx.append(answers, [(self._request, self._order, tx.now(), sealed)])
