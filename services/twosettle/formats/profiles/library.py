"""The profiles that come with twosettle, and those that a user has saved."""

import json
import os
import re
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.formats.account import attempt, note
from twosettle.formats.faults import inside, listed, shown
from twosettle.formats.options import PROFILE_NAME, Direction, PriceKind, ReadOptions

T = TypeVar("T")

_SHIPPED = Path(__file__).parent


class Derived(Model):
    source: str
    pattern: re.Pattern[str] = Field(description="Its first group is the new cell.")


class Variant(Model):
    recognise: list[re.Pattern[str]] = Field([], description="All must be found in the file's first lines.")
    options: ReadOptions = ReadOptions()
    header: list[str] = Field([], description="For a file that has only a title above its rows.")
    derive: dict[str, Derived] = Field({}, description="Columns to make from parts of others.")
    units: dict[str, str] = Field({}, description="The columns that hold readings, and their units.")
    prices: list[str] = Field([], description="The columns to take as the price, the first that is there.")
    kinds: dict[str, PriceKind] = Field({}, description="The kind of price that a header or a label names.")
    directions: dict[str, Direction] = Field({}, description="The direction that a header or a label names.")

    def fits(self, text: str) -> bool:
        return bool(self.recognise) and all(pattern.search(text) for pattern in self.recognise)


class Profile(Variant):
    about: str = ""
    signature: str | None = Field(None, description="Of the files whose questions these options answer.")
    layouts: list[Variant] = Field([], description="The first that fits adds to the above.")

    def for_text(self, text: str) -> "Profile":
        layout = next((each for each in self.layouts if each.fits(text)), Variant())
        given = {name: getattr(layout, name) for name in layout.model_fields_set}
        return self.model_copy(update=given | {"options": layout.options.over(self.options)})


def folder() -> Path:
    if named := os.environ.get("TWOSETTLE_PROFILES"):
        return Path(named)
    return Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"), "twosettle", "profiles")


def _load(place: Path) -> dict[str, Profile]:
    found = {}
    for path in sorted(place.glob("*.toml")) if os.path.isdir(place) else ():
        with inside(f"the profile {path.name}"):
            try:
                found[path.stem] = Profile.parse(tomllib.loads(path.read_text("utf-8-sig")))
            except (OSError, ValueError) as error:
                raise Refusal("invalid_option", f"it cannot be read: {shown(str(error))}") from None
    return found


@cache
def shipped() -> dict[str, Profile]:
    return _load(_SHIPPED)


def saved() -> dict[str, Profile]:
    return _load(folder())


def every() -> dict[str, Profile]:
    """Returns all profiles by name, with a user's own first."""
    own = saved()
    return own | {name: each for name, each in shipped().items() if name not in own}


def named(name: str) -> Profile:
    if found := (profiles := every()).get(name):
        return found
    reason = f"{shown(name)} is none of {listed([*profiles, 'none'], 40)}"
    raise Refusal("invalid_option", reason, "--profile")


def with_saved(options: ReadOptions) -> ReadOptions:
    """Adds the options of a named profile that recognises nothing, as if they were typed."""
    if options.profile in (None, "none") or (profile := named(options.profile or "")).recognise:
        return options
    is_options = profile.model_fields_set <= {"about", "options", "signature"}
    return (options.model_copy(update={"profile": None}) if is_options else options).over(profile.options)


def answers_for(signature: str) -> tuple[str, ReadOptions] | None:
    """Returns the name and options of the profile on this computer that knows a header."""
    return next(((name, each.options) for name, each in saved().items() if each.signature == signature), None)


def with_answers(
    read: Callable[[ReadOptions], T],
    options: ReadOptions,
    find: Callable[[str], tuple[str, ReadOptions] | None] = answers_for,
) -> T:
    """Reads a file, and again with a profile's answers if it asks about a header that `find` knows."""
    try:
        with attempt():
            return read(options)
    except Refusal as refusal:
        signature = (refusal.question or {}).get("signature")
        if not signature or options.profile or not (found := find(signature)):
            raise
    note("profile", f"{found[0]}, which knows this header")
    return read(options.over(found[1]))


def check_name(name: str) -> None:
    if not re.fullmatch(PROFILE_NAME, name) or name in (*shipped(), "none"):
        reason = f"{shown(name)} cannot name a profile: use letters, digits and dashes, and no built-in name"
        raise Refusal("invalid_name", reason)


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def save(name: str, options: ReadOptions, about: str, signature: str | None = None) -> Path:
    check_name(name)
    lines = [f"{option} = {_toml(value)}" for option, value in options.given().items()]
    folder().mkdir(parents=True, exist_ok=True)
    path = folder() / f"{name}.toml"
    facts = {"about": about, "signature": signature}
    head = [f"{key} = {_toml(text)}" for key, text in facts.items() if text is not None]
    path.write_text("\n".join([*head, "", "[options]", *lines, ""]), "utf-8")
    return path
