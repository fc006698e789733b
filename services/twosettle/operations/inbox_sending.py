"""Takes a file from a watched folder: sends it by the upload of its kind, and records what became of it.

Readings, prices and trades have versions, and a provider's file states none. So a file goes at the version
of the one before it, where a value that is the same changes nothing and one that differs is refused as a
conflict. If the file is a correction, it then goes again at a higher version. Otherwise it waits.
"""

import hashlib
import json
import logging
from collections import Counter
from typing import Annotated, Any, NamedTuple

from anyio.to_thread import run_sync
from pydantic import Field, StrictBool

from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Model, Name
from twosettle.errors import Refusal, printable
from twosettle.events.fields import Id
from twosettle.formats.open_auctions import NothingOpen
from twosettle.mechanisms import PORTFOLIOS
from twosettle.operations.bid_uploads import upload_bids, upload_forecasts
from twosettle.operations.executor.definitions import Operation, Route, Submission, relay
from twosettle.operations.executor.items import Submitted
from twosettle.operations.executor.receipts import PublicTopic, stored_receipt
from twosettle.operations.executor.running import perform
from twosettle.operations.executor.sending import perform_submission
from twosettle.operations.positions import upload_member_forecasts
from twosettle.operations.roles import SENDERS
from twosettle.operations.trades import upload_trades
from twosettle.operations.uploads import upload_prices, upload_readings
from twosettle.processors.wiring import Platform
from twosettle.registry import inbox
from twosettle.registry.inbox import BEFORE_THE_GATE, UNFINISHED, FileKind, FileState, InboxFile, files
from twosettle.registry.keys import Key
from twosettle.registry.mandates import acting_for
from twosettle.registry.markets import find_markets
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
Upload = Submission[Any] | Operation[Any, Any]
_UPLOADS: dict[str | None, Upload] = {
    "readings": upload_readings,
    "prices": upload_prices,
    "trades": upload_trades,
    "bids": upload_bids,
    "forecasts": upload_forecasts,
}
_NOT_FROM_A_FOLDER = ("content", "filename", "market", "version", "revision", "overrule", "auction", "day")
"""Whoever can write to the folder must not be able to outrank an operator, or to reach another market."""
CONFLICT = "version_conflict"
_CAUSES_NAMED = 3
InboxText = Annotated[str, Field(min_length=1, max_length=1_000, pattern=r"^[^\x00-\x1f]+$")]


class LandedFile(Model):
    inbox: Name
    name: Annotated[InboxText, Field(max_length=600, description="Its path in the folder.")]
    filename: Name
    kind: FileKind
    market: Id | None = None
    options: str = Field("{}", max_length=20_000, description="Its upload's options, as a JSON object.")
    content: bytes


class FolderOptions(Model):
    """The options of a folder that are not its upload's."""

    corrections: StrictBool | None = Field(
        None, description="Whether a later file corrects the values of any earlier one."
    )
    on_behalf_of: Id | None = None


class _Fate(NamedTuple):
    state: FileState
    result: str | None = None
    version: int | None = None
    code: str | None = None
    reason: str | None = None
    question: dict[str, Any] | None = None
    messages: tuple[str, ...] = ()


class _History(NamedTuple):
    """What the market already knows of a file that has landed."""

    same: InboxFile | None
    """The last file of this name, if it had the same bytes."""
    twin: InboxFile | None
    """A file with the same bytes and options that was taken under another name, if this name is new."""
    earlier: list[InboxFile]
    """The other files that this name has had, the newest first."""
    is_overtaken: bool
    """Whether a later file of the same kind and market has been sent since `same` landed."""


def upload_of(tx: Transaction, kind: str | None, market: str | None) -> Upload:
    """Finds the upload that takes a kind of file. A portfolio has forecasts of its own kind."""
    found = find_markets(tx, [market]).get(market) if market else None
    if kind == "forecasts" and found and found.mechanism in PORTFOLIOS:
        return upload_member_forecasts
    return _UPLOADS[kind]


def split_options(options: dict[str, Any]) -> tuple[FolderOptions, dict[str, Any]]:
    """Parts a folder's own options from those of its upload. They may be spelt with dashes, as flags are."""
    given = {name.replace("-", "_"): value for name, value in options.items()}
    if reserved := [name for name in _NOT_FROM_A_FOLDER if name in given]:
        raise Refusal("unknown_field", "a folder cannot set it", reserved[0])
    own = {name: given.pop(name) for name in FolderOptions.model_fields if name in given}
    return FolderOptions.parse(own), given


