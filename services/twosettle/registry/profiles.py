"""Options for reading files, under a name. An operator's serve everyone, and others' only themselves."""

import json
from typing import Literal

from pydantic import Field
from sqlalchemy import Column, Table, Text, delete, select

from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles import library
from twosettle.registry.keys import Key
from twosettle.runtime import columns
from twosettle.runtime.transaction import Transaction

MAX_PROFILES = 100
MAX_PROFILE_CHARACTERS = 20_000
_EVERYONE = ""

profiles = Table(
    "registry_profiles",
    columns.metadata,
    Column("holder", columns.Key, primary_key=True),
    Column("name", columns.Key, primary_key=True),
    Column("about", Text, nullable=False),
    Column("options", Text, nullable=False),
)


class SaveProfile(Model):
    about: Name | None = None
    options: ReadOptions
    signature: Name | None = Field(
        None, description="A question's. Files with that header then get the options."
    )


class ListedProfile(Model):
    name: str
    about: str
    source: Literal["own", "operator", "built-in"]
    options: dict[str, object] = Field(description="As an upload's query parameters.")
    signature: str | None = None


def _holder(key: Key) -> str:
    return _EVERYONE if key.own.role == "operator" else key.own.holder


def list_profiles(tx: Transaction, key: Key) -> list[ListedProfile]:
    """Of two with one name, the holder's own hides the operator's."""
    found = {
        name: ListedProfile(name=name, about=each.about, source="built-in", options=each.options.given())
        for name, each in library.every().items()
    }
    query = select(profiles).where(profiles.c.holder.in_([_EVERYONE, _holder(key)]))
    for row in tx.rows(query.order_by(profiles.c.holder, profiles.c.name)):
        source: Literal["own", "operator"] = "own" if row.holder else "operator"
        options = json.loads(row.options)
        signature = options.pop("signature", None)
        found[row.name] = ListedProfile(
            name=row.name, about=row.about, source=source, options=options, signature=signature
        )
    return list(found.values())


def save_profile(tx: Transaction, key: Key, name: str, profile: SaveProfile) -> None:
    library.check_name(name)
    if profile.options.profile not in (None, "none"):
        library.named(profile.options.profile or "")
    if profile.signature:
        options = json.dumps(profile.options.lasting().given() | {"signature": profile.signature})
    else:
        options = json.dumps(profile.options.given())
    names = {row.name for row in tx.rows(select(profiles.c.name).where(profiles.c.holder == _holder(key)))}
    if len(names | {name}) > MAX_PROFILES or len(options) > MAX_PROFILE_CHARACTERS:
        reason = (
            f"a holder has at most {MAX_PROFILES} profiles, of {MAX_PROFILE_CHARACTERS:,} characters each"
        )
        raise Refusal("too_large", reason)
    tx.upsert(
        profiles, [{"holder": _holder(key), "name": name, "about": profile.about or "", "options": options}]
    )


def delete_profile(tx: Transaction, key: Key, name: str) -> None:
    library.check_name(name)
    if not tx.write(
        delete(profiles).where(profiles.c.holder == _holder(key), profiles.c.name == name)
    ).rowcount:  # type: ignore[attr-defined]
        raise Refusal("not_found", f"you have saved no profile {name}")


def stored_answers(tx: Transaction, key: Key) -> dict[str, tuple[str, ReadOptions]]:
    """Returns, by signature, the caller's profiles that know a header.

    An operator's are not used unasked for others, whose files may have the same header and another unit.
    """
    own = "operator" if key.own.role == "operator" else "own"
    known = [each for each in list_profiles(tx, key) if each.signature and each.source == own]
    return {each.signature or "": (each.name, ReadOptions.parse(each.options)) for each in known}


def with_stored(tx: Transaction, key: Key, options: ReadOptions) -> ReadOptions:
    """A stored profile's options take the place of its name."""
    for each in list_profiles(tx, key) if options.profile else ():
        if each.name == options.profile and each.source != "built-in":
            return options.model_copy(update={"profile": None}).over(ReadOptions.parse(each.options))
    return options
