"""Reading live instructions: the current ones, and those of one auction."""

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id, LongId
from twosettle.events.telemetry import Instruction
from twosettle.operations.executor.definitions import query
from twosettle.operations.roles import MEMBERS, own_account
from twosettle.processors.dispatch.queries import current_instructions
from twosettle.registry.keys import Key
from twosettle.registry.participants import require_participant
from twosettle.runtime.transaction import Transaction
from twosettle.views.live import Told, find_told


class WhoseInstructions(Model):
    participant: Id | None = Field(None, description="For staff.")


class WhichInstructions(WhoseInstructions):
    auction: LongId
    after: int = Field(0, ge=0, le=2**62)
    limit: int = Field(1_000, ge=1, le=10_000)


def _whose(tx: Transaction, key: Key, wanted: WhoseInstructions) -> str | None:
    whose = own_account(key, wanted.participant)
    if wanted.participant:
        require_participant(tx, wanted.participant, "participant")
    return whose


@query(MEMBERS, "/instructions")
def list_instructions(tx: Transaction, key: Key, wanted: WhoseInstructions) -> list[Instruction]:
    """The caller's own current instruction in each period that is running. Staff get everyone's."""
    return list(current_instructions(tx, _whose(tx, key, wanted)))


@query(MEMBERS, "/auctions/{auction}/instructions")
def show_told(tx: Transaction, key: Key, wanted: WhichInstructions) -> Told:
    """All that a participant was told in one auction, beside what it was delivered."""
    if (whose := _whose(tx, key, wanted)) is None:
        raise Refusal("missing_field", "name the participant", "participant")
    return find_told(tx, wanted.auction, whose, wanted.after, wanted.limit)
