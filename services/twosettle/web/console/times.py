"""A time as a browser's date box sends it, with no offset. The pages say that these are in UTC."""

import re
from typing import Annotated

from pydantic import BeforeValidator

from twosettle.events.fields import Instant

_NO_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?")


def _in_utc(text: object) -> object:
    return f"{text}Z" if isinstance(text, str) and _NO_OFFSET.fullmatch(text) else text


TypedInstant = Annotated[Instant, BeforeValidator(_in_utc)]
