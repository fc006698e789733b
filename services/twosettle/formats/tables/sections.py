"""A file may hold several tables, one under another. Finds them, and the one that is meant."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables import headers, titles
from twosettle.formats.tables.body import MAX_CELLS, Body, clean
from twosettle.formats.tables.grids import Row
from twosettle.formats.tables.layout import find_head, has_date
from twosettle.formats.tables.table import SECTION, Column, Table

MAX_TITLE_ROWS = 60
MAX_COLUMNS = 5_000
MAX_SECTIONS = 2_000


def _sections(rows: Iterator[Row], separator: str, options: ReadOptions, are_bids: bool) -> Iterator[Table]:
    cleaned = (Row(line, [clean(cell) for cell in cells]) for line, cells in rows)
    top: list[Row] = []
    cells = 0
    for _ in range(MAX_SECTIONS):
        top += islice((row for row in cleaned if any(row.cells)), max(MAX_TITLE_ROWS - len(top), 0))
        if not top:
            raise Refusal("empty_file", "it is empty")
        if max(len(row.cells) for row in top) > MAX_COLUMNS:
            raise Refusal("broken_table", f"it has more than {MAX_COLUMNS:,} columns")
        if (head := find_head(top)) is None:
            reason = "no header row with data under it was found: a table needs names, as start,meter,mwh"
            raise Refusal("no_header", reason, f"line {top[0].line}" if cells else "")
        body, unread = Body(head, separator, options, are_bids), iter(top[head.size :])
        table = body.table(chain(unread, rows))
        if not table.lines and not cells:
            raise at_line(head.line, "no_rows", "there are no rows under the header")
        yield table
        if not body.rest:
            return
        if (cells := cells + len(table.lines) * len(table.columns)) > MAX_CELLS:
            break
        top = [*body.rest, *unread]
    raise Refusal("too_large", f"it has more than {MAX_SECTIONS:,} sections or {MAX_CELLS:,} cells")


def _as_titles(table: Table) -> list[list[str]]:
    """A table of one row, above another, describes that one."""
    return [*table.titles, *([each.header, each.cells[0]] for each in table.columns if each.cells[0])]


def _stacked(parts: list[Table]) -> Table:
    """Sections with one header are one table. What their titles say differently becomes a column."""
    if len(parts) == 1:
        return parts[0]
    lines = [line for part in parts for line in part.lines]
    columns = [
        replace(same[0], cells=[cell for each in same for cell in each.cells], lines=lines)
        for same in zip(*(part.columns for part in parts), strict=True)
    ]
    facts: dict[str, Callable[[Table], str | None]] = {
        "meter": titles.meter,
        "unit": titles.unit,
        "date": lambda part: (
            None if any(each.mostly(has_date) for each in part.columns) else titles.date(part)
        ),
        SECTION: lambda part: " ".join(filter(None, part.titles[-1])) if part.titles else None,
    }
    for name, read in facts.items():
        told = [read(part) for part in parts]
        if len(set(filter(None, told))) > 1 and (name != SECTION or len(columns) == len(parts[0].columns)):
            for index in range(1, len(told)):
                told[index] = told[index] or told[index - 1]
            cells = [text or "" for text, part in zip(told, parts, strict=True) for _ in part.lines]
            columns.append(Column(name, cells, lines))
    every = [list(each) for each in dict.fromkeys(tuple(cells) for part in parts for cells in part.titles)]
    notes = [text for part in parts for text in part.notes]
    return replace(parts[0], columns=columns, lines=lines, titles=every, notes=notes)


def _has_times(table: Table) -> bool:
    return any(
        each.mostly(has_date) or headers.says(each.header, headers.TIME | headers.COUNTS)
        for each in table.columns
    )


def _kinds(sections: list[Table]) -> list[Table]:
    kinds: dict[tuple[str, ...], list[Table]] = {}
    for section in sections:
        kinds.setdefault(tuple(each.header for each in section.columns), []).append(section)
    return [_stacked(parts) for parts in kinds.values()]


def find_table(
    rows: Iterable[Row],
    separator: str,
    options: ReadOptions,
    wanted: Iterable[str] = (),
    are_bids: bool = False,
) -> Table:
    """Of several, the one that `--section` numbers, or that has a column which is `wanted`."""
    sections = [each for each in _sections(iter(rows), separator, options, are_bids) if each.lines]
    if options.section:
        if options.section > len(sections):
            raise Refusal("invalid_option", f"--section is {options.section}, and it has {len(sections)}")
        return sections[options.section - 1]
    tables = every = _kinds(sections)
    names = options.column or list(wanted)
    tests: tuple[Callable[[Table], bool], ...] = (
        lambda table: any(map(table.matching, names)),
        _has_times,
        lambda table: len(table.lines) > 1 or table is every[-1],
    )
    for test in tests if len(tables) > 1 else ():
        tables = list(filter(test, tables)) or tables
    if len(tables) > 1:
        found = "; ".join(
            f"{number} on line {each.lines[0]} has {listed((column.header for column in each.columns), 4)}"
            for number, each in enumerate(sections[:6], 1)
        )
        raise Refusal(
            "ambiguous_section", f"it has several tables: choose with --section or --column. {found}"
        )
    (table,) = tables
    for other in every:
        if other is not table and len(other.lines) == 1 and other.lines[0] < table.lines[0]:
            table = replace(table, titles=[*_as_titles(other), *table.titles])
        elif other is not tables[0]:
            note("left out", f"the table on line {other.lines[0]}, with {shown(other.columns[-1].header)}")
    return table
