"""Asks a person at a terminal what a file leaves open, and offers to save the answers as a profile."""

import re
import sys
from collections.abc import Callable
from typing import Any

import typer

from twosettle.errors import Refusal, printable
from twosettle.formats.account import attempt
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles import library
from twosettle.formats.questions import Question, flags

Answer = dict[str, Any]


def _say(text: str = "") -> None:
    """Writes to standard error, so that a question never mixes with a result."""
    print(printable(text), file=sys.stderr)


def _typed(prompt: str) -> str:
    print(prompt, end=" ", file=sys.stderr, flush=True)
    if not (line := sys.stdin.readline()):
        raise typer.Abort
    return line.strip()


def _answers_to(question: Question) -> list[Answer]:
    _say(question.text)
    # Where numbers are answers in themselves, the choices go by letter.
    are_lettered = question.takes_text and question.option == "interval_minutes"
    by_name = {
        "abcdefgh"[place] if are_lettered else str(place + 1): each
        for place, each in enumerate(question.choices)
    }
    for name, each in by_name.items():
        _say(f"  {name}. {each.label}")
    by_name = {each.label.casefold(): each for each in question.choices} | by_name
    prompt = "Choose one or several" if question.takes_several else "Choose one"
    while True:
        text = _typed(f"{prompt}{', or type another' if question.takes_text else ''}:")
        names = (
            re.split(r"[ ,]+", text) if question.takes_several and text.casefold() not in by_name else [text]
        )
        if all(name.casefold() in by_name for name in names):
            return [by_name[name.casefold()].options for name in names]
        if question.takes_text and text:
            try:
                ReadOptions().answered({question.option: text})
                return [{question.option: text}]
            except Refusal as refusal:
                _say(refusal.reason)


def asking(run: Callable[[list[Answer]], None]) -> tuple[list[Answer], str | None]:
    """Calls `run` with the answers so far, until it raises no question. Away from a terminal none is asked.

    Returns the answers, and the signature of the header that they are about.
    """
    answers: list[Answer] = []
    asked: list[Question] = []
    while True:
        try:
            with attempt():
                run(answers)
            return answers, next((each.signature for each in asked if each.signature), None)
        except Refusal as refusal:
            if not refusal.question or not (sys.stdin.isatty() and sys.stderr.isatty()):
                raise
            # A command that reads two files gives the answers only to one.
            if (question := Question.parse(refusal.question)) in asked[-1:] and question in asked[:-1]:
                raise
            _say(refusal.field)
            asked.append(question)
            answers += _answers_to(question)


def offer_to_save(options: ReadOptions, signature: str | None) -> None:
    _say()
    _say(f"These options read it: {flags(options.given())}")
    if not signature:
        return
    options = library.with_saved(options).lasting()
    if known := library.answers_for(signature):
        options = options.over(known[1])
    while options.given() and (
        name := _typed("To use them for every file with this header, name a profile, or press Enter:")
    ):
        try:
            if name in library.saved() and name != (known and known[0]):
                raise Refusal("conflict", f"you have a profile {name} already")
            _say(f"Saved in {library.save(name, options, 'Answers about one header', signature)}")
            return
        except Refusal as refusal:
            _say(refusal.reason)
