"""Registering many participants and meters from one spreadsheet, all or nothing."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from twosettle.billing.customer_sheet import customer_of_row
from twosettle.billing.parties import Party, change_party, find_parties, tax_id_warning
from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Model, Name
from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.formats.faults import at_line
from twosettle.operations.double_sales import check_sold_once
from twosettle.operations.executor.definitions import Route, operation
from twosettle.operations.executor.work import Work
from twosettle.operations.member_enrolment import enrol_members
from twosettle.operations.roles import OPERATORS
from twosettle.registry import keys, meters, participants
from twosettle.registry.keys import Grant, NewKey
from twosettle.registry.meters import Meter
from twosettle.registry.participants import Participant
from twosettle.registry.spreadsheet import SheetOptions, SheetRow, read_entries
from twosettle.runtime.transaction import Transaction


class ParticipantUpload(SheetOptions):
    content: bytes
    filename: Name = "the file"
    issue_keys: bool = Field(True, description="Issue a key to each participant that has none in force.")


class Enrolled(Model):
    dry_run: bool = Field(description="If true, nothing was done.")
    participants: list[str]
    meters: list[str]
    keys_for: list[str] = Field(description="The participants that had no key in force.")
    keys: list[NewKey] = Field(description="Theirs, shown only in this answer. A dry run has none.")


def _check_agreement(entries: Sequence[SheetRow]) -> None:
    """Refuses rows of one participant that disagree, so that the last does not overrule the first."""
    seen: dict[tuple[str, str, str], tuple[int, Any]] = {}
    for line, participant, meter, *_ in entries:
        for kind, thing in (("participant", participant), ("meter", meter)):
            for field, value in thing.model_dump(exclude_unset=True).items() if thing else ():
                assert thing
                first, said = seen.setdefault((kind, thing.id, field), (line, value))
                if said != value:
                    raise at_line(
                        line, "conflict", f"the {kind} {thing.id} has another {field} on line {first}"
                    )


def _register(work: Work, entry: SheetRow) -> None:
    """Registers one row. An empty cell leaves what is registered alone."""
    tx = work.tx
    if participants.find_participants(tx, [entry.participant.id]):
        participants.change_participant(tx, entry.participant.id, entry.participant)
    else:
        participants.register_participant(tx, entry.participant)
    if entry.meter:
        known = meters.find_meter(tx, entry.meter.id)
        details = (known.model_dump() if known else {}) | entry.meter.model_dump(exclude_unset=True)
        work.events.append(meters.register_meter(tx, Meter.parse(details)))
        check_sold_once(tx, entry.meter.id)


def _registered(tx: Transaction) -> dict[str, dict[str, Participant | Meter]]:
    return {
        "participant": {each.id: each for each in participants.list_participants(tx)},
        "meter": {each.id: each for each in meters.list_meters(tx)},
    }


def _note_changes(work: Work, named: dict[str, list[str]], before: dict[str, dict[str, Any]]) -> None:
    after = _registered(work.tx)
    for kind, ids in named.items():
        known = [each for each in ids if each in before[kind]]
        # What changes comes first, so that it is not lost among all that is new.
        changed = sum(work.compare(f"{kind} {each}", before[kind][each], after[kind][each]) for each in known)
        new = sum(
            work.compare(f"{kind} {each}", None, after[kind][each])
            for each in ids
            if each not in before[kind]
        )
        if changed:
            work.steps.append(f"change {counted(changed, kind)}")
        if new:
            work.steps.append(f"register {counted(new, kind)}")
        if same := len(known) - changed:
            work.passed_over.append(f"so already: {counted(same, kind)}")


def _set_customers(work: Work, entries: Sequence[SheetRow]) -> None:
    """Sets the billing details that the rows state. An empty cell leaves a detail alone."""
    stated: dict[str, dict[str, Any]] = {}
    for entry in entries:
        try:
            details = customer_of_row(entry.customer).model_dump(exclude_unset=True)
        except Refusal as refusal:
            raise at_line(entry.line, refusal.code, str(refusal)) from None
        for field, value in details.items():
            if stated.setdefault(entry.participant.id, {}).setdefault(field, value) != value:
                raise at_line(
                    entry.line, "conflict", f"{entry.participant.id} has another {field} on an earlier line"
                )
    known, changed = find_parties(work.tx, stated), 0
    for name, details in stated.items():
        after = change_party(work.tx, name, Party(**details))
        if name in known:
            changed += work.compare(f"billing details of {name}", known[name], after)
        if "tax_id" in details and (warning := tax_id_warning(name, after)):
            work.warnings.append(warning)
    if count := changed + len(stated) - len(known):
        work.steps.append(f"set the billing details of {counted(count, 'participant')}")
    work.grounds.append(stated)


@operation(
    "register from a spreadsheet",
    OPERATORS,
    Route("POST", "/uploads/participants", body_field="content", body_limit=MAX_UPLOAD_BYTES),
)
def upload_participants(work: Work, upload: ParticipantUpload) -> Enrolled:
    """A CSV or XLSX file of participants, meters, members and contracts. A repeat changes nothing."""
    entries = list(read_entries(upload.filename, upload.content, upload))
    _check_agreement(entries)
    names = sorted({each.participant.id for each in entries})
    meter_ids = sorted({each.meter.id for each in entries if each.meter})
    tx, before = work.tx, _registered(work.tx)
    for entry in entries:
        try:
            _register(work, entry)
        except Refusal as refusal:
            raise at_line(entry.line, refusal.code, str(refusal)) from None
    _note_changes(work, {"participant": names, "meter": meter_ids}, before)
    _set_customers(work, entries)
    enrol_members(work, entries)
    held = keys.keys_by_holder(tx, names)
    keyless = [name for name in names if not any(each.stands_at(tx.now()) for each in held.get(name, ()))]
    if not upload.issue_keys:
        keyless = []
    issued = [keys.issue_key(tx, Grant(holder=name, role="participant"), work.key.holder) for name in keyless]
    if keyless:
        work.steps.append(f"issue {counted(len(keyless), 'key')}")
    work.log_detail, work.grounds = {"filename": upload.filename}, [keyless]
    work.foresee()
    return Enrolled(
        dry_run=work.is_preview,
        participants=names,
        meters=meter_ids,
        keys_for=keyless,
        keys=[] if work.is_preview else issued,
    )
