"""Tells a fault of the surroundings from a fault of one record. Only the second may be dead-lettered."""

import sys

from sqlalchemy import exc

# SQLSTATE classes: connections, deadlocks and rollbacks, resources, locks, shutdowns, I/O; then a session
# that was ended for silence, and a node that is read-only.
_OUTAGE_STATES = ("08", "40", "53", "55", "57", "58", "25P03", "25006")
_RECORD_STATES = ("22", "23", "54")
_OUTAGE_SQLITE = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_FULL", "SQLITE_IOERR_WRITE")
_RECORD_SQLITE = ("SQLITE_CONSTRAINT", "SQLITE_TOOBIG", "SQLITE_MISMATCH")
_DISK_STATES = ("53100", "SQLITE_FULL", "SQLITE_IOERR")
DISK_FAULT = "its disk is full, or takes no writes"


class Unavailable(Exception):
    """The broker did not answer. Trying again later may work."""


class Locked(Unavailable):
    """The store's secrets are encrypted, and this process lacks their key."""


class Overtaken(Exception):
    """This worker is no longer where the store's offsets say, and must start again from those."""


class Halted(Exception):
    """The store and Kafka no longer fit together, and only the operator can mend that."""

    def __str__(self) -> str:
        return f"{self.args[0]}: stop the API and the workers, and run `twosettle rewind`"


def driver_error(error: BaseException) -> BaseException | None:
    """Returns the database driver's own exception, if there is one. COPY raises it without a wrapper."""
    if isinstance(error, exc.DBAPIError):
        return error.orig
    driver = sys.modules.get("psycopg")
    return error if driver and isinstance(error, driver.Error) else None


def _state(cause: BaseException) -> str:
    return getattr(cause, "sqlstate", None) or getattr(cause, "sqlite_errorname", None) or ""


def is_disk_fault(error: BaseException) -> bool:
    """Returns whether the store's disk is full, or refuses writes for another cause."""
    cause = driver_error(error)
    return cause is not None and _state(cause).startswith(_DISK_STATES)


def describe_outage(error: BaseException) -> str:
    """Returns the cause in one line. It may name hosts, so it is for logs and local commands."""
    cause = str(driver_error(error) or error).partition("\n")[0]
    return f"{DISK_FAULT} ({cause})" if is_disk_fault(error) else cause


def is_outage(error: BaseException) -> bool:
    """Returns whether to wait, and try the same work again."""
    if isinstance(error, Unavailable | exc.TimeoutError):
        return True
    if (cause := driver_error(error)) is None:
        return False
    if state := _state(cause):
        return state.startswith(_OUTAGE_STATES + _OUTAGE_SQLITE)
    return type(cause).__name__ in ("OperationalError", "InterfaceError", "ConnectionTimeout")


def is_record_fault(error: BaseException) -> bool:
    """Returns whether the input caused the error, unlike a full disk, a missing table or a lost right."""
    if (cause := driver_error(error)) is not None:
        return (
            _state(cause).startswith(_RECORD_STATES + _RECORD_SQLITE) or type(cause).__name__ == "DataError"
        )
    surroundings = (Unavailable, Overtaken, Halted, exc.TimeoutError, OSError, MemoryError, ImportError)
    return isinstance(error, Exception) and not isinstance(error, surroundings)
