"""Runs an operation. A preview is the operation itself, rolled back."""

from contextlib import ExitStack, suppress
from typing import TypeVar

from pydantic_core import to_json

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.operations.executor.definitions import Operation
from twosettle.operations.executor.outcome import Outcome, Result
from twosettle.operations.executor.repeats import Repeats
from twosettle.operations.executor.work import Work
from twosettle.processors.wiring import Platform
from twosettle.registry.actions import log_action
from twosettle.registry.keys import Key
from twosettle.runtime.step import emit

RequestT = TypeVar("RequestT", bound=Model)
AnswerT = TypeVar("AnswerT")


class _RollBack(Exception):
    pass


def _order(operation: Operation[RequestT, AnswerT], request: RequestT) -> bytes:
    return to_json([operation.name, request.model_dump(exclude_unset=True)], bytes_mode="base64")


def _run(work: Work, operation: Operation[RequestT, AnswerT], request: RequestT) -> Result[AnswerT]:
    answer = operation.function(work, request)
    return Result(answer, work.outcome().with_digest(operation.name, work.grounds))


def preview(
    platform: Platform, key: Key, operation: Operation[RequestT, AnswerT], request: RequestT
) -> Result[AnswerT]:
    """Answers or refuses as `perform` would, and changes nothing."""
    key = operation.ordering(key)
    with suppress(_RollBack), ExitStack() as held:
        result = _run(Work(platform, key, True, held), operation, request)
        raise _RollBack
    return result


def _commit(
    platform: Platform,
    key: Key,
    operation: Operation[RequestT, AnswerT],
    request: RequestT,
    expect: str | None,
    repeats: Repeats | None,
) -> Result[AnswerT]:
    with ExitStack() as held:
        work = Work(platform, key, False, held)
        result = _run(work, operation, request)
        result.outcome.require(expect)
        if repeats:
            answer = operation.answer.dump_json(result.answer).decode()
            repeats.keep(work.tx, f"{result.outcome.model_dump_json()}\n{answer}")
        if work.steps and work.is_logged:
            detail = work.log_detail or request.model_dump(exclude_unset=True, exclude_none=True)
            actor = f"{key.own.holder} for {key.holder}" if key.acting_from else key.holder
            log_action(work.tx, actor, operation.name, detail, work.steps, work.differences)
        emit(platform.transport, work.tx, work.events)
        if work.records:
            platform.transport.stage(work.tx, work.records)
    platform.transport.flush()
    return result


def _earlier_result(
    platform: Platform, operation: Operation[RequestT, AnswerT], repeats: Repeats | None
) -> Result[AnswerT] | None:
    if repeats is None:
        return None
    with platform.store.read() as tx:
        if (kept := repeats.earlier_answer(tx)) is None:
            return None
    outcome, _, answer = kept.partition("\n")
    repeated = Outcome.model_validate_json(outcome).model_copy(update={"repeated": True})
    return Result(operation.answer.validate_json(answer), repeated)


def perform(
    platform: Platform,
    key: Key,
    operation: Operation[RequestT, AnswerT],
    request: RequestT,
    *,
    expect: str | None = None,
    request_id: str | None = None,
) -> Result[AnswerT]:
    """Does the operation. The change, its line in the log and its events commit together.

    With `expect`, a preview's digest, it does exactly what that preview showed or is refused.
    With `request_id`, a later copy of the request gets the first answer and does nothing.
    """
    key = operation.ordering(key)
    repeats = Repeats(key, request_id, _order(operation, request)) if request_id else None
    if earlier := _earlier_result(platform, operation, repeats):
        return earlier
    try:
        return _commit(platform, key, operation, request, expect, repeats)
    except Refusal:
        # A copy that ran at the same time, as after a double click, may be the very cause.
        if earlier := _earlier_result(platform, operation, repeats):
            return earlier
        raise
