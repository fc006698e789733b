"""Rewrites a reason or a warning for someone at a form, who has no command line."""

import re

from markupsafe import Markup, escape

from twosettle.web.console.outlines import label_of

_PAGE_FOR_COMMAND = {
    "auction amend": ("Amend an auction", "/tasks/amend-auction"),
    "auction cancel": ("Cancel an auction", "/tasks/cancel-auction"),
    "auction close": ("Close gates", "/tasks/close-gates"),
    "auction hide": ("Set hidden terms", "/tasks/hide-terms"),
    "auction open": ("Open days", "/tasks/open-days"),
    "auction rerun": ("Rerun an auction", "/tasks/rerun-auction"),
    "ledger attach": ("Attach cash to a statement", "/tasks/attach-cash"),
    "market resume": ("Pause, retire or resume", "/tasks/set-market-state"),
    "market set": ("Change a market", "/tasks/change-market"),
    "meter history": ("Meters", "/meters"),
    "meter reassign": ("Correct a meter’s owner", "/tasks/reassign-meter"),
    "meter set": ("Change a meter", "/tasks/change-meter"),
    "participant set": ("Change a participant", "/tasks/change-participant"),
    "statement cancel": ("Cancel a statement", "/tasks/cancel-statement"),
    "statement customer": ("Set billing details", "/tasks/change-customer"),
    "statement issuer": ("Set the issuer’s details", "/tasks/change-issuer"),
    "waiting": ("Waiting", "/waiting"),
}
_COMMAND = re.compile(r"`(?:twosettle )?([a-z]+(?: [a-z]+)?)[^`]*`")
_FLAG = re.compile(r"(?<![^\s(`])--([a-z]+(?:-[a-z]+)*)\b")


def field_of(flag: str) -> str:
    """Gives the form's name for a command's flag. Any other field's name stays as it is."""
    return flag[2:].replace("-", "_") if flag.startswith("--") else flag


def _page_link(command: re.Match[str]) -> str:
    if command[1] not in _PAGE_FOR_COMMAND:
        return command[0]
    label, path = _PAGE_FOR_COMMAND[command[1]]
    return f'<a href="{path}">{label}</a>'


def sentence(text: str) -> Markup:
    """Makes a whole sentence of it, with a box's label for a flag and a link for a command.

    >>> sentence("say which with --time-column, or use `twosettle meter set`")
    Markup('Say which with “Time column”, or use <a href="/tasks/change-meter">Change a meter</a>.')
    """
    whole = text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
    html = _COMMAND.sub(_page_link, str(escape(whole)))
    html = _FLAG.sub(lambda flag: f"“{label_of(field_of(flag[0]))}”", html)
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", html))
