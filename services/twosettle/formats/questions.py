"""What a file leaves open, as plain data that a terminal or a web form can ask.

A reader never guesses. It raises a `Refusal` whose `question` says what is open and which options settle it.
The caller asks, adds the answer to its options with `ReadOptions.answered`, and reads the file again.

>>> refusal = ask("missing_unit", "column 'value' has no unit", "What is its unit?", pick("unit", ["kW"]))
>>> refusal.reason
"column 'value' has no unit: give --unit kW"
>>> Question.parse(refusal.question).choices
[Choice(label='kW', options={'unit': 'kW'})]
"""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.errors import Refusal, printable

MAX_CHOICES = 40
_VALUES_NAMED = 4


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
    question: str,
    choices: Sequence[Choice],
    line: int = 0,
    *,
    takes_text: bool = False,
    takes_several: bool = False,
) -> Refusal:
    """Makes the refusal that carries a question. Its reason names the flags of the same choices."""
    asked = Question(
        text=printable(f"{cause[0].upper()}{cause[1:]}. {question}"),
        option=next(iter(choices[0].options)),
        choices=list(choices),
        takes_text=takes_text,
        takes_several=takes_several,
    )
    reason = f"{cause}: give {_advice(asked)}"
    return Refusal(code, reason, f"line {line}" if line else "", asked.model_dump())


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
    ways = [way for same in by_option.values() for way in same[:_VALUES_NAMED] if len(way) < 200]
    if question.takes_text or len(ways) < len(question.choices):
        ways.append(f"another --{question.option.replace('_', '-')}")
    return " or ".join(filter(None, [", ".join(ways[:-1]), ways[-1]]))
