"""What the operations on participants, meters and markets share."""

import json
from typing import Annotated

from pydantic import Field

from twosettle.billing.orders import Reason
from twosettle.core.model import Model
from twosettle.errors import Refusal, printable
from twosettle.operations.executor.work import Work

Warnings = Annotated[list[str], Field(default_factory=list, exclude_if=lambda warnings: not warnings)]


class Why(Model):
    reason: Reason


class PerhapsWhy(Model):
    reason: Reason | None = None


class Registering(Model):
    only_new: bool = Field(False, exclude=True, description="Refuse an id that is registered already.")
    warnings: list[str] = Field(
        [],
        exclude=True,
        description="Passed over, so that an answer can be sent back as it is.",
        json_schema_extra={"readOnly": True},
    )

    def check_is_new(self, known: Model | None, kind: str) -> None:
        if known and self.only_new:
            raise Refusal("conflict", f"there is such a {kind} already: change it instead", "id")


def note_change(work: Work, kind: str, subject: str, before: Model | None, after: Model) -> None:
    """Says in the outcome whether this participant, meter or market is new, changed or as it was."""
    if not work.compare(subject, before, after):
        work.passed_over.append(f"the {kind} {subject} is so already")
    else:
        work.steps.append(f"{'change' if before else 'register'} the {kind} {subject}")


def warn_of_dropped_details(work: Work, kind: str) -> None:
    """Registering an id again replaces all its details, which is easily done by mistake."""
    for each in work.differences:
        if each.after is None:
            was = json.dumps(each.before)[:300]
            advice = f"`twosettle {kind} set` changes only what is given"
            work.warnings.append(printable(f"this drops {each.field}, which was {was}: {advice}"))
