"""Any model becomes a form, whose boxes give the same data back."""

import pytest
from pydantic import Field

from tests.support.cases import ONE_CASE_A_MECHANISM, load
from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.mechanisms.forecast import Forecast
from twosettle.web.console.forms import attached
from twosettle.web.console.forms.attached import Attached
from twosettle.web.console.forms.boxes import boxes_of
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import shape_of


class Part(Model):
    mwh: float = Field(gt=0)
    by_period: dict[int, float] | None = None


class Odd(Model):
    parts: list[Part] = Field([])
    forecast: Forecast | None = None
    names: list[str] = Field([])
    limit: float | list[float] | None = None
    inner: "Odd | None" = None
    on: bool = False
    off: bool = True


def round_trip(model, data):
    shape = shape_of(model)
    return read_fields(shape, dict(boxes_of(shape, data).fields()))


def errors(box):
    return ({box.name: box.error} if box.error else {}) | {
        name: text for child in box.children for name, text in errors(child).items()
    }


@pytest.mark.parametrize("name", ONE_CASE_A_MECHANISM)
def test_every_mechanisms_terms_and_bids_come_back_as_they_went_in(name):
    case, _ = load(name, "")
    terms = {key: value for key, value in case["auction"].items() if key != "id"}
    mechanism = mechanisms.find(terms.pop("mechanism"))
    for model, data in [
        (mechanism.terms_model, terms),
        *((mechanism.bid_model, bid) for bid in case["bids"]),
    ]:
        assert model.parse(round_trip(model, data)) == model.parse(data)


def test_mappings_flags_odd_unions_and_a_model_inside_itself_come_back_too():
    data = {"parts": [{"mwh": 1e-7, "by_period": {"7": 10, "8": -0.5}}], "names": ["a b", "1"]}
    data |= {"limit": [1, 2.5], "on": True, "off": False, "inner": {"limit": 3, "inner": {"on": True}}}
    assert round_trip(Odd, data) == data


@pytest.mark.parametrize(
    ("fields", "box", "words", "kept"),
    [
        ({"parts.0.mwh": "", "parts.1.mwh": "1", "parts.2.mwh": "-2"}, "parts.1.mwh", "greater than 0", "-2"),
        ({"parts.0.mwh": "1,500"}, "parts.0.mwh", "such as 1250.5", "1,500"),
        ({"parts.0.mwh": "1", "parts.0.by_period": "7=1 7=2"}, "parts.0.by_period", "dictionary", "7=1 7=2"),
        (
            {"forecast.kind": "samples", "forecast.samples.mwh": "1 2,5"},
            "forecast.samples.mwh",
            "value 2",
            "1 2,5",
        ),
        ({"forecast.kind": "beta", "forecast.beta.a": "2"}, "forecast.beta.b", "required", None),
        ({"limit": "[1, "}, "limit", "such as 1250.5", "[1,"),
    ],
)
def test_a_refusal_stands_beside_its_box_which_keeps_what_was_typed(fields, box, words, kept):
    data = read_fields(shape_of(Odd), fields)
    with pytest.raises(Refusal) as caught:
        Odd.parse(data)
    root = boxes_of(shape_of(Odd), data, caught.value)
    assert list(errors(root)) == [box] and words in errors(root)[box]
    assert dict(root.fields()).get(box) == kept


@pytest.mark.parametrize("text", ["7=10 8 = 1.5", "7=10, 8=1.5", '{"7": 10, "8": 1.5}'])
def test_a_mapping_is_typed_as_pairs_or_as_json(text):
    assert read_fields(shape_of(Part), {"by_period": text}) == {"by_period": {"7": 10, "8": 1.5}}


def test_a_decimal_that_no_float_holds_is_not_rounded():
    assert read_fields(shape_of(Part), {"mwh": "900719925474.099301"}) == {"mwh": "900719925474.099301"}


def test_a_carried_file_comes_back_whole_or_is_refused(monkeypatch):
    file = Attached("a b.csv", bytes(range(256)) * 8)
    assert Attached.unpacked(file.packed()) == file
    monkeypatch.setattr(attached, "MAX_UPLOAD_BYTES", 1_000)
    for text in (file.packed(), Attached("a", b"small").packed()[:12], "é x"):
        with pytest.raises(Refusal, match="choose it again"):
            Attached.unpacked(text)
