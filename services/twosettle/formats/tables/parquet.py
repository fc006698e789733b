"""A Parquet file as a grid, through pyarrow, which is an extra."""

import io
from collections.abc import Iterator
from typing import Any

from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.sources import MAX_UNPACKED_BYTES
from twosettle.formats.tables.grids import Row, cell_text
from twosettle.formats.tables.workbooks import MAX_SHEET_CELLS


def _check_size(is_within: bool) -> None:
    if not is_within:
        raise Refusal("archive_too_large", "it unpacks to too many cells or bytes: send it in parts")


def _texts(column: Any, arrow: Any) -> list[str]:
    if arrow.types.is_dictionary(column.type):
        words = _texts(column.dictionary, arrow)
        return ["" if index is None else words[index] for index in column.indices.to_pylist()]
    if arrow.types.is_floating(column.type):
        # Arrow gives the shortest digits, so that a 32-bit 0.1 stays 0.1.
        return [cell_text(text and float(text)) for text in column.cast(arrow.string()).to_pylist()]
    if arrow.types.is_timestamp(column.type):
        column = column.cast(arrow.timestamp("us", column.type.tz), safe=False)
    return [cell_text(value) for value in column.to_pylist()]


def parquet_rows(data: bytes) -> Iterator[Row]:
    """The header counts as line 1."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        reason = "this is a Parquet file: install twosettle[parquet] to read it, or save it as CSV"
        raise Refusal("unknown_format", reason) from None
    try:
        about = parquet.read_metadata(io.BytesIO(data))
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        _check_size(about.num_rows * about.num_columns <= MAX_SHEET_CELLS and size <= MAX_UNPACKED_BYTES)
        fields = about.schema.to_arrow_schema()
        if nested := next((each.name for each in fields if pyarrow.types.is_nested(each.type)), None):
            raise Refusal("broken_table", f"column {shown(nested)} holds lists or records, and not cells")
        # Texts stay in their dictionary, where one that is long and repeated takes no more room.
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=fields.names)
        yield Row(1, ["" if name.startswith("__index_level") else name for name in fields.names])
        line = 1
        for batch in file.iter_batches(use_threads=False):
            for cells in zip(*(_texts(column, pyarrow) for column in batch.columns), strict=True):
                yield Row(line := line + 1, list(cells))
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, LookupError) as error:
        raise Refusal("broken_table", f"it is not a sound Parquet file: {shown(str(error))}") from None
