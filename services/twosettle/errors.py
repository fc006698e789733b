"""The one error that bad input raises, wherever it is found."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pydantic import ValidationError

_CODES = {"extra_forbidden": "unknown_field", "missing": "missing_field"}
_NUMBER = "write a number such as 1250.5"
_REASONS = {
    "extra_forbidden": "unknown field",
    "missing": "this field is required",
    "timezone_aware": "add its offset from UTC, as in 2026-10-25T02:30+01:00",
    "float_type": _NUMBER,
    "float_parsing": _NUMBER,
    "string_pattern_mismatch": "it is not written in the form that this field takes",
}


class Refusal(Exception):
    """Input that cannot be taken: a stable `code` for programs, the `field` at fault, and a `reason`.

    Where an option would settle a file, `question` holds the fields of `formats.questions.Question`.
    """

    def __init__(
        self, code: str, reason: str, field: str = "", question: dict[str, Any] | None = None
    ) -> None:
        super().__init__(code, reason, field)
        self.question = question
        self.code = code
        self.reason = reason
        self.field = field

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}" if self.field else self.reason

    def under(self, parent: str) -> "Refusal":
        """The same refusal, with its field placed inside `parent`."""
        joint = "." if parent and self.field and not self.field.startswith("[") else ""
        return Refusal(self.code, self.reason, parent + joint + self.field, self.question)

    @classmethod
    def from_validation(cls, error: "ValidationError") -> "Refusal":
        return cls.from_faults(error.errors(include_url=False, include_input=False))

    @classmethod
    def from_faults(cls, faults: Sequence[Mapping[str, Any]]) -> "Refusal":
        """The most telling fault that pydantic found: a misspelt field, before the one that it hides."""
        fault = next((each for each in faults if each["type"] == "extra_forbidden"), faults[0])
        kind = fault["type"]
        reason = _REASONS.get(kind) or fault["msg"].removeprefix("Value error, ")
        return cls(_CODES.get(kind, "invalid_field"), reason, field_path(fault["loc"]))


def field_path(location: Sequence[str | int]) -> str:
    """`("bids", 0, "mwh")` as `bids[0].mwh`."""
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in location)
    return "".join(steps).removeprefix(".")


def printable(text: str) -> str:
    """Text from outside, cut short, with what could steer a terminal or break a column escaped."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:1_000])
