"""A script that reads an XLS or ODS workbook from standard input, and writes its sheets as a pickle.

A few bytes can make calamine ask for any amount of memory, and it ends its process when it gets none.
So it runs in a process of its own, within a limit. Nothing of twosettle is imported, to start quickly.
"""

import io
import pickle
import sys
from contextlib import suppress


def main(most_bytes: str, wanted: str = "") -> None:
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(most_bytes), int(most_bytes)))
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = {}
    for sheet in book.sheets_metadata:
        is_read = sheet.name.casefold() == wanted if wanted else sheet.visible == SheetVisibleEnum.Visible
        sheets[sheet.name] = book.get_sheet_by_name(sheet.name).to_python(False) if is_read else []
    sys.stdout.buffer.write(pickle.dumps(sheets))


if __name__ == "__main__":
    main(*sys.argv[1:])
