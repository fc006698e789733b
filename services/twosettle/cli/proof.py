"""`twosettle proof`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, say, show
from twosettle.core.jsontext import read_json
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable

if TYPE_CHECKING:
    from twosettle.client.proof import Keys

app = typer.Typer()
proof = group(app, "proof", "Fetch what the platform has signed, and check it offline.")
_VERDICTS = {True: "ok", False: "FALSE", None: "not checked"}


@proof.command("public-key")
@connected
def public_key(remote: Remote) -> None:
    """Print the platform's public key in PEM, and then any that it replaced. Keep it."""
    say("".join(each["public_key"] for each in remote.get("/public-keys")).rstrip())


@proof.command()
@connected
def head(remote: Remote) -> None:
    """Print the ledger's head with the platform's signature. Keep it outside the store."""
    show([remote.get("/ledger/head")], True)


@proof.command()
@connected
def fetch(
    remote: Remote,
    auction: str,
    participant: Annotated[str | None, typer.Option(help="By default, the holder of your key.")] = None,
) -> None:
    """Print the proof that a bid was in the book, with its payments' explanation and entries."""
    path = f"/auctions/{quote(auction, safe='', errors='replace')}/proof"
    show([remote.get(path, participant=participant)], True)


def _keys(platform_key: Path, key_file: Path | None) -> "Keys":
    from twosettle.client.proof import Keys
    from twosettle.core.ed25519 import read_public_key

    text = platform_key.read_text(errors="replace")
    blocks = re.findall("-----BEGIN.*?-----END[^\n]*", text, re.DOTALL) or [text]
    keys = Keys([read_public_key(block, "--platform-key") for block in blocks])
    if key_file is None:
        return keys
    own = read_json(key_file.read_bytes())
    if not isinstance(own, dict) or not isinstance(own.get("secret"), str):
        raise Refusal("bad_key", f"{key_file} is not a key, as `key issue` prints it", "--key-file")
    public = own.get("public_key") and read_public_key(str(own["public_key"]), "--key-file")
    return keys._replace(secret=own["secret"], public_key=public, key_id=own.get("id"))


@proof.command()
def check(
    file: Annotated[Path, typer.Argument(help="A proof, a receipt or a head, in JSON.")],
    platform_key: Annotated[Path, typer.Option(metavar="FILE", help="As `proof public-key` prints it.")],
    key_file: Annotated[
        Path | None, typer.Option(help="The key that sent the bid, to check that too.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check what the platform signed, with no connection. Exits with 1 if anything is false."""
    from twosettle.client.proof import check_document

    checks = check_document(read_json(file.read_bytes()), _keys(platform_key, key_file))
    holds = all(each.holds is not False for each in checks)
    if as_json:
        show([{"holds": holds, "checks": [each._asdict() for each in checks]}], as_json)
    else:
        for each in checks:
            say(f"{_VERDICTS[each.holds]:<12} {printable(each.text)}")
        say("It holds." if holds else "It does not hold.")
    raise typer.Exit(not holds)
