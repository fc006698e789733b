"""Finds the files in an inbox, and tells from their folders what each is and how it is to be read.

    readings/...   prices/MARKET/...   trades/MARKET/...   bids/MARKET/...   forecasts/[MARKET/]...

Any folder may have an `options.toml`, which holds for it and for the folders inside it.
"""

import json
import os
import stat
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.errors import printable

KINDS = ("bids", "forecasts", "prices", "trades", "readings")
OPTIONS_FILE = "options.toml"
TURNS = {"bids": 0, "forecasts": 0, "trades": 1, "prices": 2, "readings": 2, "calls": 2}
"""Bids and forecasts have a gate to meet. A trade that follows its period's settlement is a correction."""
_LONGEST_PATH = 500
_PASSED_OVER = (".*", "~*", "*~", "*.tmp", "*.temp", "*.part", "*.partial", "*.filepart", "*.crdownload")
"""Hidden files, and the names that programs give a file until it is whole."""
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", "lost+found")


class Stamp(NamedTuple):
    """What changes whenever a file is written or replaced."""

    modified_ns: int
    changed_ns: int
    size: int
    inode: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Stamp":
        return cls(status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)


class Landed(NamedTuple):
    """A file, and one way to read it. A file that is read in two ways is two of these."""

    path: Path
    name: str
    """Its path in the inbox, and after it the name of the way, if that has one."""
    kind: str
    market: str | None
    options: str
    """As JSON."""
    stamp: Stamp


class Fault(NamedTuple):
    """Something in the inbox that cannot even be sent."""

    name: str
    reason: str


def _ways_to_read(options: Mapping[str, Any]) -> dict[str, str]:
    """Gives the options of each table `[read.NAME]` as JSON, or else the plain options under no name."""
    shared = {name: value for name, value in options.items() if name != "read"}
    ways = options.get("read") or {"": {}}
    if not isinstance(ways, dict) or not all(isinstance(each, dict) for each in ways.values()):
        raise ValueError("write each way to read the files as a table [read.NAME]")
    return {name: json.dumps(shared | own, sort_keys=True, default=str) for name, own in ways.items()}


def _is_passed_over(name: str) -> bool:
    lower = name.lower()
    return lower in (OPTIONS_FILE, *_SYSTEM_FILES) or any(fnmatch(lower, each) for each in _PASSED_OVER)


def _why_not_sent(parts: tuple[str, ...], status: os.stat_result, kinds: Sequence[str]) -> str | None:
    if not stat.S_ISREG(status.st_mode):
        return "it is a link or a device, and only plain files are read"
    if len(parts) == 1 or parts[0] not in kinds:
        return f"its folder does not say what it is: move it into {', '.join(f'{k}/' for k in kinds)}"
    if len(parts) == 2 and parts[0] not in ("readings", "forecasts"):
        return f"its folder does not name its market: move it into {parts[0]}/MARKET/"
    if status.st_size > MAX_UPLOAD_BYTES:
        return f"a file has at most {MAX_UPLOAD_BYTES:,} bytes: split it"
    if len(path := "/".join(parts)) > _LONGEST_PATH or not path.isprintable():
        return f"its path must be printable text of at most {_LONGEST_PATH} characters: rename it"
    return None


def _in_folder(
    folder: Path, parts: tuple[str, ...], options: dict[str, Any], kinds: Sequence[str]
) -> Iterator[Landed | Fault]:
    try:
        entries = {entry.name: entry for entry in os.scandir(folder)}
    except OSError as error:
        yield Fault(printable("/".join(parts) or "."), f"the folder cannot be read: {error.strerror}")
        return
    try:
        if OPTIONS_FILE in entries:
            options = options | tomllib.loads((folder / OPTIONS_FILE).read_text("utf-8-sig"))
        ways = _ways_to_read(options)
    except (OSError, ValueError) as error:
        reason = f"it cannot be read, so the files of its folder wait: {error}"
        yield Fault(printable("/".join((*parts, OPTIONS_FILE))), printable(reason))
        return
    for name, entry in sorted(entries.items()):
        if _is_passed_over(name):
            continue
        try:
            status, own = entry.stat(follow_symlinks=False), (*parts, name)
        except FileNotFoundError:
            continue
        if stat.S_ISDIR(status.st_mode):
            yield from _in_folder(folder / name, own, options, kinds)
        elif cause := _why_not_sent(own, status, kinds):
            yield Fault(printable("/".join(own)), cause)
        else:
            market = own[1] if len(own) > 2 and own[0] != "readings" else None
            for way, chosen in ways.items():
                label = "/".join(own) + (f" [{printable(way)[:60]}]" if way else "")
                yield Landed(folder / name, label, own[0], market, chosen, Stamp.of(status))


def scan(inbox: Path, kinds: Sequence[str] = KINDS) -> tuple[list[Landed], list[Fault]]:
    """Lists an inbox's files in the turns of their kinds, and in each turn the oldest first."""
    found = list(_in_folder(inbox, (), {}, kinds))
    files = [each for each in found if isinstance(each, Landed)]
    files.sort(key=lambda each: (TURNS[each.kind], each.stamp.modified_ns, each.name))
    return files, [each for each in found if isinstance(each, Fault)]
