"""What a command says besides its result."""

import sys
from collections.abc import Mapping
from typing import Any

from twosettle.cli.output import say, show
from twosettle.errors import printable

WARNINGS_SHOWN = 20


def warn_of(answer: Mapping[str, Any]) -> None:
    """On standard error, so that a script reads the result as ever."""
    warnings = answer.get("warnings", [])
    for warning in warnings[:WARNINGS_SHOWN]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if more := len(warnings[WARNINGS_SHOWN:]):
        print(f"warning: and {more:,} more", file=sys.stderr)


def show_gate_warnings(waiting: Mapping[str, Any]) -> None:
    if waiting["warnings"]:
        say("\nTo be mended before the gate:")
        show(waiting["warnings"], False, "auction gate warning")
    if more := waiting["total_warnings"] - len(waiting["warnings"]):
        say(f"... and {more:,} with later gates")
    if waiting["set_aside"]:
        say("\nBids set aside in the last two days:")
        show(waiting["set_aside"], False, "auction participant code reason")