def upload_fields(upload: Upload, options: dict[str, Any], market: str | None) -> dict[str, Any]:
    """Gives the fields of an upload's request, but for the file itself and the version."""
    fields, known = split_options(options)[1], upload.request.model_fields
    for name, value in fields.items():
        if name in known and known[name].default == [] and not isinstance(value, list):
            fields[name] = [value]
    # Which auctions are open when a file is read is chance, so a watched bid must say when it is for.
    return (
        fields
        | ({"market": market} if market else {})
        | ({"only_dated": True} if upload is upload_bids else {})
    )


def _history(tx: Transaction, key: Key, landed: LandedFile, digest: str) -> _History:
    column = files.c
    own = (column.owner == inbox.owner_of(key), column.kind == landed.kind, column.market == landed.market)
    named = (column.inbox == landed.inbox, column.name == landed.name)
    earlier = inbox.files_where(tx, *own, *named, limit=100)
    same = earlier.pop(0) if earlier and earlier[0].digest == digest else None
    alike = (column.digest == digest, column.options == landed.options, column.state == "taken")
    twins = [] if same or earlier else inbox.files_where(tx, *own, *alike, limit=1)
    later = same and inbox.files_where(tx, *own, column.id > same.id, column.result.is_not(None), limit=1)
    return _History(same, next(iter(twins), None), earlier, bool(later))


def _counted(counts: dict[str, int], replaced: int = 0) -> str:
    text = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    return f"{text} ({replaced:,} in place of an earlier value)" if replaced else text


def _fate_of(answer: Submitted, version: int | None) -> _Fate:
    result = "; ".join([_counted(answer.counts, answer.replaced), *answer.warnings[:_CAUSES_NAMED]])
    if "queued" in answer.counts:
        return _Fate("queued", result, version, messages=tuple(answer.messages))
    # A held reading has its own place among the things that wait.
    if answer.counts.keys().isdisjoint(("refused", "outranked")):
        return _Fate("taken", result, version)
    causes = sorted((c for c in answer.causes if c.status != "held"), key=lambda c: c.code != CONFLICT)
    reasons = [f"{' '.join(each.first)}: {each.reason}" for each in causes[:_CAUSES_NAMED]]
    return _Fate("waiting", result, version, causes[0].code if causes else None, "; ".join(reasons))


async def _upload(
    platform: Platform, key: Key, landed: LandedFile, options: Any, version: int | None
) -> _Fate:
    def prepared() -> tuple[Upload, Key, Model]:
        with platform.store.read() as tx:
            upload = upload_of(tx, landed.kind, landed.market)
            acting = acting_for(tx, key, split_options(options)[0].on_behalf_of)
        fields = upload_fields(upload, options, landed.market) | ({"version": version} if version else {})
        try:
            return (
                upload,
                acting,
                upload.request.parse(fields | landed.model_dump(include={"content", "filename"})),
            )
        except Refusal as refusal:
            raise Refusal(refusal.code, str(refusal), "options.toml") from None

    upload, acting, request = await run_sync(prepared)
    if isinstance(upload, Submission):
        return _fate_of((await perform_submission(platform, acting, upload, request)).answer, version)
    outcome = (await run_sync(perform, platform, acting, upload, request)).outcome
    return _Fate(
        "taken", "; ".join([*outcome.steps, *(f"passed over: {each}" for each in outcome.passed_over)])
    )


def _highest_version(platform: Platform, kind: str) -> int:
    with platform.store.read() as tx:
        return inbox.highest_version(tx, kind)


async def _send(platform: Platform, key: Key, landed: LandedFile, options: Any, history: _History) -> _Fate:
    """Sends a file, and again at a higher version if it corrects what is stored."""
    corrections = split_options(options)[0].corrections
    if landed.kind in BEFORE_THE_GATE:
        if history.twin:
            return _Fate("taken", f"it is the same as {history.twin.name}, and was not sent again")
        return await _upload(platform, key, landed, options, None)
    # A copy is sent all the same, since a file with no column of meters takes its meter from its name.
    if history.twin:
        return await _upload(platform, key, landed, options, history.twin.version or 1)
    highest = await run_sync(_highest_version, platform, landed.kind)
    sent_before = [each for each in history.earlier if each.version and each.code != CONFLICT]
    # An exchange may number each day's trades from 1, so the same id in a changed file proves nothing.
    is_changed_file = bool(sent_before) and landed.kind != "trades"
    is_correction = is_changed_file if corrections is None else corrections
    versions = [each.version for each in (history.same, *history.earlier) if each and each.version]
    version = highest if corrections and not history.is_overtaken else next(iter(versions), 1)
    fate = await _upload(platform, key, landed, options, version)
    if fate.code == CONFLICT and is_correction and not history.is_overtaken:
        return await _upload(platform, key, landed, options, highest + 1)
    return fate


