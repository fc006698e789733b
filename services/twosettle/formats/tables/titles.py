"""What the lines above and below a table say of it."""

import re

from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import named_zone
from twosettle.formats.faults import listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.stamps import is_date, read_duration
from twosettle.formats.tables import headers
from twosettle.formats.tables.headers import key, says
from twosettle.formats.tables.table import Table, title_pair
from twosettle.formats.units import SCALED, UNITS
from twosettle.formats.words import meaning

_METER = headers.METER | meaning("meter_title")
_LENGTH = headers.LENGTH | meaning("length_title")
_ENDS, _MULTIPLIER = meaning("ends_stems"), meaning("multiplier")
_NOT_ELECTRICITY = meaning("other_goods") | meaning("other_measure")
_FUEL = meaning("fuel") | headers.SITE | headers.METER
_DATE = re.compile(
    r"(?<![\d./-])(\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d? \w{3,9} \d{4}|\w{3,9} \d\d?, \d{4})(?![\d/-])"
)
_UNIT = re.compile(
    r"(?:\b(?:in|en|em|i) |[(\[])((?:[^\s\d()\[\]]{1,9} ?/ ?)?[kmg]?wh?)(?:[)\]]|[.,;]?$| )", re.I
)
_UTC = re.compile(r"\b(UTC|GMT)\b(?! ?[-+/])")


def _texts(table: Table) -> list[str]:
    return [" ".join(filter(None, cells))[:300] for cells in table.titles] + [
        each[:300] for each in table.notes
    ]


def meter(table: Table) -> str | None:
    return table.title(_METER)


def unit(table: Table, of_prices: bool = False) -> str | None:
    """From `Unit: kWh`, or from words such as `Values in kWh` if they name only one."""
    cells = [cell for cells in table.titles if not _is_figure(cells) for cell in cells] + table.notes
    found = {each for cell in cells for each in _UNIT.findall(cell[:300]) if ("/" in each) == of_prices}
    return table.title(headers.UNIT) or (found.pop() if len(found) == 1 else None)


def _is_figure(cells: list[str]) -> bool:
    """As in `Installed power (kW): 50`, where the unit is that figure's."""
    pair = title_pair(cells)
    return bool(pair and re.fullmatch(r"[-\d., ]+", pair[1]))


def date(table: Table) -> str | None:
    """The one date above the table that is not when it was written."""
    found = {
        text
        for cells in table.titles
        for before, cell in zip(["", *cells], cells, strict=False)
        for text in _DATE.findall(cell[:300])
        if is_date(text) and not says(before if cell.startswith(text) else cell, headers.OTHER_TIME)
    }
    return found.pop() if len(found) == 1 else None


def seconds(table: Table) -> int | None:
    for cells in table.titles:
        if (pair := title_pair(cells)) and key(pair[0]) in _LENGTH:
            return read_duration(pair[1] + ("min" if "min" in pair[0].lower() and pair[1].isdigit() else ""))
    return None


def say_ends(table: Table) -> bool:
    return any(headers.holds(text, _ENDS) for text in _texts(table))


def _says_utc(text: str) -> bool:
    return bool(
        _UTC.search(text) and re.search(r"(?i)\btime(stamp)?s\b", text) and not re.search(r"\d", text)
    )


def with_zone(table: Table, options: ReadOptions) -> ReadOptions:
    """The options, with the zone from above the header. CET or EST is too often meant loosely to count."""
    zone = table.title(headers.ZONE) or ("UTC" if any(map(_says_utc, _texts(table))) else "")
    if not re.fullmatch(r"UTC|[A-Z][a-z]+/[\w/]+", zone):
        if zone:
            warn(f"a title gives the zone {shown(zone)}, which was not used: check --timezone")
        return options
    if options.timezone and str(named_zone(options.timezone)) != str(named_zone(zone)):
        reason = f"its title gives the zone {shown(zone)}, but --timezone says {shown(options.timezone)}"
        raise Refusal("conflicting_timezone", f"{reason}: drop that, or give --ignore-titles")
    note("zone", f"a title gives {zone}")
    return options.model_copy(update={"timezone": zone})


def _check_meaning(text: str, pair: tuple[str, str] | None) -> None:
    is_other = pair and key(pair[1]) in _NOT_ELECTRICITY and not says(pair[0], _FUEL)
    is_multiplied = pair and key(pair[0]) in _MULTIPLIER and not re.fullmatch(r"1([.,]0*)?", pair[1])
    is_scaled = SCALED.search(text) and not UNITS.keys().isdisjoint(headers.words(text))
    if is_other or is_multiplied or is_scaled:
        fault = "are not measured electricity" if is_other else "are scaled"
        reason = f"the line {shown(text)} may mean that the values {fault}"
        raise Refusal("unclear_title", f"{reason}: give --ignore-titles to read them as they stand")


def account_for(table: Table) -> None:
    """Each line is used, harmless, named in a warning, or stops the read."""
    unused = []
    used = [unit(table), unit(table, of_prices=True)]
    for text, cells in zip(_texts(table), [*table.titles, *([each] for each in table.notes)], strict=True):
        pair = title_pair(cells)
        _check_meaning(text, pair)
        if pair and key(pair[0]) in _METER | _LENGTH | headers.UNIT | headers.CURRENCY | headers.ZONE:
            continue
        is_used = any(each and each in text for each in used) or headers.holds(text, _ENDS) or _says_utc(text)
        is_harmless = not key(text) or text.startswith("sep=") or says(text, headers.OTHER_TIME)
        if not (is_used or is_harmless or _DATE.search(text)):
            unused.append(text)
    if unused:
        warn(f"these lines beside the table were not used: {listed(unused, 30)}")
