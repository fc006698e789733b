"""What the lines above and below a table say of it."""

import re
from typing import NamedTuple

from twosettle.formats.account import note
from twosettle.formats.clock import named_zone
from twosettle.formats.faults import listed, shown
from twosettle.formats.questions import ask, choice, pick
from twosettle.formats.times import has_date, read_duration
from twosettle.formats.units import SCALED, UNITS
from twosettle.formats.words import has_stem, key, meaning, means, says, words

_DATE = re.compile(
    r"(?<![\d./-])(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d? \w{3,9} \d{4}|\w{3,9} \d\d?, \d{4})(?![\d/-])"
)
_UNIT = re.compile(
    r"(?:\b(?:in|en|em|i) |[(\[])((?:[^\s\d()\[\]]{1,9} ?/ ?)?[kmg]?wh?)(?:[)\]]|[.,;]?$| )", re.I
)
_TIMES_ARE_UTC = re.compile(r"(?=.*\b(?i:time(stamp)?s)\b)\D*\b(UTC|GMT)\b(?! ?[-+/])\D*")
_IGNORE = choice("Pass over the lines around the table", ignore_titles=True)


def _pair(cells: tuple[str, ...]) -> tuple[str, str]:
    """Splits a line such as `Unit: kWh`, written in one cell or two. Any other line gives two blanks."""
    parts = [part.strip() for cell in cells for part in cell.split(":", 1) if part.strip()]
    return (parts[0], parts[1]) if len(parts) == 2 else ("", "")


class Titles(NamedTuple):
    lines: tuple[tuple[str, ...], ...] = ()
    """The cells of each that hold something."""

    @classmethod
    def of(cls, rows: list[list[str]]) -> "Titles":
        return cls(tuple(dict.fromkeys(tuple(filter(None, cells)) for cells in rows)))

    @property
    def texts(self) -> list[str]:
        return [" ".join(cells)[:300] for cells in self.lines]

    @property
    def values(self) -> list[str]:
        return [cells[-1] for cells in self.lines]

    def value(self, *meanings: str) -> str:
        return next((value for name, value in map(_pair, self.lines) if key(name) in meaning(*meanings)), "")

    def meter(self) -> str | None:
        return self.value("meter", "meter_title")

    def unit(self, of_prices: bool = False) -> str | None:
        """Finds `Unit: kWh`, or words such as `Values in kWh` if they name only one."""
        # In `Installed power (kW): 50`, the unit is that figure's.
        lines = [cells for cells in self.lines if not re.fullmatch(r"[-\d., ]+", _pair(cells)[1])]
        found = {unit for cells in lines for cell in cells for unit in _UNIT.findall(cell[:300])}
        found = {unit for unit in found if ("/" in unit) == of_prices}
        if (stated := self.value("unit")) and not of_prices and stated.lower() not in UNITS:
            cause = f"a title gives the unit {shown(stated)}, which is none of energy or power"
            raise ask("unknown_unit", cause, [_IGNORE], "Is it about something else?")
        return stated or (found.pop() if len(found) == 1 else None)

    def date(self) -> str | None:
        """Finds the one date that is not that of the report itself."""
        found: set[str] = set()
        for cells in self.lines:
            for before, cell in zip(("", *cells), cells, strict=False):
                label = before if cell[:1].isdigit() and not _DATE.search(before[:300]) else cell
                if not says(label, "other_time"):
                    found.update(filter(has_date, _DATE.findall(cell[:300])))
        return found.pop() if len(found) == 1 else None

    def seconds(self) -> int | None:
        for name, value in map(_pair, self.lines):
            if name and means(name, "length", "length_title"):
                return read_duration(value + ("min" if "min" in name.lower() and value.isdigit() else ""))
        return None

    def say_ends(self) -> bool:
        return any(has_stem(text, "ends_stems") for text in self.texts)

    def zone(self, given: str | None) -> str | None:
        """Returns the zone that they name, or else `given`. CET is too often meant loosely to count."""
        zone = self.value("zone") or ("UTC" if any(map(_TIMES_ARE_UTC.fullmatch, self.texts)) else "")
        if not re.fullmatch(r"UTC([-+][\d:]+)?|[A-Z][a-z]+/[\w/]+", zone):
            return given
        if given and str(named_zone(given)) != str(named_zone(zone)):
            cause = f"its title gives the zone {shown(zone)}, and not {shown(given)}"
            raise ask("conflicting_timezone", cause, [*pick("timezone", [zone]), _IGNORE], "Which is right?")
        return zone

    def check(self) -> None:
        """Refuses a line that may change what the values mean."""
        for text, (name, value) in zip(self.texts, map(_pair, self.lines), strict=True):
            is_other = means(value, "other_goods", "other_measure") and not says(name, "fuel", "site")
            is_multiplied = means(name, "multiplier") and not re.fullmatch(r"1([.,]0*)?", value)
            is_scaled = SCALED.search(text) and not UNITS.keys().isdisjoint(words(text))
            if is_other or is_multiplied or is_scaled:
                fault = "are not measured electricity" if is_other else "are scaled"
                cause = f"the line {shown(text)} may mean that the values {fault}"
                raise ask("unclear_title", cause, [_IGNORE], "Are they to be read as they stand?")
        if self.lines:
            note("titles", listed(self.texts, 8))
