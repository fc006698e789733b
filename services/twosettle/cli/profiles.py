"""`twosettle profile`: the options that read a provider's files, under a name."""

from typing import Annotated

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import answer_of
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.reading_options import with_read_options
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles import library

app = typer.Typer()
profile = group(app, "profile", "List and save the options that read a provider's files.")


@profile.command("list")
def list_profiles(as_json: AsJson = False) -> None:
    """List the built-in profiles, and those saved on this computer."""
    found = library.every().items()
    show(
        ({"name": name, "about": each.about, "options": each.options.given()} for name, each in found),
        as_json,
        "name about",
    )


@profile.command()
@with_read_options
def save(
    name: str, options: ReadOptions, about: Annotated[str, typer.Option(help="A line for the list.")] = ""
) -> None:
    """Save options on this computer, so that `--profile NAME` gives them."""
    if not options.given():
        raise Refusal("invalid_option", "give the options to save, as --timezone UTC")
    say(f"Saved in {library.save(name, library.with_saved(options), about)}")


@profile.command()
@connected
def push(remote: Remote, name: str) -> None:
    """Send a saved profile's options to a market, so that your uploads can name it."""
    library.check_name(name)
    found = library.named(name)
    profile = {"about": found.about or None, "options": found.options.given(), "signature": found.signature}
    answer_of(remote.order("PUT", f"/profiles/{name}", profile))
    say(f"Uploads can now give profile={name}")
