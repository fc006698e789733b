"""At a real terminal, a command asks what a file leaves open, and can save the answers for its header."""

import json
import os
import pty
import select
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.commands import plain_environment, twosettle

FILE = "Zeit;Park A;Böe\n01/02/2025 00:00;4;9\n01/02/2025 00:15;8;9\n"
ANSWERS = [
    ("Which holds the readings?", "7"),
    ("Choose one or several:", "1"),
    ("What comes first?", "day-first"),
    ("Which zone", "Europe/Berln"),
    ("is not a time zone", "Europe/Berlin"),
    ("What is its unit?", "kW"),
]


@pytest.fixture
def here(tmp_path):
    (tmp_path / "park.csv").write_text(FILE, encoding="utf-8")
    environment = plain_environment() | {"TWOSETTLE_PROFILES": str(tmp_path / "profiles")}
    return {"cwd": tmp_path, "environment": environment}


def at_terminal(line, answers, cwd, environment):
    """Types each answer once its words and a prompt are shown. Returns the status, output and screen."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "twosettle", *line.split()]
    pipes = {"stdin": theirs, "stderr": theirs, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=cwd, env=environment, **pipes) as process:
        os.close(theirs)
        screen, unanswered, waiting = "", "", list(answers)
        # Reading fails once the command has closed its end.
        with suppress(OSError):
            while select.select([ours], [], [], 60)[0]:
                text = os.read(ours, 4096).decode(errors="replace")
                screen, unanswered = screen + text, unanswered + text
                if waiting and waiting[0][0] in unanswered and unanswered.endswith(": "):
                    os.write(ours, waiting.pop(0)[1].encode() + b"\n")
                    unanswered = ""
        os.close(ours)
        assert not waiting, screen
        return process.wait(60), process.stdout.read().decode(), screen


def test_a_providers_file_needs_its_answers_once(here):
    saving = [("name a profile", "aemo"), ("cannot name a profile", "park")]
    status, output, screen = at_terminal("meter read park.csv --json --meter west", ANSWERS + saving, **here)
    readings = [json.loads(line) for line in output.splitlines()]
    assert (status, [each["mwh"] for each in readings]) == (0, [0.001, 0.002])
    assert readings[0]["start"] == "2025-01-31T23:00:00Z"
    assert "--" not in screen.partition("These options read it")[0]
    assert twosettle("meter", "read", "park.csv", "--json", **here) == output.replace("west", "Park A")
    # The answers are about this header's readings, and nothing else.
    assert "--column" in twosettle("price", "read", "park.csv", status=1, **here)
    (here["cwd"] / "park.csv").write_text(FILE.replace("Park A", "Park B"), encoding="utf-8")
    assert "--column" in twosettle("meter", "read", "park.csv", status=1, **here)


def test_a_push_sends_nothing_until_all_is_answered(here):
    here["environment"]["TWOSETTLE_DATA_DIR"] = "market"
    twosettle("participant", "add", "farm", **here)
    twosettle("meter", "add", "west", "--participant", "farm", **here)
    command = "meter push park.csv --meter west"
    assert at_terminal(command, [*ANSWERS[:2], ("What comes first?", "\x04")], **here)[:2] == (1, "")
    status, output, _ = at_terminal(command, [*ANSWERS, ("name a profile", "")], **here)
    assert (status, output) == (0, "Readings: 2 accepted.\n")
    assert not (here["cwd"] / "profiles").exists()


def test_the_market_asks_about_bids_and_a_saved_answer_serves_next_time(here):
    here["environment"]["TWOSETTLE_DATA_DIR"] = "market"
    (here["cwd"] / "bids.csv").write_text("side,volume,price\nbuy,2,40\n")
    for line in (
        "market add spot --mechanism uniform-price --currency EUR",
        "auction open spot --start 2099-01-01T12:00Z --end 2099-01-01T13:00Z",
        "participant add mill",
    ):
        twosettle(*line.split(), **here)
    (here["cwd"] / "mill.key").write_text(twosettle("key", "issue", "mill", **here))
    command = "bid push bids.csv --market spot --key-file mill.key --preview --json"
    status, output, _ = at_terminal(command, [("unit", "kWh"), ("name a profile", "mill")], **here)
    assert (status, json.loads(output)["bid"]["blocks"]) == (0, [{"mwh": 0.002, "price": 40}])
    assert twosettle(*command.split(), **here) == output


def test_a_network_file_is_asked_about_too(here):
    (here["cwd"] / "lines.csv").write_text("from,to,limit,circuits\na,b,5,2\n")
    status, output, _ = at_terminal("network read lines.csv --json", [("'circuits' may change", "1")], **here)
    assert (status, json.loads(output)["lines"]) == (0, 1)
