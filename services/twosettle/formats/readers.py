"""The four readers. Each checks the whole file before it gives the first row."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import TypeVar

from twosettle.errors import Refusal
from twosettle.formats.clock import moment
from twosettle.formats.currencies import check_currency
from twosettle.formats.detection import bids_in, columns_in, headers_in, prices_in, readings_in
from twosettle.formats.faults import inside, listed, shown
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.library import with_saved
from twosettle.formats.registers import check_is_no_register, differences
from twosettle.formats.rows import FileBid, FilePrice, FileReading, SeriesRow
from twosettle.formats.series import Series, joined, selected, tidied
from twosettle.formats.sources import Document, Source, documents, source_name
from twosettle.formats.tables.lengths import across_files

T = TypeVar("T")


def _each_document(
    source: Source, options: ReadOptions, read: Callable[[Document], list[T]]
) -> list[list[T]]:
    found = []
    for document in documents(source, options):
        with inside(document.name) if document.name != source_name(source) else nullcontext():
            found.append(read(document))
    return found


def _whole(parts: list[list[Series]]) -> list[Series]:
    """One series for each name."""
    every = joined(chain.from_iterable(parts))
    return [across_files(each) if each.stamped and len(parts) > 1 else each for each in every]


def _as_intervals(series: Series, options: ReadOptions) -> Series:
    if not options.is_register and not series.are_totals:
        series = tidied(series, options, lengths_may_overlap=True)
        if series.written_as == "energy" and options.is_register is None:
            check_is_no_register(series)
        return series
    if series.written_as != "energy":
        raise Refusal(
            "invalid_option", f"{shown(series.name)} is no running total of energy: drop --register"
        )
    return differences(tidied(series, ReadOptions(), lengths_may_overlap=False))


def _filled(
    parts: list[list[Series]], options: ReadOptions, tidy: Callable[[Series], Series]
) -> list[Series]:
    """One tidy series for each name, of the values that are there."""
    found = []
    for series in _whole(parts):
        if any(value is None for value in series.values):
            series = series.take([row for row, value in enumerate(series.values) if value is not None])
        if series.values and (series := tidy(series)).values:
            found.append(series)
    if not found:
        which = f" of {options.interval_minutes} minutes" if options.interval_minutes else ""
        raise Refusal("no_rows", f"it holds no values{which}")
    return found


def read_meters(source: Source, options: ReadOptions) -> list[Series]:
    """In order of name, each in time order and in MWh, with no missing value."""
    options = with_saved(options)
    with inside(source_name(source)):
        parts = _each_document(source, options, lambda document: readings_in(document, options))
        meters = _filled(parts, options, lambda series: _as_intervals(series, options))
        meters.sort(key=lambda series: series.name)
        if options.meter:
            if len(meters) > 1:
                reason = (
                    f"--meter names one meter, and the file has {listed(each.name for each in meters)}: "
                    "select one with --where meter=NAME"
                )
                raise Refusal("mixed_series", reason)
            meters = [replace(meters[0], name=options.meter)]
    return meters


def read_readings(source: Source, options: ReadOptions) -> Iterator[FileReading]:
    """Meter by meter in order of name, each in time order. A missing value gives no reading."""
    meters = read_meters(source, options)
    at = lru_cache(maxsize=2**17)(moment)
    return (
        FileReading(meter.name, at(start), at(end), mwh, "estimated" if estimated else "actual")
        for meter in meters
        for start, end, mwh, estimated in zip(
            meter.starts, meter.ends, meter.values, meter.estimated, strict=True
        )
        if mwh is not None
    )


def read_prices(source: Source, options: ReadOptions, currency: str | None = None) -> Iterator[FilePrice]:
    """Prices per MWh, node by node if the file has nodes, in time order and with no overlap.

    With `currency`, a file that states another is refused.
    """
    options = with_saved(options)
    with inside(source_name(source)):
        parts = _each_document(source, options, lambda document: prices_in(document, options, currency))
        every = list(chain.from_iterable(parts))
        labelled = selected([series for series in every if series.labels], options.filters())
        for label in labelled[0].labels if labelled else ():
            values = {series.labels[label] for series in labelled}
            if len(values) > 1 and not (options.by_node and label == "area"):
                reason = f"it has prices for each {label} of {listed(sorted(values))}"
                raise Refusal("mixed_series", f"{reason}: choose one with --where {label}=VALUE")
        check_currency({series.labels.get("currency", "") for series in labelled}, currency)
        chosen = [labelled] + [[each for each in part if not each.labels] for part in parts]
        found = _filled([*filter(None, chosen)], options, lambda series: tidied(series, options, False))
    return (
        FilePrice(moment(start), moment(end), price, series.node, "estimated" if estimated else "actual")
        for series in found
        for start, end, price, estimated in zip(
            series.starts, series.ends, series.values, series.estimated, strict=True
        )
        if price is not None
    )


def read_series(source: Source, options: ReadOptions, columns: Sequence[str]) -> Iterator[SeriesRow]:
    """The named columns of a table in MWh, in time order. A missing value is None."""
    options = with_saved(options)
    with inside(source_name(source)):
        if not columns:
            raise Refusal("invalid_option", "name at least one column to read")
        parts = _each_document(source, options, lambda document: columns_in(document, options, columns))
        whole = [
            _whole([[replace(part, name=name)] for part in same])[0]
            for name, *same in zip(columns, *parts, strict=True)
        ]
        tidy = [tidied(series, options, lengths_may_overlap=False) for series in whole]
        if not tidy[0].starts:
            raise Refusal("no_rows", f"it holds no rows of {options.interval_minutes} minutes")
    rows = zip(
        tidy[0].starts, tidy[0].ends, zip(*(series.values for series in tidy), strict=True), strict=True
    )
    return (SeriesRow(moment(start), moment(end), mwh) for start, end, mwh in rows)


def read_headers(source: Source, options: ReadOptions) -> list[str]:
    options = with_saved(options)
    with inside(source_name(source)):
        parts = _each_document(source, options, lambda document: headers_in(document, options))
    return list(dict.fromkeys(chain.from_iterable(parts)))


def read_bids(
    source: Source, options: ReadOptions, currency: str | None = None, opened: OpenAuctions | None = None
) -> list[FileBid]:
    """One bid for each participant and interval. The market that takes a bid checks it against its rules.

    With `currency`, a file that states another is refused.
    """
    options = with_saved(options)
    with inside(source_name(source)):
        parts = _each_document(source, options, lambda document: bids_in(document, options, currency, opened))
        if not (bids := list(chain.from_iterable(parts))):
            raise Refusal("no_rows", "it holds no bids")
        return bids
