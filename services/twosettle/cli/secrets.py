"""`twosettle secrets`. These commands open the store itself: no key of the API can run them."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import DataDir
from twosettle.cli.output import say
from twosettle.errors import Refusal, printable

if TYPE_CHECKING:
    from twosettle.processors.wiring import Platform

app = typer.Typer()
commands = group(app, "secrets", "Encrypt the secrets in the store, and rotate the platform's own.")
KeyFile = Annotated[Path, typer.Argument(help="The key, outside the store. A missing file is made.")]


@contextmanager
def _opened(data_dir: Path | None) -> Iterator["Platform"]:
    from twosettle.processors.wiring import open_platform
    from twosettle.runtime.faults import Locked
    from twosettle.settings import load_settings

    with closing(open_platform(load_settings(data_dir=data_dir), create=False)) as platform:
        try:
            yield platform
        except Locked as locked:
            raise Refusal("bad_setting", f"the store cannot be used: {locked}") from None


def _say_where(key_file: Path) -> None:
    say(f"Give every process and command TWOSETTLE_SECRETS_KEY_FILE={printable(str(key_file.resolve()))}")
    say("Keep a copy of that file, apart from the backups.")


@commands.command()
def encrypt(key_file: KeyFile, data_dir: DataDir = None) -> None:
    """Encrypt the secrets, or move them to another key. Stop the API and the workers first."""
    from twosettle.cli import secrecy
    from twosettle.runtime.vault import read_or_make_key

    with _opened(data_dir) as platform:
        secrecy.encrypt(platform, read_or_make_key(key_file))
    say("Encrypted. Earlier backups still hold the secrets as they were then.")
    _say_where(key_file)


@commands.command()
def decrypt(data_dir: DataDir = None) -> None:
    """Put the secrets back in clear. Stop the API and the workers first."""
    from twosettle.cli import secrecy

    with _opened(data_dir) as platform:
        secrecy.encrypt(platform, None)
    say("The secrets are in clear.")


@commands.command()
def rotate(
    overlap_seconds: Annotated[
        int, typer.Option(min=60, max=30 * 86_400, help="How long the old secret can still sign events.")
    ] = 3600,
    data_dir: DataDir = None,
) -> None:
    """Give the platform a new secret and signing key, while the market runs. Console sessions end."""
    from twosettle.cli import secrecy

    with _opened(data_dir) as platform:
        secrecy.rotate(platform, timedelta(seconds=overlap_seconds))
    say(f"Rotated. Events that the old secret signed count if they are sent within {overlap_seconds:,} s.")


@commands.command()
def reset(key_file: KeyFile, data_dir: DataDir = None) -> None:
    """After the key was lost: give up the secrets under it, and go on under a new one.

    Stop the API and the workers first. The ledger, tokens and Ed25519 keys are untouched.
    Whoever signs Kafka records with a secret needs a new key.
    """
    from twosettle.cli import secrecy
    from twosettle.runtime.vault import read_or_make_key

    with _opened(data_dir) as platform:
        lost = secrecy.reset(platform, read_or_make_key(key_file))
    say(f"Reset. Keys that have lost their secret: {lost:,}. `twosettle key rotate` gives each a new one.")
    _say_where(key_file)
