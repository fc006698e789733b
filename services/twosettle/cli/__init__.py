"""The `twosettle` command. Each module below has a Typer `app`, imported only when it is called for."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from twosettle.errors import Refusal, printable

# The modules that each command needs. One that no row names is imported for every command.
_MODULES = {
    "demo": ("demo",),
    "clear": ("clear",),
    "mechanisms": ("clear",),
    "serve": ("serve",),
    "init": ("serve",),
    "worker": ("worker",),
    "participant": ("registry",),
    "market": ("registry",),
    "key": ("keys",),
    "auction": ("auctions",),
    "bid": ("bids",),
    "forecast": ("bids",),
    "meter": ("meter", "metering", "feeding"),
    "price": ("feeding",),
    "call": ("feeding",),
    "waiting": ("metering",),
    "explain": ("explain",),
    "statement": ("statements",),
    "ledger": ("ledger", "audit", "export"),
    "dead-letter": ("operations",),
    "actions": ("operations",),
    "audit": ("audit",),
    "schemas": ("schemas",),
    "replay": ("replay",),
    "backtest": ("backtest",),
    "backup": ("backup",),
    "rewind": ("backup",),
}
_SHARED = {"connection", "output", "pushing", "reading_options"}


def _about() -> None:
    """A two-settlement market for wind, solar and other power that nobody can promise."""


def build_app(command: str = "") -> typer.Typer:
    app = typer.Typer(
        callback=_about, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    rows = [_MODULES[command]] if command in _MODULES else _MODULES.values()
    listed = {name for row in _MODULES.values() for name in row} | _SHARED
    unlisted = [module.name for module in iter_modules(__path__) if module.name not in listed]
    for name in dict.fromkeys(name for row in (*rows, unlisted) for name in row):
        if commands := getattr(import_module(f"{__name__}.{name}"), "app", None):
            app.add_typer(commands)
    return app


def main() -> None:
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else "")()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (Refusal, OSError) as error:
        sys.exit(f"twosettle: {printable(str(error))}")
    except Exception as error:
        from twosettle.runtime.faults import Unavailable, driver_error

        if (cause := error if isinstance(error, Unavailable) else driver_error(error)) is None:
            raise
        part = "broker" if isinstance(error, Unavailable) else "store"
        sys.exit(f"twosettle: the {part} cannot be used: {str(cause).strip()}")
