"""Listing the files of watched folders, and fetching or dismissing those that wait."""

from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import delete, func, select

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.operations.executor.definitions import Document, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.inbox_sending import InboxText, split_options, upload_fields, upload_of
from twosettle.operations.roles import ANYONE, SENDERS
from twosettle.registry import inbox
from twosettle.registry.inbox import BEFORE_THE_GATE, UNFINISHED, FileState, InboxFile, files
from twosettle.registry.keys import Key
from twosettle.runtime.transaction import Transaction


class WhichInbox(Model):
    inbox: Name


class FolderFault(Model):
    name: InboxText
    reason: InboxText


class ReportFaults(WhichInbox):
    faults: list[FolderFault] = Field(max_length=100)


class FileFilter(Model):
    state: FileState | None = None
    limit: int = Field(200, ge=1, le=10_000)


class WhichFile(Model):
    file: Annotated[int, Field(ge=1, le=2**62)]


class Dismiss(WhichFile):
    is_sent: bool = Field(False, description="It has been sent by hand, and so counts as taken.")
    version: int | None = Field(None, ge=1, le=2**31, description="The version at which that was.")


class Resending(Model):
    """How to send a waiting file by hand."""

    file: InboxFile
    upload: str = Field(description="The last word of the route that takes it, such as readings.")
    query: dict[str, Any] = Field(description="That route's parameters, from the file's folder.")
    on_behalf_of: str | None
    correcting_version: int | None = Field(
        description="The version at which it would correct what is stored."
    )


def _require_waiting(tx: Transaction, key: Key, file: int) -> InboxFile:
    found = inbox.require_file(tx, key, file)
    if found.kind is None:
        raise Refusal("conflict", f"{found.name} was never sent: mend it in its folder, and it stops waiting")
    if found.state not in UNFINISHED:
        raise Refusal("conflict", f"{found.name} does not wait: it is {found.state}")
    if found.is_secret_from(key):
        raise Refusal("forbidden", f"bids are secret, so only {found.sender} may read {found.name}")
    return found


@query(ANYONE, "/inbox-files")
def list_files(tx: Transaction, key: Key, wanted: FileFilter) -> list[InboxFile]:
    """What became of the files of watched folders, the newest first. Staff see all, and others their own."""
    chosen = [files.c.state == wanted.state] if wanted.state else []
    found = inbox.files_where(tx, *inbox.seen_by(key), *chosen, limit=wanted.limit)
    return [each.as_seen_by(key) for each in found]


@query(ANYONE, "/inbox-files/{file}/content", "application/octet-stream")
def send_content(tx: Transaction, key: Key, wanted: WhichFile) -> bytes | Document:
    """A waiting file as it landed, whatever has become of it in its folder since."""
    found = _require_waiting(tx, key, wanted.file)
    return Document(inbox.kept_content(tx, found.id) or b"", "application/octet-stream", f"file-{found.id}")


@query(SENDERS, "/inbox-files/{file}/resending")
def show_resending(tx: Transaction, key: Key, wanted: WhichFile) -> Resending:
    """The upload that takes a waiting file, with its folder's options."""
    found = _require_waiting(tx, key, wanted.file)
    upload = upload_of(tx, found.kind, found.market)
    assert upload.route
    return Resending(
        file=found,
        upload=upload.route.path.rpartition("/")[2],
        query=upload_fields(upload, found.options, found.market),
        on_behalf_of=split_options(found.options)[0].on_behalf_of,
        correcting_version=None
        if found.kind in BEFORE_THE_GATE
        else inbox.highest_version(tx, found.kind) + 1,
    )


@operation("dismiss file", SENDERS, Route("POST", "/inbox-files/{file}/dismissal", 204))
def dismiss_file(work: Work, order: Dismiss) -> None:
    """Stops a file waiting, and drops its kept bytes. What of it was accepted still counts."""
    found = inbox.require_file(work.tx, work.key, order.file)
    if found.kind and found.state not in UNFINISHED:
        work.passed_over.append(f"{found.name} is {found.state} already")
        return
    if found.kind is None or order.is_sent:
        _require_waiting(work.tx, work.key, order.file)
    if order.is_sent:
        sent = {"result": f"sent by {work.key.holder}", "code": None, "reason": None, "question": None}
        version = order.version or found.version
        inbox.change_files(work.tx, [found.id], state="taken", content=None, version=version, **sent)
    else:
        inbox.change_files(work.tx, [found.id], state="dismissed", content=None)
    work.steps.append(f"take {found.inbox}/{found.name} off the list of waiting files")
    work.is_logged = work.key.role == "operator"


@query(SENDERS, "/inboxes/{inbox}/digests")
def list_digests(tx: Transaction, key: Key, wanted: WhichInbox) -> dict[str, str]:
    """For `twosettle watch`: the SHA-256 of each file that it need not send again, by name."""
    column = files.c
    own = (column.owner == inbox.owner_of(key), column.inbox == wanted.inbox, column.kind.is_not(None))
    latest = select(func.max(column.id)).where(*own).group_by(column.name)
    finished = select(column.name, column.digest).where(
        column.id.in_(latest), column.state.not_in(UNFINISHED)
    )
    return {row.name: row.digest for row in tx.rows(finished)}


@operation("report faults", SENDERS, Route("PUT", "/inboxes/{inbox}/faults"))
def report_faults(work: Work, order: ReportFaults) -> list[InboxFile]:
    """For `twosettle watch`: all that it cannot send, in place of what it reported before."""
    tx, owner, column = work.tx, inbox.owner_of(work.key), files.c
    own = (column.owner == owner, column.inbox == order.inbox, column.kind.is_(None))
    tx.write(delete(files).where(*own))
    shared = {"owner": owner, "inbox": order.inbox, "sender": work.key.holder, "landed_at": tx.now()}
    if order.faults and len(inbox.files_where(tx, own[0], own[2], limit=1_000)) == 1_000:
        raise Refusal("too_large", "a holder's folders have at most 1,000 faults")
    for fault in order.faults:
        empty = {"filename": "", "options": "{}", "digest": ""}
        inbox.add_file(tx, **shared, **empty, state="waiting", name=fault.name[-600:], reason=fault.reason)
    return inbox.files_where(tx, *own)
