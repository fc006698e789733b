"""`twosettle inbox send`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.connection import connected
from twosettle.cli.inbox import FileId, content_of, inbox
from twosettle.cli.outcomes import answer_of, show_outcome
from twosettle.cli.output import AsJson
from twosettle.cli.reading_options import with_read_options
from twosettle.cli.uploading import Preview, send_file, upload
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats.options import ReadOptions


@inbox.command()
@connected
@with_read_options
def send(
    remote: Remote,
    file: FileId,
    options: ReadOptions,
    correct: Annotated[
        bool, typer.Option("--correct", help="Let its values replace those that are stored.")
    ] = False,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send a waiting file again, with these options besides its folder's. At a terminal it asks."""
    how = remote.get(f"/inbox-files/{file}/resending")
    if correct and not how["correcting_version"]:
        raise Refusal("invalid_field", "a bid or a forecast always replaces the one before", "--correct")
    names = {field.alias or name for name, field in ReadOptions.model_fields.items()}
    options = options.over(ReadOptions.parse({name: v for name, v in how["query"].items() if name in names}))
    query = {name: value for name, value in how["query"].items() if name not in names}
    if how["correcting_version"]:
        query["version"] = how["correcting_version"] if correct else how["file"]["version"] or 1
    acting = remote.on_behalf_of(how["on_behalf_of"])
    with tempfile.TemporaryDirectory() as folder:
        # A file's name can name its meter, and tell a day-ahead price.
        (copy := Path(folder, Path(how["file"]["filename"]).name)).write_bytes(content_of(remote, file))
        if how["upload"] == "member-forecasts":
            show_outcome(send_file(acting, how["upload"], copy, options, dry_run=preview, **query), as_json)
        else:
            upload(acting, how["upload"], copy, options, preview, as_json, **query)
    if not preview:
        order = {"is_sent": True, "version": query.get("version")}
        answer_of(remote.order("POST", f"/inbox-files/{file}/dismissal", order))
