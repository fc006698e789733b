"""How a refusal points into a file."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from twosettle.errors import Refusal


def shown(text: str) -> str:
    """A user's text, short and with no control character, to quote in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 12) -> str:
    distinct = list(dict.fromkeys(texts))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(map(shown, distinct[:most])) + rest


def at_line(line: int, code: str, reason: str) -> Refusal:
    """A line of 0 is unknown, as in XML."""
    return Refusal(code, reason, f"line {line}" if line else "")


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Put `place` ahead of the field of any refusal."""
    try:
        yield
    except Refusal as refusal:
        place = place if place.isprintable() and len(place) < 300 else shown(place)
        field = f"{place}, {refusal.field}" if refusal.field else place
        raise Refusal(refusal.code, refusal.reason, field, refusal.question) from None