def _fate_of_queued(platform: Platform, key: Key, file: InboxFile) -> _Fate | None:
    """Looks for a queued file's receipts. Returns None if they show that it must be sent again."""
    topic: PublicTopic = "bids" if file.kind in BEFORE_THE_GATE else "readings"
    counts: Counter[str] = Counter()
    sender = key.own._replace(holder=file.sender)
    for message in file.messages:
        if (found := stored_receipt(platform.store, topic, sender, message)) is None:
            return _Fate("queued", file.result, file.version, messages=tuple(file.messages))
        counts.update(found.receipt.counts)
    is_taken = counts.keys().isdisjoint(("refused", "outranked"))
    return _Fate("taken", _counted(counts), file.version) if is_taken else None


async def _fate(platform: Platform, key: Key, landed: LandedFile, history: _History) -> _Fate:
    same = history.same
    if same and same.state == "queued" and (fate := await run_sync(_fate_of_queued, platform, key, same)):
        return fate
    if same and history.is_overtaken and landed.kind in BEFORE_THE_GATE:
        reason = same.reason or "some of it was refused, and a later file has been sent since"
        question = same.question.model_dump() if same.question else None
        return _Fate("waiting", same.result, None, same.code, reason, question)
    try:
        return await _send(platform, key, landed, read_json(landed.options.encode()), history)
    except Refusal as refusal:
        if refusal.code in ("unavailable", "too_many_requests"):
            raise
        if landed.kind == "forecasts" and isinstance(refusal, NothingOpen):
            return _Fate("taken", "nothing was sent, since no row is for an open auction")
        return _Fate("waiting", code=refusal.code, reason=str(refusal), question=refusal.question)
    except Exception as error:
        if not is_record_fault(error):
            raise
        log.exception("%s could not be read", landed.name)
        return _Fate("waiting", code="internal_error", reason="the server failed on it: see its log")


def _is_replaced(tx: Transaction, earlier: InboxFile, landed: LandedFile, fate: _Fate) -> bool:
    """Says whether an earlier file of the same name need wait no longer.

    A name such as latest.csv has other readings each day, so those wait on unless the new file has them all.
    """
    if landed.kind in BEFORE_THE_GATE and fate.state == "taken":
        return True
    return landed.content.startswith(inbox.kept_content(tx, earlier.id) or b"")


def _record(
    platform: Platform, key: Key, landed: LandedFile, digest: str, history: _History, fate: _Fate
) -> InboxFile:
    values = fate._asdict() | {
        "result": fate.result and printable(fate.result),
        "reason": fate.reason and printable(fate.reason),
        "question": fate.question and json.dumps(fate.question),
        "messages": json.dumps(fate.messages) if fate.messages else None,
        "content": landed.content if fate.state in UNFINISHED else None,
        "options": landed.options,
        "sender": key.own.holder,
    }
    with platform.store.write() as tx:
        unfinished = (each for each in history.earlier if each.state in UNFINISHED)
        replaced = [each.id for each in unfinished if _is_replaced(tx, each, landed, fate)]
        inbox.change_files(tx, replaced, state="replaced", content=None)
        if history.same:
            inbox.change_files(tx, [file := history.same.id], **values)
        else:
            if fate.state in UNFINISHED:
                inbox.check_room(tx, inbox.owner_of(key), len(landed.content))
            where = landed.model_dump(include={"inbox", "name", "filename", "kind", "market"})
            file = inbox.add_file(
                tx, **values, **where, owner=inbox.owner_of(key), digest=digest, landed_at=tx.now()
            )
        return inbox.require_file(tx, key, file)


@relay(SENDERS, Route("POST", "/inboxes/{inbox}/files", body_field="content", body_limit=MAX_UPLOAD_BYTES))
async def take_file(platform: Platform, key: Key, landed: LandedFile) -> InboxFile:
    """What `twosettle watch` calls. A file that is refused is kept, and answered as `waiting`."""
    if not isinstance(read_json(landed.options.encode(errors="replace")), dict):
        raise Refusal("invalid_field", "it must be a JSON object", "options")

    def look_back() -> tuple[str, _History]:
        digest = hashlib.sha256(landed.content).hexdigest()
        with platform.store.read() as tx:
            return digest, _history(tx, key, landed, digest)

    digest, history = await run_sync(look_back)
    if history.same and (history.same.state not in UNFINISHED or history.same.is_secret_from(key)):
        return history.same.as_seen_by(key)
    fate = await _fate(platform, key, landed, history)
    return await run_sync(_record, platform, key, landed, digest, history, fate)
