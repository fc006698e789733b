"""`twosettle secrets` and `twosettle vouch`. They open the store itself: no key of the API can run them."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import DataDir
from twosettle.cli.output import say
from twosettle.cli.progress import working
from twosettle.errors import printable

app = typer.Typer()
commands = group(app, "secrets", "Encrypt the secrets in the store, and rotate the platform's own.")
KeyFile = Annotated[Path, typer.Argument(help="The key, outside the store. A missing file is made.")]


def _perform(name: str, data_dir: Path | None, *, erase_old_secrets: bool = False, **fields: object) -> Any:
    """Runs the operation of that name in `operations.secrets`, which is slow to import."""
    from twosettle.operations import secrets
    from twosettle.operations.executor.running import perform
    from twosettle.operations.local import local_operator
    from twosettle.processors.wiring import open_platform
    from twosettle.registry.tables import keys
    from twosettle.runtime import tables
    from twosettle.settings import load_settings

    operation = getattr(secrets, name)
    settings = load_settings(data_dir=data_dir)
    with working("Working on the store"), closing(open_platform(settings, create=False)) as platform:
        result = perform(platform, local_operator(), operation, operation.request.parse(fields))
        if erase_old_secrets:
            platform.store.erase_old_rows([keys, tables.secrets])
    return result.answer


def _say_where(key_file: Path) -> None:
    say(f"Give every process and command TWOSETTLE_SECRETS_KEY_FILE={printable(str(key_file.resolve()))}")
    say("Keep a copy of that file, apart from the backups, and take a new backup.")


@commands.command()
def encrypt(key_file: KeyFile, data_dir: DataDir = None) -> None:
    """Encrypt the secrets, or move them to another key. Stop the API and the workers first."""
    _perform("encrypt_secrets", data_dir, erase_old_secrets=True, key_file=key_file)
    say("Encrypted. Earlier backups still hold the secrets as they were then.")
    _say_where(key_file)


@commands.command()
def decrypt(data_dir: DataDir = None) -> None:
    """Put the secrets back in clear. Stop the API and the workers first."""
    _perform("decrypt_secrets", data_dir)
    say("The secrets are in clear.")


@commands.command()
def rotate(
    overlap_seconds: Annotated[
        int, typer.Option(min=60, max=30 * 86_400, help="How long the old secret can still sign events.")
    ] = 3600,
    data_dir: DataDir = None,
) -> None:
    """Give the platform a new secret and signing key, while the market runs. Console sessions end."""
    _perform("rotate_secrets", data_dir, overlap_seconds=overlap_seconds)
    say(f"Rotated. Events that the old secret signed count if they are sent within {overlap_seconds:,} s.")


@commands.command()
def reset(key_file: KeyFile, data_dir: DataDir = None) -> None:
    """After the key was lost: give up the secrets under it, and go on under a new one.

    Stop the API and the workers first. The ledger, tokens and Ed25519 keys are untouched.
    Whoever signs Kafka records with a secret needs a new key.
    """
    lost = _perform("reset_secrets", data_dir, key_file=key_file)
    say(f"Reset. Keys that have lost their secret: {lost:,}. `twosettle key rotate` gives each a new one.")
    _say_where(key_file)


@app.command()
def vouch(
    reason: Annotated[str, typer.Option(help="Why the registry is right as it stands. It is logged.")],
    data_dir: DataDir = None,
) -> None:
    """Sign the registry as it stands, once each edit that `audit` reports is undone or known to be right."""
    findings = _perform("vouch_for_registry", data_dir, reason=reason)
    for finding in findings:
        say(f"Vouched for: {finding}")
    if not findings:
        say("The registry is as it was signed, so nothing was changed.")
