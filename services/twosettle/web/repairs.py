"""A dry run is the repair itself, rolled back, so it is refused whenever the repair would be."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

from fastapi import Query

from twosettle.events.event import Event
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.runtime.transaction import Transaction

DryRun = Annotated[bool, Query(description="Only show whose balance would change.")]


class _RollBack(Exception):
    pass


@contextmanager
def repairing(
    platform: Platform, key: Key, action: str, detail: object, dry_run: bool
) -> Iterator[tuple[Transaction, list[Event]]]:
    with suppress(_RollBack), platform.operate(key.holder, action, detail) as (tx, events):
        yield tx, events
        if dry_run:
            raise _RollBack
