"""The held readings that stop their owners' bids. Metering writes them, and intake's credit check reads them.

Such a reading may stand for a debt that the ledger does not yet show.
"""

from collections.abc import Collection, Mapping

from sqlalchemy import delete

from twosettle.registry.tables import credit_holds
from twosettle.runtime.transaction import Transaction


def add_credit_holds(tx: Transaction, owners_by_reading: Mapping[str, str]) -> None:
    rows = [{"reading": reading, "participant": owner} for reading, owner in owners_by_reading.items()]
    tx.upsert(credit_holds, rows, keep_first=True)


def lift_credit_holds(tx: Transaction, readings: Collection[str]) -> None:
    if readings:
        tx.write(delete(credit_holds).where(tx.among(credit_holds.c.reading, readings)))
