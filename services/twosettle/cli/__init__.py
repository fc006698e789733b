"""The `twosettle` command. Each module below has a Typer `app`, imported only when it is called for."""

import os
import sys
from importlib import import_module

import typer

from twosettle.errors import Refusal

_MODULES = {
    "demo": "demo",
    "clear": "clear",
    "mechanisms": "clear",
    "meter": "meter",
}


def _about() -> None:
    """A two-settlement market for wind, solar and other power that nobody can promise."""


def build_app(command: str = "") -> typer.Typer:
    app = typer.Typer(callback=_about, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    modules = [_MODULES[command]] if command in _MODULES else dict.fromkeys(_MODULES.values())
    for module in modules:
        app.add_typer(import_module(f"{__name__}.{module}").app)
    return app


def main() -> None:
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else "")()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (Refusal, OSError) as error:
        sys.exit(f"twosettle: {error}")
