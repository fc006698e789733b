import json
import os
from pathlib import Path

import jsonschema
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import CHECKS, load_all_checks

from tests.processors.dispatch.support import measure, sell
from tests.support.cases import ONE_CASE_A_MECHANISM, load, play_case
from tests.support.market import FORECAST, HOUR, NOON, block, embedded_desk
from twosettle.events.topics import TOPICS
from twosettle.runtime.journal.traces import as_event
from twosettle.runtime.processor import Outgoing
from twosettle.web.app import create_app

SCHEMAS = Path(__file__).parents[3] / "schemas"


def schema(name):
    return json.loads((SCHEMAS / f"{name}.json").read_text())


def test_every_record_of_a_real_run_fits_the_published_schemas(desk, clock, monkeypatch):
    seen, stage = [], desk.platform.transport.stage
    monkeypatch.setattr(
        desk.platform.transport, "stage", lambda tx, records: (seen.extend(records), stage(tx, records))
    )
    # Only on Kafka does a change leave a trace.
    desk.platform.store.on_change = lambda tx, trace: seen.append(
        Outgoing("changes", as_event(trace, "secret").as_json(), {})
    )
    play_case(desk, "random-power-vcg-1")
    desk.join("mast", meter=True)
    desk.join("mill")
    desk.market("live", terms={"generator": "mast", "lot_mwh": 1, "forecast": FORECAST})
    sell(desk, NOON + HOUR, {"mill": block(90)}, "live")
    measure(desk, clock, 60, 1, "mast")
    desk.platform.transport.publish(Outgoing("bids", None, {}))
    asyncapi = schema("asyncapi")
    assert {record.topic for record in seen} == set(TOPICS)
    for record in (record for record in seen if record.value):
        value = json.loads(record.value)
        jsonschema.validate(value, schema(f"topics/{record.topic}"))
        names = asyncapi["channels"][record.topic]["messages"]
        jsonschema.validate(
            value, {"anyOf": [asyncapi["components"]["messages"][n]["payload"] for n in names]}
        )


@pytest.mark.parametrize("name", ONE_CASE_A_MECHANISM)
def test_a_case_fits_its_mechanisms_schemas(name):
    case, _ = load(name, "")
    mechanism = case["auction"].pop("mechanism")
    jsonschema.validate(case["auction"], schema(f"terms/{mechanism}"))
    bids = jsonschema.Draft202012Validator(schema(f"bids/{mechanism}"))
    assert [bids.is_valid(each) for each in (case["bids"][0], case["bids"][0] | {"surprise": 1})] == [
        True,
        False,
    ]


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    with embedded_desk(tmp_path_factory.mktemp("fuzzed")) as desk:
        desk.wind_market()
        desk.cleared_example()
        desk.read(1)
        operator = desk.remote.post("/keys", {"holder": "boss", "role": "operator"})
        api = schemathesis.openapi.from_asgi("/openapi.json", create_app(desk.platform))
        yield api, {"operator": operator["token"], "participant": desk.keys["a"]["token"]}


ROUTES = [(method, path) for path, methods in schema("openapi")["paths"].items() for method in methods]
RULES = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
]


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_generated_requests_get_only_documented_answers(fuzzed, method, path):
    api, tokens = fuzzed
    load_all_checks()
    headers = {"Authorization": f"Bearer {tokens['participant' if path == '/v1/bids' else 'operator']}"}
    examples = 200 if os.environ.get("TWOSETTLE_SOAK") else 12
    quick = {
        "deadline": None,
        "database": None,
        "phases": [Phase.generate],
        "suppress_health_check": list(HealthCheck),
    }

    @settings(max_examples=examples, derandomize=True, **quick)
    @given(st.one_of([api[path][method].as_strategy(mode) for mode in schemathesis.GenerationMode]))
    def check(case):
        if "/receipts/" in path:
            case.query = {}
        if path == "/v1/events":
            case.query = {"wait_seconds": 0}
        case.call_and_validate(headers=headers, checks=CHECKS.get_by_names(RULES))

    check()


@pytest.mark.parametrize("topic", TOPICS)
def test_a_consumer_passes_over_added_fields_at_any_depth_of_an_event(topic):
    for event in TOPICS[topic].events:
        assert '"additionalProperties": false' not in json.dumps(event.model_json_schema())
