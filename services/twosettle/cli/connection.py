"""Gives a command its way to a market: a store that it opens itself, or a server's URL."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial, wraps
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.progress import working
from twosettle.core.jsontext import read_json
from twosettle.core.remote import Remote, over_http
from twosettle.core.tuning import without_collecting
from twosettle.errors import Refusal

OPENING = "Opening the store, and upgrading it if need be"
_PANEL = "Reaching the market"
DataDir = Annotated[
    Path | None,
    typer.Option(envvar="TWOSETTLE_DATA_DIR", help="An embedded market's folder.", rich_help_panel=_PANEL),
]
Url = Annotated[
    str | None, typer.Option(envvar="TWOSETTLE_URL", help="A server's URL.", rich_help_panel=_PANEL)
]
Token = Annotated[
    str | None, typer.Option(envvar="TWOSETTLE_TOKEN", help="A key's token.", rich_help_panel=_PANEL)
]
KeyFile = Annotated[
    Path | None,
    typer.Option(
        envvar="TWOSETTLE_KEY_FILE", help="A key, as `key issue` prints it.", rich_help_panel=_PANEL
    ),
]
OnBehalfOf = Annotated[
    str | None,
    typer.Option(metavar="PARTICIPANT", help="As its agent, act for this one.", rich_help_panel=_PANEL),
]
_FLAGS = {"data_dir": DataDir, "url": Url, "token": Token, "key_file": KeyFile, "on_behalf_of": OnBehalfOf}


def _load_quickly(module: str) -> None:
    """Imports the platform for a command that will use only a small part of it."""
    if module not in sys.modules:
        with without_collecting():
            from twosettle.core.model import build_models_on_first_use

            build_models_on_first_use()
            import_module(module)


@contextmanager
def connect(
    data_dir: Path | None, url: str | None, token: str | None, key_file: Path | None, *, create: bool = False
) -> Iterator[Remote]:
    if key_file:
        key = read_json(key_file.read_bytes())
        if not isinstance(key, dict) or not isinstance(token := key.get("token"), str):
            raise Refusal("invalid_field", f"{key_file} holds no token", "--key-file")
    if url and data_dir:
        raise Refusal(
            "bad_setting", "give --url (TWOSETTLE_URL) or --data-dir (TWOSETTLE_DATA_DIR), not both"
        )
    if url:
        with over_http(url, token) as remote:
            yield remote
        return
    _load_quickly("twosettle.operations.local")
    from twosettle.operations.local import in_process, keep_portfolios_open
    from twosettle.processors.wiring import open_platform
    from twosettle.settings import load_settings

    settings = load_settings(data_dir=data_dir)
    with working(OPENING):
        platform = open_platform(settings, create=create)
    with closing(platform), in_process(platform, token) as remote:
        if not settings.broker.bootstrap:
            with working("Opening the periods that have come due"):
                keep_portfolios_open(platform)
        yield remote


def connected(command: Callable[..., None], *, create: bool = False) -> Callable[..., None]:
    """Put this under `@app.command()`, on a function with a parameter `remote: Remote`."""
    parameters = inspect.signature(command, eval_str=True).parameters
    only_by_name = inspect.Parameter.KEYWORD_ONLY
    own = [each.replace(kind=only_by_name) for name, each in parameters.items() if name != "remote"]
    added = [
        inspect.Parameter(name, only_by_name, default=None, annotation=kind) for name, kind in _FLAGS.items()
    ]

    @wraps(command)
    def run(**arguments: Any) -> None:
        way = {name: arguments.pop(name) for name in _FLAGS}
        participant = way.pop("on_behalf_of")
        with connect(**way, create=create) as remote:
            remote.during_request = partial(working, "Waiting for the market")
            command(remote=remote.on_behalf_of(participant), **arguments)

    run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + added}
    return run


def creating(command: Callable[..., None]) -> Callable[..., None]:
    """Connects as `connected` does, for a command that may be the first to use a folder."""
    return connected(command, create=True)


def json_argument(text: str, flag: str) -> Any:
    """JSON written out, or @FILE."""
    try:
        return read_json(
            Path(text[1:]).read_bytes() if text.startswith("@") else text.encode(errors="replace")
        )
    except Refusal as refusal:
        raise refusal.under(flag) from None
