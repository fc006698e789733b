"""What feeds send on `telemetry`, and the instructions that dispatch makes of it."""

from typing import Literal

from pydantic import Field, StrictBool

from twosettle.core.model import Model, Name
from twosettle.events.event import Event
from twosettle.events.fields import Instant, LongId, Measured


class SubmitSample(Model):
    """A meter's power at an instant. It holds until the next sample, and moves no money."""

    meter: Name
    at: Instant
    mw: Measured = Field(description="In the meter's direction, as its readings are.")
    mean: StrictBool = Field(
        False,
        description="Whether `mw` is the mean since the meter's last sample, and counts for that time.",
    )


class TelemetryMessage(Model):
    """Samples from one sender, each meter's in order of time. Each is accepted or refused on its own."""

    id: LongId = Field(description="Chosen by the sender. The same id and body get the first receipt again.")
    samples: list[SubmitSample] = Field(default_factory=list)


class Instruction(Event):
    """The power that one participant should take or make for one auction, until its next instruction."""

    topic = "instructions"
    type: Literal["instruction"] = "instruction"
    auction: str
    market: str
    participant: str
    side: Literal["buy", "sell"] = Field(description="A buyer takes `mw`, and a supplier of backup makes it.")
    mw: float
    at: Instant = Field(description="From when it counts.")
    until: Instant = Field(description="The end of the period.")
    stale: bool = Field(description="Whether the forecast stands in for a plant that has sent no sample.")
    sequence: int = Field(description="Of a participant's instructions for one auction, the highest stands.")

    def key(self) -> str:
        return self.participant
