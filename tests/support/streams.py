"""Server-sent events, and an API on a socket to read them from."""

import json
from typing import NamedTuple


class Heard(NamedTuple):
    id: int
    kind: str
    data: dict


def events_in(lines):
    fields = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            fields[name] = value
        elif "data" in fields:
            yield Heard(int(fields["id"]), fields.pop("event"), json.loads(fields.pop("data")))
