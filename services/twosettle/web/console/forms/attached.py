"""A file that came with a form. It travels on in the next page, so that any server can take the next step."""

import base64
import zlib
from typing import Any, NamedTuple

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.errors import Refusal, printable

KEPT = ".kept"
LONGEST_NAME = 200


class Attached(NamedTuple):
    name: str
    content: bytes

    def packed(self) -> str:
        return f"{base64.urlsafe_b64encode(zlib.compress(self.content, 1)).decode()} {self.name}"

    @classmethod
    def unpacked(cls, text: str) -> "Attached":
        packed, _, name = text.partition(" ")
        unpacker = zlib.decompressobj()
        try:
            content = unpacker.decompress(base64.urlsafe_b64decode(packed), MAX_UPLOAD_BYTES + 1)
        except (ValueError, zlib.error):
            content = None
        if content is None or not unpacker.eof or len(content) > MAX_UPLOAD_BYTES:
            raise Refusal("invalid_field", "the file did not arrive whole: choose it again", "file")
        return cls(name[-LONGEST_NAME:], content)


def with_file(data: dict[str, Any]) -> dict[str, Any]:
    """Puts a form's `file` in the two fields in which an upload's request has it."""
    options = dict(data)
    if (file := options.pop("file", None)) is None:
        raise Refusal("missing_field", "choose a file", "file")
    return options | {"filename": printable(file.name)[-LONGEST_NAME:] or "upload", "content": file.content}
