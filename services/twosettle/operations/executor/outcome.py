"""The account that every operation gives of what it did, or in a preview of what it would do."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from pydantic import ConfigDict, Field
from pydantic_core import to_json

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.registry.actions import Difference

AnswerT = TypeVar("AnswerT")


class BalanceChange(Model):
    account: str
    currency: str
    before: str
    change: str
    after: str


class Effect(Model):
    """The part of an outcome with which every repair that moves money answers."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    dry_run: bool = Field(False, description="If true, nothing was done.")
    changed: bool = Field(False, description="If false, all that was asked for was so already.")
    changes: list[BalanceChange] = Field([], description="The ledger posts them in a moment.")
    auctions: list[str] = Field([], description="The auctions whose payments change.")


class Outcome(Effect):
    steps: list[str] = Field([], description="What it does, such as: open 24 auctions in wind.")
    differences: list[Difference] = Field([], description="Each detail that changes.")
    passed_over: list[str] = Field([], description="What was so already, or takes no effect.")
    warnings: list[str] = Field(default_factory=list)
    can_move_money: bool = Field(False, description="Whether `changes` was worked out, and so is the whole.")
    digest: str = Field("", description="Pass a dry run's as `expect`, to do exactly that or nothing.")
    repeated: bool = Field(False, description="This is the answer to an earlier copy of the request.")

    def with_digest(self, *grounds: object) -> "Outcome":
        """Adds the digest of all that a preview shows, and of the further `grounds` that it rests on.

        Balances are left out and only their changes count, since other postings move them all the time.
        """
        shown = (self.steps, self.differences, self.passed_over, self.warnings, self.auctions)
        moves = [(each.account, each.currency, each.change) for each in self.changes]
        digest = hashlib.sha256(to_json([shown, moves, grounds], bytes_mode="hex")).hexdigest()
        return self.model_copy(update={"digest": digest})

    def require(self, expected_digest: str | None) -> None:
        if expected_digest not in (None, self.digest):
            raise Refusal(
                "changed_since_check",
                "something has changed since this was checked, so nothing was done: check it again",
            )


class Result(NamedTuple, Generic[AnswerT]):
    answer: AnswerT
    outcome: Outcome


def differences_of(
    subject: str, before: Mapping[str, Any], after: Mapping[str, Any], inside: str = ""
) -> Iterator[Difference]:
    """Compares two JSON objects, and the objects directly inside them, such as terms and a calendar.

    >>> [each.field for each in differences_of("wind", {"terms": {"a": 1}}, {"terms": {"a": 2}, "fee": 3})]
    ['terms.a', 'fee']
    """
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if not inside and isinstance(old, dict | None) and isinstance(new, dict):
            yield from differences_of(subject, old or {}, new, f"{name}.")
        elif old != new and not (old is None and new in ([], {})):
            yield Difference(subject=subject, field=inside + name, before=old, after=new)
