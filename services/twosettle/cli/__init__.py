"""The `twosettle` command. `commands.toml` names each command's modules, imported only when it is called."""

import os
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from twosettle.cli.catalogue import COMMANDS, Root, group_has
from twosettle.core.tuning import tune_interpreter
from twosettle.errors import Refusal, printable


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"twosettle {version('twosettle')}")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """A two-settlement market for wind, solar and other power that nobody can promise."""


def _root() -> typer.Typer:
    epilog = "Start with: twosettle demo. Each command's --help has an example."
    return typer.Typer(
        cls=Root, callback=_about, epilog=epilog, no_args_is_help=True, pretty_exceptions_enable=False
    )


def build_app(command: str = "", inner: str = "") -> typer.Typer:
    """Builds the program with every command, unless one is named. `inner` names one in that group."""
    app, entries = _root(), [COMMANDS[command]] if command in COMMANDS else COMMANDS.values()
    for name in dict.fromkeys(name for entry in entries for name in entry.modules):
        if commands := getattr(import_module(f"{__name__}.{name}"), "app", None):
            app.add_typer(commands)
        if inner and group_has(command, inner):
            break
    return app


def _app_for(words: Iterable[str]) -> typer.Typer:
    """Until a command is named, the list of their names will do."""
    first, second, *_ = *(word for word in words if not word.startswith("-")), "", ""
    if first in COMMANDS or (first and "_TWOSETTLE_COMPLETE" not in os.environ):
        return build_app(first, second)
    app = _root()
    for name, entry in COMMANDS.items():
        app.command(name, help=entry.about)(lambda: None)
    return app


def main() -> None:
    tune_interpreter()
    try:
        # A shell that asks for completions passes the line so far in one of these.
        typed = os.environ.get("COMP_WORDS") or os.environ.get("_TYPER_COMPLETE_ARGS")
        app = _app_for(typed.split()[1:] if typed and "_TWOSETTLE_COMPLETE" in os.environ else sys.argv[1:])
        app()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (Refusal, OSError) as error:
        sys.exit(f"twosettle: {printable(str(error))}")
    except Exception as error:
        from twosettle.runtime.faults import Halted, Unavailable, describe_outage, driver_error

        if not isinstance(error, Unavailable | Halted) and driver_error(error) is None:
            raise
        part = "broker" if type(error) is Unavailable else "store"
        sys.exit(f"twosettle: the {part} cannot be used: {describe_outage(error)}")
