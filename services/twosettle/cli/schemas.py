"""`twosettle schemas`."""

from pathlib import Path
from typing import Annotated

import typer

from twosettle.errors import Refusal

app = typer.Typer()


@app.command()
def schemas(
    folder: Annotated[Path, typer.Argument()] = Path("schemas"),
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; fail if a file is out of date.")
    ] = False,
) -> None:
    """Write the JSON Schemas, AsyncAPI and OpenAPI documents."""
    from twosettle.web.schemas import schema_files

    files = {folder / name: text for name, text in schema_files().items()}
    stale = [path for path, text in files.items() if not path.exists() or path.read_text() != text]
    if check and stale:
        raise Refusal(
            "out_of_date", f"{', '.join(map(str, stale))} differ from the models: run `make schemas`"
        )
    for path in stale:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(files[path])
    print(f"{len(files)} files in {folder} are up to date.")
