from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from twosettle.core.jsontext import read_json
from twosettle.errors import Refusal


@dataclass(frozen=True)
class Key:
    """The `secret` signs messages. The `token` is needed only to fetch receipts by HTTP."""

    holder: str
    secret: str = field(repr=False)
    token: str | None = field(default=None, repr=False)

    @classmethod
    def from_file(cls, path: str | Path) -> Self:
        """The JSON that `twosettle key issue` prints."""
        try:
            data = read_json(Path(path).read_bytes())
        except Refusal as refusal:
            raise Refusal("bad_key", f"{path} is not a key: {refusal}") from None
        found = data if isinstance(data, dict) else {}
        for name in ("holder", "secret"):
            if not isinstance(found.get(name), str):
                raise Refusal("bad_key", f"{path} is not a key: it has no {name}")
        token = found.get("token")
        return cls(found["holder"], found["secret"], token if isinstance(token, str) else None)
