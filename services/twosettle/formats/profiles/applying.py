"""Finds a file's profile and its table, and lets the profile fill in what the options leave open."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from twosettle.formats.account import note
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles import library
from twosettle.formats.sheets.sheet import Sheet
from twosettle.formats.tables.across import one_row_an_interval
from twosettle.formats.tables.sections import find_table
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.words import unaccented

_LINES_SEEN = 40
_ADDED_TO = ("where", "ignore_column", "actual_mark", "estimated_mark")


def _profile(sheet: Sheet, name: str | None) -> library.Profile:
    """A profile sees the first lines in lower case, with no accents, and with `;` between cells."""
    rows = islice(sheet.rows(), _LINES_SEEN)
    lines = (";".join(" ".join(cell.split()) for cell in cells[:60]).rstrip(";")[:2_000] for _, cells in rows)
    text = unaccented("\n".join(["", *lines, ""])).casefold()
    name = name or next((name for name, each in library.every().items() if each.fits(text)), "none")
    if name == "none":
        return library.Profile()
    profile = library.named(name).for_text(text)
    note("profile", f"{name}, which is for {profile.about or 'files like this'}")
    return profile


def _filled_in(options: ReadOptions, usual: ReadOptions, table: Table) -> ReadOptions:
    # A spreadsheet may have spelt dates and numbers anew, so the file's own evidence comes first.
    given: dict[str, Any] = usual.given() | {"decimal": None, "date_order": None}
    if options.column:
        given["register"] = None
    # A provider's files do not all have the same columns.
    given |= {name: list(filter(table.matching, given[name])) for name in given if name.endswith("column")}
    given["where"] = [each for each in usual.where if each.split("=")[0].casefold() not in options.filters()]
    added = {name: given.pop(name, []) for name in _ADDED_TO}
    return options.over(ReadOptions.parse(given)).answered(added)


def profiled_table(sheet: Sheet, options: ReadOptions, wanted: Sequence[str] | None) -> Table:
    """Returns the sheet's table, with a row for each interval. `wanted` columns are None for prices."""
    profile = _profile(sheet, options.profile)
    wanted = wanted or options.column or (profile.prices if wanted is None else list(profile.units))
    early = options.over(profile.options).answered({"ignore_column": profile.options.ignore_column})
    table = find_table(sheet, early, wanted, profile.header)
    for name, rule in profile.derive.items():
        for source in table.matching(rule.source)[:1]:
            parts = [found[1] if (found := rule.pattern.search(cell)) else cell for cell in source.distinct]
            column = Column.of(name, parts, source.groups.of_row, table.lines)
            table = replace(table, columns=[*table.columns, column])
    table = one_row_an_interval(table).each_column(Column.with_mark_in_header)
    return replace(table, options=_filled_in(options, profile.options, table), profile=profile)
