"""How a file was understood, in plain words. Readers add to it as they would to a log.

>>> with listening() as account:
...     note("unit", "kWh, as the header says")
>>> account.findings
[Finding(topic='unit', text='kWh, as the header says')]
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from twosettle.core.model import Model
from twosettle.errors import Refusal

# An archive of many files would otherwise say nearly the same of each.
_MOST_OF_A_TOPIC = 6
_MOST_WARNINGS = 20


class Finding(Model):
    topic: str
    text: str


@dataclass
class Account:
    findings: list[Finding] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """What gave no value, or was read as the user asked though the file says otherwise."""


_listener: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def listening() -> Iterator[Account]:
    """Collects what readers say inside it. Blocks inside one another share one account."""
    account = _listener.get() or Account()
    token = _listener.set(account)
    try:
        yield account
    finally:
        _listener.reset(token)


@contextmanager
def attempt() -> Iterator[None]:
    """Takes back what was said inside it if that is refused, so that the next read starts afresh."""
    account = _listener.get() or Account()
    findings, warnings = len(account.findings), len(account.warnings)
    try:
        yield
    except Refusal:
        del account.findings[findings:], account.warnings[warnings:]
        raise


def note(topic: str, text: str) -> None:
    if account := _listener.get():
        said = [each.text for each in account.findings if each.topic == topic]
        if text not in said and len(said) < _MOST_OF_A_TOPIC:
            account.findings.append(Finding(topic=topic, text=text))


def warn(text: str) -> None:
    account = _listener.get()
    if account and text not in account.warnings and len(account.warnings) < _MOST_WARNINGS:
        account.warnings.append(text)
