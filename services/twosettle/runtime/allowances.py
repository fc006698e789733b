"""Daily limits on what refused records can make the platform store."""

from sqlalchemy import select

from twosettle.runtime.tables import allowances
from twosettle.runtime.transaction import Transaction


class Allowance:
    """The bytes that one subject may use today, by UTC. Hold a lock on the subject until after `save`."""

    def __init__(self, tx: Transaction, subject: str, daily_bytes: int) -> None:
        self._tx, self._subject, self._daily_bytes = tx, subject, daily_bytes
        self.day = tx.now().date()
        row = tx.row(select(allowances).filter_by(subject=subject, day=self.day))
        self._used_bytes: int = row.used_bytes if row else 0
        self.denied: int = row.denied if row else 0
        """How many times `take` has said no today."""

    def take(self, size_bytes: int) -> bool:
        """Uses that many bytes, if they are left."""
        if self._used_bytes + size_bytes > self._daily_bytes:
            self.denied += 1
            return False
        self._used_bytes += size_bytes
        return True

    def save(self) -> None:
        row = {
            "subject": self._subject,
            "day": self.day,
            "used_bytes": self._used_bytes,
            "denied": self.denied,
        }
        self._tx.upsert(allowances, [row])
