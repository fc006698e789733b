"""What the operations on participants, meters and markets share."""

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


def refuse_dropped_details(work: Work, kind: str, order: Registering) -> None:
    """Refuses to register an id again if a detail would go, or go back to its default, for being left out."""
    given = order.model_dump(exclude_unset=True, exclude_none=True)
    stated = {*given, *(f"calendar.{name}" for name in given.get("calendar", {}))}
    stated |= {f"terms.{name}" for name, value in given.get("terms", {}).items() if value is not None}
    # Naming a forecaster is what ends an older market's `seller_forecasts`.
    changed = (each for each in work.differences if each.field != "seller_forecasts")
    if dropped := [each.field for each in changed if each.before is not None and each.field not in stated]:
        advice = f"give that again, or change the {kind} with `twosettle {kind} set`"
        reason = f"this {kind} is registered already, and would lose its {', '.join(dropped)}: {advice}"
        raise Refusal("conflict", printable(reason), "id")
