"""A sender's key, as the client holds it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from twosettle.core.ed25519 import PrivateKey, public_half, read_private_key, read_public_key
from twosettle.core.jsontext import read_json
from twosettle.core.signing import signed_headers
from twosettle.errors import Refusal


@dataclass(frozen=True)
class Key:
    """A sender's credentials. The `secret` or the `private_key` signs messages; the `token` is for HTTP."""

    holder: str
    secret: str = field(repr=False)
    token: str | None = field(default=None, repr=False)
    private_key: PrivateKey | None = field(default=None, repr=False)

    @classmethod
    def from_file(cls, path: str | Path, private_key: str | Path | None = None) -> Self:
        """Reads what `twosettle key issue` prints and, for an Ed25519 key, its private half in PEM."""
        try:
            data = read_json(Path(path).read_bytes())
        except Refusal as refusal:
            raise Refusal("bad_key", f"{path} is not a key: {refusal}") from None
        found = data if isinstance(data, dict) else {}
        for name in ("holder", "secret"):
            if not isinstance(found.get(name), str):
                raise Refusal("bad_key", f"{path} is not a key: it has no {name}")
        loaded = read_private_key(Path(private_key).read_bytes(), str(private_key)) if private_key else None
        public_key = found.get("public_key")
        if loaded and not (public_key and read_public_key(str(public_key), "") == public_half(loaded)):
            raise Refusal("bad_key", f"{private_key} is not the private half of {path}")
        token = found.get("token")
        return cls(found["holder"], found["secret"], token if isinstance(token, str) else None, loaded)

    def headers(self, value: bytes) -> dict[str, str]:
        """Returns the headers that sign a Kafka record with this value."""
        if self.private_key:
            return {"sender": self.holder, "signature": self.private_key.sign(value).hex()}
        if not self.secret:
            raise Refusal("bad_key", "this key has no secret: give Key.from_file its private half")
        return signed_headers(self.holder, self.secret, value)
