"""Registering many participants and meters from one spreadsheet, all or nothing."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.event import Event
from twosettle.formats.faults import at_line
from twosettle.processors.wiring import Platform
from twosettle.registry import keys, meters, participants
from twosettle.registry.keys import Grant, Key, NewKey
from twosettle.registry.meters import Meter
from twosettle.registry.spreadsheet import Entry, SheetOptions, read_entries
from twosettle.runtime.transaction import Transaction
from twosettle.web.access import Operator, ThePlatform
from twosettle.web.bodies import read_body
from twosettle.web.repairs import repairing

router = APIRouter(tags=["registry"])
_FILE = {
    "requestBody": {"required": True, "content": {"*/*": {"schema": {"type": "string", "format": "binary"}}}}
}


class ParticipantUpload(SheetOptions):
    dry_run: bool = Field(False, description="Only check the file.")


class Enrolled(Model):
    dry_run: bool = Field(description="If true, nothing was done.")
    participants: list[str]
    meters: list[str]
    keys_for: list[str] = Field(description="The participants that had no standing key.")
    keys: list[NewKey] = Field(description="Theirs, shown only in this answer. A dry run has none.")


def _check_agreement(entries: Sequence[Entry]) -> None:
    """A participant may have many rows, and the last must not quietly overrule the first."""
    seen: dict[tuple[str, str, str], tuple[int, Any]] = {}
    for line, participant, meter in entries:
        for kind, thing in (("participant", participant), ("meter", meter)):
            for field, value in thing.model_dump(exclude_unset=True).items() if thing else ():
                assert thing
                first, said = seen.setdefault((kind, thing.id, field), (line, value))
                if said != value:
                    raise at_line(
                        line, "conflict", f"the {kind} {thing.id} has another {field} on line {first}"
                    )


def _register(tx: Transaction, entry: Entry) -> list[Event]:
    """An empty cell leaves what is registered alone."""
    if participants.find_participants(tx, [entry.participant.id]):
        participants.change_participant(tx, entry.participant.id, entry.participant)
    else:
        participants.register_participant(tx, entry.participant)
    if entry.meter is None:
        return []
    known = next(
        (each for each in meters.list_meters(tx, [entry.participant.id]) if each.id == entry.meter.id), None
    )
    before = known.model_dump(include=set(Meter.model_fields)) if known else {}
    return [meters.register_meter(tx, Meter.parse(before | entry.meter.model_dump(exclude_unset=True)))]


def enrol(
    platform: Platform,
    key: Key,
    source: tuple[str, bytes],
    dry_run: bool = False,
    options: SheetOptions | None = None,
) -> Enrolled:
    entries = list(read_entries(*source, options or SheetOptions()))
    _check_agreement(entries)
    names = sorted({each.participant.id for each in entries})
    detail = [
        each.model_dump(exclude_unset=True)
        for entry in entries
        for each in entry[1:]
        if isinstance(each, Model)
    ]
    with repairing(platform, key, "register from a spreadsheet", detail, dry_run) as (tx, events):
        for entry in entries:
            try:
                events += _register(tx, entry)
            except Refusal as refusal:
                raise at_line(entry.line, refusal.code, str(refusal)) from None
        held = keys.keys_by_holder(tx, names)
        keyless = [name for name in names if not any(each.stands_at(tx.now()) for each in held.get(name, ()))]
        issued = [keys.issue_key(tx, Grant(holder=name, role="participant"), key.holder) for name in keyless]
    return Enrolled(
        dry_run=dry_run,
        participants=names,
        meters=sorted({each.meter.id for each in entries if each.meter}),
        keys_for=keyless,
        keys=[] if dry_run else issued,
    )


@router.post("/uploads/participants", openapi_extra=_FILE)
async def upload_participants(
    platform: ThePlatform,
    key: Operator,
    request: Request,
    upload: Annotated[ParticipantUpload, Query()],
) -> Enrolled:
    """A CSV or XLSX file of participants and meters. Sending it twice changes nothing."""
    source = ("the file", await read_body(request, MAX_UPLOAD_BYTES))
    return await run_in_threadpool(enrol, platform, key, source, upload.dry_run, upload)
