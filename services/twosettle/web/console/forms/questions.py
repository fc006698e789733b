"""Asks in a form what a file leaves open, and turns the answer into the form's own options."""

import json
from collections.abc import Sequence
from dataclasses import replace

from twosettle.core.jsontext import read_json
from twosettle.errors import Refusal
from twosettle.formats.questions import Question
from twosettle.web.console.forms.boxes import boxes_of
from twosettle.web.console.forms.posting import Fields
from twosettle.web.console.forms.reading import read_fields
from twosettle.web.console.forms.shapes import Shape

ANSWER = "answer"
SAVE_AS = "save_as_profile"
HEADER = "asked-about"
"""The hidden field that carries the signature of the header about which a question was asked."""


def question_boxes(shape: Shape, refusal: Refusal) -> Sequence[Shape]:
    """Gives the choices, and the option's own box where any text will do."""
    if refusal.question is None:
        return []
    question = Question.parse(refusal.question)
    choices = tuple((json.dumps(each.options), each.label) for each in question.choices)
    kind = "several" if question.takes_several else "choice"
    boxes = [Shape(kind, ANSWER, title="Your answer", choices=choices)]  # type: ignore[arg-type]
    if question.takes_text:
        boxes += [replace(part, folded=False) for part in shape.parts if part.name == question.option]
    if question.signature:
        boxes += [replace(part, folded=False) for part in shape.parts if part.name == SAVE_AS]
    return boxes


def with_answers(shape: Shape, fields: Fields | None) -> Fields | None:
    """Writes each picked choice into the boxes of the options that it sets."""
    picked = [text for name, text in (fields or {}).items() if name.partition(".")[0] == ANSWER and text]
    if not fields or not picked:
        return fields
    options = shape.without("file")
    data = read_fields(options, fields)
    for text in picked:
        answer = read_json(str(text).encode(errors="replace"))
        for name, value in answer.items() if isinstance(answer, dict) else ():
            is_added_to = isinstance(value, list) and isinstance(data.get(name), list)
            data[name] = data[name] + value if is_added_to else value
    return {**fields, **dict(boxes_of(options, data).fields())}
