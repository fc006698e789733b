"""Reads a file of readings, prices or history. The format is told from the content, never from the name.

Each reader checks the whole file before it returns anything.

>>> upload = ("farm.csv", b"Start (UTC);Power [MW]\\n2025-01-01 00:00;10\\n2025-01-01 00:15;8,4\\n")
>>> [(meter.name, (meter.amounts / 10**15).tolist()) for meter in read_meters(upload, ReadOptions())]
[('farm', [2.5, 2.1])]
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from itertools import repeat
from typing import NamedTuple, TypeVar

import numpy as np

from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.formats import sources
from twosettle.formats.account import note
from twosettle.formats.clock import moment
from twosettle.formats.faults import inside, listed, shown
from twosettle.formats.numbers import decimal_of
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.applying import profiled_table
from twosettle.formats.profiles.library import with_answers, with_saved
from twosettle.formats.questions import ask, ask_whether, known_by, pick
from twosettle.formats.registers import differences
from twosettle.formats.series import Series, check_one_of_each, joined, selected, tidied, where_choices
from twosettle.formats.sheets.workbooks import sheet_in, text_in
from twosettle.formats.sources import Document, Limit, Source, documents, source_name
from twosettle.formats.standards.entsoe import document_prices, generation_readings
from twosettle.formats.standards.green_button import green_button_readings
from twosettle.formats.standards.mscons import is_edifact, mscons_readings
from twosettle.formats.standards.nem12 import is_nem, nem12_readings
from twosettle.formats.standards.xml import parse_xml
from twosettle.formats.tables.readings import table_columns, table_prices, table_readings
from twosettle.formats.tables.spacing import until_next
from twosettle.formats.tables.table import Column, Table, labels
from twosettle.formats.text import checked_name, is_xml
from twosettle.formats.units import check_currency

T = TypeVar("T")
R = TypeVar("R")


class SeriesRow(NamedTuple):
    start: datetime
    end: datetime
    mwh: tuple[Decimal | None, ...]


def read_file(
    source: Source,
    options: ReadOptions,
    limit: Limit,
    read: Callable[[Document, ReadOptions], list[T]],
    finish: Callable[[list[T], ReadOptions], R],
) -> R:
    """Reads each document of a source, and then finishes what they hold together."""

    def attempt(options: ReadOptions) -> R:
        found: list[T] = []
        try:
            for document in documents(source, limit, options.member):
                with inside(document.name) if document.name != source_name(source) else nullcontext():
                    found += read(document, options)
            return finish(found, options)
        except Refusal as refusal:
            # Answers about a table's readings do not hold for its prices, nor for another kind of price.
            if refusal.question and (signature := refusal.question["signature"]):
                refusal.question["signature"] = f"{options.kind or ''} {limit.of}: {signature}".strip()
            raise

    options = with_saved(options)
    with inside(source_name(source)):
        return with_answers(attempt, options)


def _where(found: list[Series], filters: dict[str, set[str]]) -> list[Series]:
    places = selected([{"meter": each.name, **each.labels} for each in found], filters)
    return [found[place] for place in places]


def _readings_in(document: Document, options: ReadOptions) -> list[Series]:
    if is_xml(text := text_in(document, options.encoding)):
        root = parse_xml(text, "feed", "GL_MarketDocument")
        return (green_button_readings if root.tag == "feed" else generation_readings)(root, options)
    if is_edifact(text):
        return mscons_readings(text, options)
    if is_nem(sheet := sheet_in(document, text, options.sheet, sources.READINGS)):
        return nem12_readings(sheet, options)
    # A large file would otherwise be held four times over.
    del text
    table = profiled_table(sheet, options, [])
    del sheet
    with known_by(labels(table.columns)):
        return table_readings(table, document.stem)


def _whole(found: list[Series], options: ReadOptions, lengths_may_overlap: bool = False) -> list[Series]:
    """Returns one tidy series for each name, of the values that are there."""
    whole = []
    for series in joined(found):
        series = (until_next(series) if series.open_side else series).filled()
        if series.written_as == "totals":
            series = differences(tidied(series, None))
        elif options.is_register and lengths_may_overlap:
            cause = f"{shown(series.name)} is no running total of energy"
            raise ask_whether("invalid_option", cause, "Read it by interval?", register=False)
        else:
            series = tidied(series, options.interval_minutes, lengths_may_overlap)
        if len(series):
            whole.append(series)
    if not whole:
        which = f" of {options.interval_minutes} minutes" if options.interval_minutes else ""
        raise Refusal("no_rows", f"it holds no values{which}")
    return whole


def _finish_meters(found: list[Series], options: ReadOptions) -> list[Series]:
    # A table's rows are selected as it is read, but its meters get their names only then.
    filters, are_labelled = options.filters().items(), all(each.labels for each in found)
    found = _where(found, {name: values for name, values in filters if name == "meter" or are_labelled})
    meters = sorted(_whole(found, options, lengths_may_overlap=True), key=lambda series: series.name)
    if options.direction:
        meters = [replace(each, direction=options.direction) for each in meters]
    if options.meter:
        # What one meter draws and feeds in may share its name, as their directions keep them apart.
        if len(meters) > 1 and sorted(each.direction or "" for each in meters) != ["export", "import"]:
            cause = f"one name was given, and the file has the meters {listed(each.name for each in meters)}"
            raise ask("mixed_series", cause, where_choices("meter", (each.name for each in meters)))
        meters = [replace(each, name=options.meter) for each in meters]
    for each in meters:
        if each.direction:
            note("direction", f"{shown(each.name)} is {each.direction}")
    return meters


def read_meters(source: Source, options: ReadOptions) -> list[Series]:
    """Returns the meters by name, each in time order and in MWh. A missing value gives no reading."""
    return read_file(source, options, sources.READINGS, _readings_in, _finish_meters)


def _of_the_kind(found: list[Series], options: ReadOptions) -> list[Series]:
    """Keeps the wanted kind of price. A series takes another kind only if the user says so."""
    wanted, kinds = options.kind or "real_time", {each.kind for each in found}
    if wanted in kinds or kinds == {None}:
        return [replace(each, kind=wanted) for each in found if each.kind in (wanted, None)]
    named = sorted(filter(None, kinds))
    if wanted == "real_time" and named == ["long", "short"]:
        sides: dict[str | None, set[object]] = {"long": set(), "short": set()}
        for each in found:
            sides.get(each.kind, set()).update(zip(repeat(each.name), each.starts, each.amounts))
        # Two sides that never differ are a single imbalance price.
        if sides["long"] == sides["short"]:
            return [replace(each, kind=wanted) for each in found]
    if len(named) == 1 and (options.kind in (None, "real_time") or options.column):
        if options.kind:
            note("kind", f"the file's {named[0]} prices stand in for {wanted} ones, as was asked")
        return [replace(each, kind=options.kind or named[0]) for each in found]
    cause = f"it has {' and '.join(named)} prices, and no {wanted} ones"
    raise ask("mixed_series", cause, pick("kind", named))


def read_prices(source: Source, options: ReadOptions, currency: str | None = None) -> list[Series]:
    """Returns prices per MWh of one kind, a series for each node, in time order and with no overlap.

    With `currency`, a file that states another is refused.
    """

    def read(document: Document, options: ReadOptions) -> list[Series]:
        if is_xml(text := text_in(document, options.encoding)):
            root = parse_xml(text, "Publication_MarketDocument", "Balancing_MarketDocument")
            return document_prices(root, options.by_node)
        sheet = sheet_in(document, text, options.sheet, sources.PRICES)
        table = profiled_table(sheet, options, None)
        with known_by(labels(table.columns)):
            return table_prices(table, currency, document.stem)

    def finish(found: list[Series], options: ReadOptions) -> list[Series]:
        labelled = _where([each for each in found if each.labels], options.filters())
        found = _of_the_kind(labelled + [each for each in found if not each.labels], options)
        if stated := [each.labels for each in found if each.labels]:
            names = [name for name in stated[0] if name != "area" or not options.by_node]
            check_one_of_each(stated, names, "prices")
            check_currency([stated[0]["currency"]], currency)
        return _whole(found, options)

    return read_file(source, options, sources.PRICES, read, finish)


def _table_in(document: Document, options: ReadOptions, limit: Limit, wanted: Sequence[str]) -> Table:
    sheet = sheet_in(document, text_in(document, options.encoding), options.sheet, limit)
    return profiled_table(sheet, options, wanted)


def _rows_of(found: list[Series], columns: Sequence[str], options: ReadOptions) -> list[SeriesRow]:
    whole = (until_next(each) if each.open_side else each for each in joined(found))
    by_name = {each.name: tidied(each, options.interval_minutes) for each in whole}
    if not any(by_name.values()):
        return []
    first, *_ = every = [by_name[name] for name in columns]
    values = (np.where(each.qualities, list(map(decimal_of, each.amounts)), None) for each in every)  # type: ignore[call-overload]
    starts, ends = map(moment, first.starts), map(moment, first.ends)
    return list(map(SeriesRow, starts, ends, zip(*values, strict=True)))


def _split(table: Table, naming: Column | None) -> Iterator[tuple[str | None, Table]]:
    """Yields the rows of each name in a column, as a table of their own."""
    if naming is None:
        yield None, table
        return
    table = table.where(table.options.filters())
    naming = table.column(naming.label)
    note("names", shown(naming.label))
    # Each part is read again by the options, and `where` may need the column.
    table = table if table.options.where else table.without(naming)
    for rows in naming.groups.rows():
        yield checked_name(naming.text(rows[0]), naming.label, table.lines[rows[0]]), table.take(rows)


def read_series_by_name(
    source: Source,
    options: ReadOptions,
    columns: Sequence[str],
    limit: Limit,
    naming: Callable[[Table], Column | None],
) -> dict[str | None, list[SeriesRow]]:
    """Reads as `read_series` does, for each name in the column that `naming` finds, or else for None."""

    def read(document: Document, options: ReadOptions) -> list[tuple[str | None, list[Series]]]:
        with known_by(labels((table := _table_in(document, options, limit, columns)).columns)):
            parts = _split(table, naming(table))
            return [(name, table_columns(part, list(dict.fromkeys(columns)))) for name, part in parts]

    def finish(
        found: list[tuple[str | None, list[Series]]], options: ReadOptions
    ) -> dict[str | None, list[SeriesRow]]:
        by_name: dict[str | None, list[Series]] = {}
        for name, series in found:
            by_name.setdefault(name, []).extend(series)
        check_spelling(filter(None, by_name))
        rows = {name: _rows_of(series, columns, options) for name, series in by_name.items()}
        if not any(rows.values()):
            raise Refusal("no_rows", "it holds no values")
        return rows

    return read_file(source, options, limit, read, finish)


def read_series(
    source: Source, options: ReadOptions, columns: Sequence[str], limit: Limit = sources.STUDIES
) -> Iterator[SeriesRow]:
    """Yields the named columns of a table in MWh, in time order. A missing value is None."""
    return iter(read_series_by_name(source, options, columns, limit, lambda table: None)[None])


def read_headers(source: Source, options: ReadOptions, limit: Limit) -> list[str]:
    def read(document: Document, options: ReadOptions) -> list[str]:
        table = _table_in(document, options, limit, [])
        return labels(table.without(*table.named(table.options.ignore_column)).columns)

    return read_file(source, options, limit, read, lambda headers, _: list(dict.fromkeys(headers)))
