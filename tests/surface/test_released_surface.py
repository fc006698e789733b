"""A program written against the last release keeps working. `released.json` changes only at a release."""

import json
import math
from pathlib import Path

import pytest

from tests.surface.describe import describe
from tests.surface.schema_facts import LOWER_BOUNDS, UPPER_BOUNDS

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def narrowings(old, new):
    yield from (
        f"{bound} rose" for bound in LOWER_BOUNDS if new.get(bound, -math.inf) > old.get(bound, -math.inf)
    )
    yield from (
        f"{bound} fell" for bound in UPPER_BOUNDS if new.get(bound, math.inf) < old.get(bound, math.inf)
    )
    if new.get("required") and not old.get("required"):
        yield "is now required"
    if old.get("always") and not new.get("always"):
        yield "may now be absent"
    if new.get("pattern") not in (None, old.get("pattern")) or new.get("is") != old.get("is"):
        yield "has another form"
    if "enum" in new and not ("enum" in old and set(old["enum"]) <= set(new["enum"])):
        yield "has fewer values"
    if lost := set(old.get("can", ())) - set(new.get("can", ())):
        yield f"can no longer: {', '.join(sorted(lost))}"
    if "within" in old and old["within"] != ["any"] and set(new["within"]) - set(old["within"]):
        yield "may now have another type"


def breaks(released, now):
    found = [f"{name}: is gone" for name in released if name not in now]
    for name, facts in now.items():
        if name in released:
            found += [f"{name}: {fault}" for fault in narrowings(released[name], facts)]
        elif facts.get("required") and name.rpartition(" > ")[0] in released:
            found.append(f"{name}: is new and required")
    return found


def test_nothing_that_was_released_has_gone_or_narrowed():
    assert breaks(RELEASED, describe()) == []


@pytest.mark.parametrize(
    ("name", "facts", "fault"),
    [
        ("code credit_limit", None, "is gone"),
        ("command clear > --json", {"is": "value"}, "has another form"),
        ("command clear > --mode", {"required": True}, "is new and required"),
        ("metric twosettle_records", {"is": ["Counter"]}, "has another form"),
        ("route POST /v1/markets > body > terms", {"required": True}, "is now required"),
        ("route POST /v1/keys > body > role:string", {"enum": ["operator"]}, "has fewer values"),
        ("schema topics/receipts(receipt) > sender", {"within": ["string"]}, "may now be absent"),
        ("setting TWOSETTLE_KAFKA_PARTITIONS:integer", {"minimum": 2}, "minimum rose"),
        ("python twosettle.client.Client > kafka", {}, "can no longer: be argument 1"),
    ],
)
def test_the_guard_notices_a_break(name, facts, fault):
    now = {key: value for key, value in (RELEASED | {name: facts}).items() if value is not None}
    assert breaks(RELEASED, now) == [f"{name}: {fault}"]
