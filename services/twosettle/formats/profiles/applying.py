"""Finds a file's profile, and lets it fill in what the options leave open."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import chain, islice

from twosettle.formats.account import note, warn
from twosettle.formats.clock import named_zone
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles import library
from twosettle.formats.profiles.library import Derived, Layout
from twosettle.formats.tables.body import clean
from twosettle.formats.tables.grids import Row
from twosettle.formats.tables.headers import METER, bare_key, unaccented
from twosettle.formats.tables.sections import find_table
from twosettle.formats.tables.table import Column, Table, grouped

_LINES_SEEN = 40
_COLUMN_OPTIONS = ("column", "time_column", "meter_column", "ignore_column", "quality_column")


def _layout(top: list[Row], options: ReadOptions) -> Layout | None:
    """A profile sees the first lines in lower case, with no accents, and with `;` between cells."""
    if options.profile == "none":
        return None
    lines = (
        ";".join(" ".join(clean(cell).split()) for cell in row.cells[:60]).rstrip(";")[:2_000] for row in top
    )
    text = unaccented("\n".join(["", *filter(None, lines), ""])).casefold()
    if options.profile:
        note("profile", f"{options.profile}, as --profile says")
        return library.named(options.profile).for_text(text)
    for name, profile in library.every().items():
        if profile.fits(text):
            note("profile", f"{name}, recognised by its first lines: {profile.about}")
            return profile.for_text(text)
    return None


def _derived(name: str, rule: Derived, source: Column) -> Column:
    parts = {cell: found[1] if (found := rule.pattern.search(cell)) else cell for cell in source.distinct}
    return Column(name, [parts[cell] for cell in source.cells], source.lines)


def _differ(first: str, second: str) -> bool:
    days = (datetime(2024, month, 15) for month in (1, 7))  # noqa: DTZ001
    return any(named_zone(first).utcoffset(day) != named_zone(second).utcoffset(day) for day in days)


def _names_its_meters(table: Table, usual: ReadOptions) -> bool:
    """Whether a column such as `Meter` tells the series apart, so that a zone is all that the file needs."""
    own = [each for each in table.columns if bare_key(each.header) in METER and each.sample][:1]
    theirs = [each for name in usual.meter_column for each in table.matching(name)]
    rows = range(len(table.lines))
    return bool(own and theirs) and len(grouped(rows, own + theirs)) == len(grouped(rows, own))


def _filled_in(options: ReadOptions, usual: ReadOptions, table: Table) -> ReadOptions:
    if options.timezone and usual.timezone and _differ(options.timezone, usual.timezone):
        warn(f"this provider's clock is {usual.timezone}, and --timezone {options.timezone} was used instead")
    # A provider's files do not all have the same columns.
    update: dict[str, object] = {
        name: list(filter(table.matching, getattr(usual, name))) for name in _COLUMN_OPTIONS
    }
    # A spreadsheet may have spelt these anew, so the file's own evidence comes first.
    update |= {"decimal": None, "date_order": None}
    has_chosen = (
        options.column or options.ignore_column or options.unit or options.filters().keys() - {"meter"}
    )
    if has_chosen or (options.timezone and _names_its_meters(table, usual)):
        update |= {"meter_column": []}
    if options.column:
        update |= {"is_register": None}
    usual = usual.model_copy(update=update)
    ignored = [*options.ignore_column, *usual.ignore_column]
    qualities = [name for name in usual.quality_column if name not in ignored]
    usual = usual.model_copy(update={"quality_column": qualities})
    return options.over(usual).model_copy(update={"ignore_column": ignored})


def profiled_table(
    rows: Iterator[Row], separator: str, options: ReadOptions, of_prices: bool, wanted: Sequence[str] = ()
) -> tuple[Table, ReadOptions]:
    top = list(islice(rows, _LINES_SEEN))
    if (layout := _layout(top, options)) is None:
        return find_table(chain(top, rows), separator, options, wanted), options
    if layout.header:
        title = next((index for index, row in enumerate(top) if any(row.cells)), 0)
        top[title : title + 1] = [Row(row.line, layout.header) for row in top[title : title + 1]]
    wanted = wanted or (layout.prices if of_prices else list(layout.units))
    table = find_table(chain(top, rows), separator, options.over(layout.options), wanted)
    units = {column: unit for name, unit in layout.units.items() for column in table.matching(name)}
    columns = [replace(each, usual_unit=units[each]) if each in units else each for each in table.columns]
    columns += [
        _derived(name, rule, source)
        for name, rule in layout.derive.items()
        for source in table.matching(rule.source)[:1]
    ]
    table = replace(table, columns=columns, usual=layout.options, usual_prices=layout.prices)
    return table, _filled_in(options, layout.options, table)
