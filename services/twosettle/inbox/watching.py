"""Hands each file of an inbox to the market once it is whole.

It never writes to the folder, and keeps nothing of its own: the market records what became of each file.
So it can be stopped at any moment. A file that was not yet recorded is sent again, which changes nothing
that is already stored.
"""

import hashlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from watchdog.events import FileSystemEvent, FileSystemEventHandler
from watchdog.observers import Observer

from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable
from twosettle.inbox.layout import Fault, Landed, Stamp, scan

log = logging.getLogger(__name__)
QUIET_SECONDS = 10.0
POLL_SECONDS = 15.0
"""A network share, or a bind mount from another system, sends no events, so the folder is also polled."""
OPEN_FILE_SECONDS = 600.0
"""A file that its writer holds open is taken all the same once it has not changed for this long."""
FAULTS_REPORTED = 100
_OUTAGES = ("unreachable", "unavailable", "halted", "too_many_requests", "internal_error")

Report = Callable[[dict[str, Any]], None]
"""Is given the market's record of each file that was sent."""


def _outage(error: Exception) -> str | None:
    """Names the cause of an error that will pass, and gives None for any other."""
    if isinstance(error, Refusal):
        return str(error) if error.code in _OUTAGES else None
    # Only a watcher that has opened the store itself gets here, and no other should load SQLAlchemy.
    from twosettle.runtime.faults import Halted, describe_outage, is_outage

    return describe_outage(error) if is_outage(error) or isinstance(error, Halted) else None


class _Events(FileSystemEventHandler):
    """Notes that the folder has changed and, where the system tells, which files a writer still has open."""

    def __init__(self) -> None:
        self.has_changed = threading.Event()
        self.being_written: set[str] = set()
        self._opened: set[str] = set()

    def on_any_event(self, event: FileSystemEvent) -> None:
        path, kind = str(event.src_path), event.event_type
        if kind == "opened":
            self._opened.add(path)
        elif kind == "closed_no_write":
            self._opened.discard(path)
        else:
            if kind == "modified" and path in self._opened and not event.is_directory:
                self.being_written.add(path)
            elif kind in ("closed", "deleted", "moved"):
                self._opened.discard(path)
                self.being_written.discard(path)
            self.has_changed.set()


class Inbox:
    """One watched folder. A file is whole once it has not changed for `quiet_seconds`."""

    def __init__(
        self, remote: Remote, folder: Path, report: Report, quiet_seconds: float = QUIET_SECONDS
    ) -> None:
        if not folder.is_dir():
            raise Refusal("not_found", f"there is no folder {folder}")
        self._remote, self._folder, self._report = remote, folder.resolve(), report
        self._quiet_seconds, self._events = quiet_seconds, _Events()
        self.name = printable(self._folder.name)[:100] or "inbox"
        self._recorded: dict[str, str] | None = None
        """The digest that the market has for each file with which it has finished."""
        self._unchanged_since: dict[Landed, float] = {}
        self._done: set[Landed] = set()
        self._queued: set[Landed] = set()
        self._unsent: dict[Landed, Fault] = {}
        self._reported_faults: list[Fault] | None = None

    def take(self, file: Landed) -> dict[str, Any] | None:
        """Sends a file and returns its record, or None if the market has it or it has changed meanwhile."""
        if self._recorded is None:
            self._recorded = self._remote.get(f"/inboxes/{quote(self.name, safe='')}/digests")
        content = file.path.read_bytes()
        if Stamp.of(file.path.lstat()) != file.stamp:
            return None
        if self._recorded.get(file.name) == hashlib.sha256(content).hexdigest():
            return None
        self._recorded.pop(file.name, None)
        where = {
            "name": file.name,
            "filename": file.path.name[-200:],
            "kind": file.kind,
            "market": file.market,
        }
        path = f"/inboxes/{quote(self.name, safe='')}/files"
        record: dict[str, Any] = self._remote.post(path, content, **where, options=file.options)
        if not (record["state"] == "queued" and file in self._queued):
            self._report(record)
        return record

    def _is_whole(self, file: Landed, now: float) -> bool:
        is_open = str(file.path) in self._events.being_written
        return now - self._unchanged_since[file] >= (OPEN_FILE_SECONDS if is_open else self._quiet_seconds)

    def _send(self, file: Landed) -> None:
        try:
            record = self.take(file)
        except FileNotFoundError:
            return
        except OSError as error:
            self._unsent[file] = Fault(file.name, f"it cannot be read: {error.strerror}")
        except Refusal as refusal:
            if refusal.code in (*_OUTAGES, "unauthenticated"):
                raise
            self._unsent[file] = Fault(file.name, printable(str(refusal)))
        else:
            self._unsent.pop(file, None)
            if record and record["state"] == "queued":
                self._queued.add(file)
            else:
                self._queued.discard(file)
                self._done.add(file)

    def _report_faults(self, faults: list[Fault]) -> None:
        if (faults := faults[:FAULTS_REPORTED]) != self._reported_faults:
            order = {"faults": [each._asdict() for each in faults]}
            for record in self._remote.call("PUT", f"/inboxes/{quote(self.name, safe='')}/faults", order):
                self._report(record)
            self._reported_faults = faults

    def look(self, stop: threading.Event) -> int:
        """Sends each file that is whole and new, and returns how many are still being written."""
        (files, faults), now = scan(self._folder), time.monotonic()
        self._unchanged_since = {each: self._unchanged_since.get(each, now) for each in files}
        self._done &= self._unchanged_since.keys()
        self._unsent = {file: why for file, why in self._unsent.items() if file in self._unchanged_since}
        new = [each for each in files if each not in self._done]
        whole = [each for each in new if self._is_whole(each, now)]
        for file in whole:
            if not stop.is_set():
                self._send(file)
        self._report_faults([*faults, *self._unsent.values()])
        return len(new) - len(whole)

    @contextmanager
    def _observed(self) -> Iterator[None]:
        observer = Observer()
        observer.schedule(self._events, str(self._folder), recursive=True)
        try:
            observer.start()
        except OSError as error:
            log.warning("%s sends no events, so it is only polled: %s", self._folder, error)
            yield
            return
        try:
            yield
        finally:
            observer.stop()
            observer.join()

    def run_once(self) -> None:
        """Takes the files that are there now, and returns when none is still being written."""
        with self._observed():
            while self.look(threading.Event()):
                time.sleep(min(1, self._quiet_seconds))

    def run_until(self, stop: threading.Event) -> None:
        """Takes files as they land, until told to stop. An outage is waited out."""
        with self._observed():
            while not stop.is_set():
                self._events.has_changed.clear()
                pause = POLL_SECONDS
                try:
                    if self.look(stop):
                        pause = min(pause, max(0.1, self._quiet_seconds / 4))
                except Exception as error:
                    if (cause := _outage(error)) is None:
                        raise
                    log.warning("waiting out an outage: %s", cause)
                deadline = time.monotonic() + pause
                while not stop.wait(min(pause, 0.5)) and time.monotonic() < deadline:
                    if self._events.has_changed.is_set():
                        break


def describe(record: dict[str, Any]) -> str:
    """Says in a line what became of a file."""
    details = "; ".join(filter(None, (record["result"], record["reason"])))
    return printable(f"{record['name']}: {record['state']}: {details}")
