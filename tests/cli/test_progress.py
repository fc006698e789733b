"""What a terminal is shown while a command works, and that a pipe is shown nothing."""

import io
import sys

import pytest

from tests.cli.test_asking import at_terminal
from tests.support.commands import plain_environment
from tests.support.market import eventually
from twosettle.cli import progress
from twosettle.operations import local


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def attach_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")

    def attach():
        monkeypatch.setattr(sys, "stderr", screen := Terminal())
        return screen

    return attach


def test_counted_work_is_shown_to_a_terminal_only_and_never_among_the_results(sh, tmp_path):
    sh("demo --data-dir demo")
    assert sh.errors == ""
    for line, shown in (("audit", ("Auctions checked", "24/24")), ("ledger export", ("Entries",))):
        piped = sh(f"{line} --data-dir demo")
        assert sh.errors == ""
        environment = plain_environment() | {"TERM": "xterm"}
        with_few = f"{line} --data-dir demo" + (" --participant buyer-1" if "export" in line else "")
        status, output, screen = at_terminal(with_few, [], tmp_path, environment)
        assert status == 0 and all(words in screen for words in shown)
        assert output and set(output.splitlines()) <= set(piped.splitlines())


def test_any_slow_request_is_shown_and_a_quick_one_is_not(sh, attach_terminal, monkeypatch):
    sh("init")
    screen, answer = attach_terminal(), local.answer_at_once
    monkeypatch.setattr(progress, "QUIET_SECONDS", 60)
    quick = sh("ledger verify")
    assert screen.getvalue() == ""

    def answer_once_shown(*call):
        eventually(lambda: "Waiting for the market" in screen.getvalue())
        return answer(*call)

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(local, "answer_at_once", answer_once_shown)
    assert sh("ledger verify") == quick


def test_only_the_outermost_work_is_shown_and_its_words_are_not_markup(attach_terminal, monkeypatch):
    screen = attach_terminal()
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.working("Clearing [/a].json"), progress.working("Inner"), progress.progress_bar() as bar:
        bar.add_task("Inner")
        eventually(lambda: "Clearing [/a].json" in screen.getvalue())
    assert "Inner" not in screen.getvalue()
