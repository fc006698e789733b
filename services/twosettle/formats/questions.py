"""What a file leaves open, as plain data that a terminal or a web form can ask.

A reader never guesses. It raises a `Refusal` whose `question` says what is open and which options settle it.
The caller asks, adds the answer to its options with `ReadOptions.answered`, and reads the file again.

>>> refusal = ask("missing_unit", "column 'value' has no unit", pick("unit", ["kW"]), "What is its unit?")
>>> refusal.reason
"column 'value' has no unit: give --unit kW"
>>> Question.parse(refusal.question).choices
[Choice(label='kW', options={'unit': 'kW'})]
"""

import hashlib
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal, printable
from twosettle.formats.faults import at_line

MAX_CHOICES = 40


class Choice(Model):
    label: str
    options: dict[str, Any] = Field(description="What this answer adds, as an upload's query parameters.")


class Question(Model):
    text: str = Field(description="What is open, and the question, for a person.")
    option: str = Field(description="The option that answers it. A choice may set another.")
    choices: list[Choice]
    takes_text: bool = Field(False, description="Any typed value of `option` is an answer too.")
    takes_several: bool = Field(False, description="Several choices may be picked together.")
    signature: str | None = Field(None, description="What a saved profile can know this header by.")


def choice(label: str, **options: Any) -> Choice:
    return Choice(label=printable(label), options=options)


def pick(option: str, values: Iterable[Any] | Mapping[Any, str]) -> list[Choice]:
    """Makes a choice of each value of one option. A mapping gives each value its label."""
    labels = values if isinstance(values, Mapping) else {value: str(value) for value in values}
    return [choice(label, **{option: value}) for value, label in labels.items()][:MAX_CHOICES]


def ask(
    code: str,
    cause: str,
    choices: Sequence[Choice],
    question: str = "Which is to be read?",
    line: int = 0,
    takes: Literal["one", "several", "text"] = "one",
) -> Refusal:
    """Makes a refusal whose reason names the flags of the choices. With no choice, it has no question."""
    if not choices:
        return at_line(line, code, cause)
    asked = Question(
        text=printable(f"{cause[0].upper()}{cause[1:]}. {question}"),
        option=next(iter(choices[0].options)),
        choices=list(choices),
        takes_text=takes == "text",
        takes_several=takes == "several",
    )
    field = f"line {line}" if line else ""
    return Refusal(code, f"{cause}: give {_advice(asked)}", field, asked.model_dump())


def ask_whether(code: str, cause: str, question: str, line: int = 0, **options: Any) -> Refusal:
    return ask(code, cause, [choice("Yes", **options)], question, line)


def ask_if_truncated(code: str, sign: str, line: int = 0) -> Refusal:
    cause = f"{sign}, so it may have been cut short"
    return ask_whether(code, cause, "Read what is whole of it?", line, allow_truncated=True)


@contextmanager
def known_by(headers: Iterable[str]) -> Iterator[None]:
    """Gives any question raised inside it the signature of these headers."""
    try:
        yield
    except Refusal as refusal:
        if refusal.question:
            text = ";".join(headers)
            digest = hashlib.sha256(text.encode()).hexdigest()[:12]
            refusal.question["signature"] = f"{printable(text[:100])} #{digest}"
        raise


def flags(options: Mapping[str, Any]) -> str:
    """Writes options as they are typed after a command."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            for each in value if isinstance(value, list) else [value]:
                words.append(f"--{flag} {shlex.quote(printable(str(each)))}")
    return " ".join(words)


def _advice(question: Question) -> str:
    by_option: dict[str, list[str]] = {}
    for each in question.choices:
        by_option.setdefault(next(iter(each.options)), []).append(flags(each.options))
    # Of many values, the first few and the last are named.
    ways = [way for same in by_option.values() for way in same[:3] + same[3:][-1:] if len(way) < 200]
    if question.takes_text or len(ways) < len(question.choices):
        ways.append(f"another --{question.option.replace('_', '-')}")
    return " or ".join(filter(None, [", ".join(ways[:-1]), ways[-1]]))
