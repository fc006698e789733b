"""The base of everything that the platform itself publishes."""

from typing import ClassVar, Literal

from pydantic import ConfigDict

from twosettle.core.model import Model


class Published(Model):
    # A consumer passes over fields that a newer producer added, so workers can be upgraded one by one.
    model_config = ConfigDict(extra="ignore")


class Event(Published):
    topic: ClassVar[str]

    def key(self) -> str | None:
        """Spreads the work over partitions. No result depends on it."""
        return None

    def target_partition(self) -> int | None:
        return None

    def as_json(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude_none=True)


class Part(Event):
    """A slice of an event too large for one record. `digest` is the SHA-256 of the joined `text`."""

    type: Literal["part"] = "part"
    digest: str
    index: int
    count: int
    text: str


class RegistryChanged(Event):
    """The trace of a change to the registry or the billing tables, from which `rewind` makes it again."""

    topic = "changes"
    type: Literal["registry_changed"] = "registry_changed"
    id: str
    encrypted: str

    def target_partition(self) -> int:
        return 0


class DeadLettered(Event):
    """A record that could not be read or had no valid signature, with its bytes."""

    topic = "dead-letters"
    type: Literal["dead_lettered"] = "dead_lettered"
    id: str
    processor: str
    source_topic: str
    partition: int
    offset: int
    code: str
    reason: str
    value_base64: str | None = None
    headers: dict[str, str]
