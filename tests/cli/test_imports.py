"""A command that calls a server starts quickly, because of what it does not import."""

import json
import shlex
import socket
import sys

import typer

from tests.cli.test_help import leaves
from tests.support.commands import run, twosettle
from twosettle.cli import COMMANDS, build_app

HEAVY = {"numpy", "scipy", "sqlalchemy", "fastapi", "kafka", "aiokafka", "jinja2"}
SCRIPT = """
import json, sys
from contextlib import suppress
from twosettle.cli import main

loaded = {}
for line in json.loads(sys.argv[1]):
    before, sys.argv = set(sys.modules), ["twosettle", *line]
    with suppress(SystemExit):
        main()
    loaded[" ".join(line)] = list(set(sys.modules) - before)
print(json.dumps(loaded))
"""


def examples(*, reading_files):
    for words, command in leaves(typer.main.get_command(build_app())):
        flags = {each.name for each in command.params}
        is_of_files = "profile" in flags or words[0] == "profile"
        if "url" in flags and is_of_files == reading_files and words[0] not in ("demo", "replay"):
            for example in COMMANDS[words[0]].examples:
                line = [words[0], *shlex.split(example.partition(" > ")[0])]
                if tuple(line[: len(words)]) == words:
                    yield line


def offenders(lines, unwanted, folder):
    """Each command is run as far as a port of ours that takes no connection."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        lines = [[*line, "--url", f"http://127.0.0.1:{closed.getsockname()[1]}"] for line in lines]
        printed = run(sys.executable, "-c", SCRIPT, json.dumps(lines), cwd=folder)
    loaded = json.loads(printed.splitlines()[-1])
    assert any("twosettle.core.remote" in modules for modules in loaded.values())
    return {line: found for line, modules in loaded.items() if (found := unwanted.intersection(modules))}


def test_a_command_that_calls_a_server_loads_no_solver_store_or_file_reader(tmp_path):
    lines = list(examples(reading_files=False))
    assert len(lines) > 50
    assert offenders(lines, HEAVY | {"twosettle.formats"}, tmp_path) == {}


def test_a_command_that_sends_a_file_loads_no_solver_or_store(tmp_path):
    assert offenders(list(examples(reading_files=True)), HEAVY - {"numpy"}, tmp_path) == {}


def test_a_command_that_opens_the_store_loads_no_server_solver_or_second_command_line(tmp_path):
    twosettle("init", "--data-dir", tmp_path, cwd=tmp_path)
    line = ["ledger", "balances", "--data-dir", str(tmp_path)]
    (loaded,) = json.loads(run(sys.executable, "-c", SCRIPT, json.dumps([line])).splitlines()[-1]).values()
    assert "twosettle.operations.ledger" in loaded
    assert not (HEAVY - {"numpy", "sqlalchemy"} | {"alembic", "numba", "rich"}).intersection(loaded)
    assert "twosettle.formats.readers" not in loaded
