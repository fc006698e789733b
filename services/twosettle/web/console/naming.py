"""Lets a person name a participant by its name, or by its id in any case."""

from fastapi import Request

from twosettle.errors import Refusal
from twosettle.operations.participants import list_participants
from twosettle.registry.keys import Key
from twosettle.runtime.store import Store


def participant_id(store: Store, key: Key, typed: str, field: str) -> str:
    """Finds whom the text means, among those that the caller may see. Other text comes back unchanged."""
    known = list_participants(store, key)
    if any(each.id == typed for each in known):
        return typed
    sought = typed.casefold()
    found = [each.id for each in known if sought in (each.id.casefold(), (each.name or "").casefold())]
    if len(found) > 1:
        raise Refusal("invalid_field", f"that could be {' or '.join(found)}: give the id", field)
    return found[0] if found else typed


def named_in(request: Request, store: Store, key: Key) -> str | None:
    """Finds the participant that a list's filter names."""
    typed = request.query_params.get("participant", "").strip()
    return participant_id(store, key, typed, "participant") if typed else None
