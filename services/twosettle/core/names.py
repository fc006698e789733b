"""Finds names that differ only by a slip of the hand."""

import unicodedata
from collections.abc import Iterable

from twosettle.errors import Refusal


def check_spelling(names: Iterable[str], field: str = "") -> None:
    """Refuses two names that differ only in letter case, spaces or a final dot, as `farm` and `Farm` do."""
    seen: dict[str, str] = {}
    for name in names:
        plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(". ")
        if (first := seen.setdefault(plain, name)) != name:
            reason = f"the names {first[:60]!r} and {name[:60]!r} are nearly alike: correct one of them"
            raise Refusal("invalid_name", reason, field)
