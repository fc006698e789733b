"""The profiles that come with twosettle, and those that a user has saved."""

import json
import os
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.formats.faults import inside, listed, shown
from twosettle.formats.options import PROFILE_NAME, ReadOptions

_SHIPPED = Path(__file__).parent


class Derived(Model):
    source: str
    pattern: re.Pattern[str] = Field(description="Its first group is the new cell.")


class Layout(Model):
    recognise: list[re.Pattern[str]] = Field([], description="All must be found in the file's first lines.")
    options: ReadOptions = ReadOptions()
    header: list[str] = Field([], description="For a file that has only a title above its rows.")
    derive: dict[str, Derived] = Field({}, description="Columns to make from parts of others.")
    units: dict[str, str] = Field({}, description="The columns that hold readings, and their units.")
    prices: list[str] = Field([], description="The columns to take as the price, the first that is there.")

    def fits(self, text: str) -> bool:
        return bool(self.recognise) and all(pattern.search(text) for pattern in self.recognise)


class Profile(Layout):
    about: str = ""
    layouts: list[Layout] = Field([], description="The first that fits adds to the above.")

    def for_text(self, text: str) -> Layout:
        layout = next((each for each in self.layouts if each.fits(text)), Layout())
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
    """A user's own come first."""
    own = saved()
    return own | {name: each for name, each in shipped().items() if name not in own}


def named(name: str) -> Profile:
    if found := (profiles := every()).get(name):
        return found
    raise Refusal("invalid_option", f"--profile {shown(name)} is none of {listed([*profiles, 'none'], 40)}")


def with_saved(options: ReadOptions) -> ReadOptions:
    """A profile that is only options is as if they were typed, whatever the file's format."""
    if options.profile in (None, "none") or (profile := named(options.profile or "")).recognise:
        return options
    is_options = profile.model_fields_set <= {"about", "options"}
    return (options.model_copy(update={"profile": None}) if is_options else options).over(profile.options)


def check_name(name: str) -> None:
    if not re.fullmatch(PROFILE_NAME, name) or name in (*shipped(), "none"):
        reason = f"{shown(name)} cannot name a profile: use letters, digits and dashes, and no built-in name"
        raise Refusal("invalid_name", reason)


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def save(name: str, options: ReadOptions, about: str) -> Path:
    check_name(name)
    lines = [f"{option} = {_toml(value)}" for option, value in options.given().items()]
    folder().mkdir(parents=True, exist_ok=True)
    path = folder() / f"{name}.toml"
    path.write_text("\n".join([f"about = {_toml(about)}", "", "[options]", *lines, ""]), "utf-8")
    return path
