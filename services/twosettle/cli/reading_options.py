"""Gives a Typer command a flag for each field of `ReadOptions`, and says how a file was read."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce, wraps
from typing import Annotated, Any, get_args, get_origin

import typer

from twosettle.cli.asking import Answer, asking, offer_to_save
from twosettle.errors import Refusal, printable
from twosettle.formats.account import Finding, listening
from twosettle.formats.options import ReadOptions

_METAVARS = {
    "timezone": "ZONE",
    "unit": "UNIT",
    "where": "COLUMN=VALUE",
    **dict.fromkeys(("interval_minutes", "section"), "N"),
    **dict.fromkeys(("actual_mark", "estimated_mark"), "MARK"),
    **dict.fromkeys(("profile", "meter", "encoding", "sheet", "member"), "NAME"),
    **dict.fromkeys(("column", "time_column", "meter_column", "ignore_column", "quality_column"), "HEADER"),
}


def tell(findings: Iterable[Finding], warnings: Iterable[str]) -> None:
    """Writes to standard error, so that it never mixes with a result."""
    lines = [f"{each.topic.capitalize()}: {each.text}" for each in findings]
    for line in lines + [f"Warning: {warning}" for warning in warnings]:
        print(printable(line), file=sys.stderr)


@contextmanager
def telling(only_warnings: bool = False) -> Iterator[None]:
    """Says how the files that are read inside it were understood."""
    with listening() as account:
        yield
    tell([] if only_warnings else account.findings, account.warnings)
    account.warnings.clear()


def _flag(name: str) -> str:
    return "--" + name.removeprefix("is_").replace("_", "-")


def _parameter(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    kind: Any = field.annotation
    if get_origin(kind) is list:
        kind = list[str] | None
    elif any(get_origin(each) is Annotated for each in get_args(kind)):
        kind = str | None
    flag = _flag(name) + (f"/--no-{_flag(name)[2:]}" if kind == bool | None else "")
    option = typer.Option(
        flag, help=field.description, metavar=_METAVARS.get(name), rich_help_panel="Reading the file"
    )
    default = False if kind is bool else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Put this under `@app.command()`, on a function with a parameter annotated `ReadOptions`.

    At a terminal the command is run again for each answer, so it must read its file before it does anything.
    A parameter of the command's own hides the flag of the same name, and that field is left unset.
    """
    parameters = inspect.signature(command, eval_str=True).parameters
    (target,) = (name for name, parameter in parameters.items() if parameter.annotation is ReadOptions)
    own = [each.replace(kind=each.KEYWORD_ONLY) for name, each in parameters.items() if name != target]
    fields = [name for name in ReadOptions.model_fields if name not in parameters]

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: value for name in fields if (value := arguments.pop(name)) is not None}
        try:
            options = ReadOptions.parse(given)
        except Refusal as refusal:
            raise Refusal(refusal.code, refusal.reason, _flag(refusal.field)) from None

        def run_with(answers: list[Answer]) -> None:
            command(**arguments, **{target: reduce(ReadOptions.answered, answers, options)})

        with telling(only_warnings=True):
            answers, signature = asking(run_with)
        if answers:
            offer_to_save(reduce(ReadOptions.answered, answers, options), signature)

    signature = inspect.Signature(own + [_parameter(name) for name in fields])
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {name: each.annotation for name, each in signature.parameters.items()}
    return run
