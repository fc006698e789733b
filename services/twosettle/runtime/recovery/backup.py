"""Copies a live embedded store. Its queue is one of its tables, so the copy holds the work in hand too."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from twosettle.errors import Refusal


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _copy(store: Path, target: Path) -> None:
    # Not through `open_store`, which would upgrade the store: a backup is what comes before an upgrade.
    with closing(sqlite3.connect(f"{store.resolve().as_uri()}?mode=rw", uri=True, timeout=60)) as source:
        source.execute("VACUUM INTO ?", [str(target.resolve())])
    with closing(sqlite3.connect(target)) as copy:
        copy.execute("SELECT version_num FROM alembic_version").fetchall()
        if (verdict := copy.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)


def back_up(store: Path, target: Path) -> None:
    """Copies the store to `target`, which appears whole or not at all, and which only its owner can read."""
    if not store.is_file():
        raise Refusal("no_store", f"there is no market in {store.parent}: name another with --data-dir")
    if os.path.lexists(target):
        raise Refusal("conflict", f"{target} exists, and a backup replaces nothing: name a new file")
    if not target.parent.is_dir():
        raise Refusal("not_found", f"there is no folder {target.parent}")
    with tempfile.TemporaryDirectory(prefix=".twosettle-", dir=target.parent) as folder:
        draft = Path(folder, "draft")
        draft.touch(mode=0o600)
        try:
            _copy(store, draft)
        except sqlite3.Error as error:
            raise Refusal("backup_failed", f"{store} was not copied: {error}") from None
        _sync(draft)
        draft.rename(target)
    _sync(target.parent)
