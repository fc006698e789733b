import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from pkgutil import iter_modules

import pytest
import typer

from twosettle import cli
from twosettle.cli import COMMANDS, build_app


def leaves(command, words=()):
    inner = getattr(command, "commands", None)
    if inner is None:
        yield words, command
    for name, each in (inner or {}).items():
        yield from leaves(each, (*words, name))


def test_the_catalogue_has_every_command():
    listed = {name for entry in COMMANDS.values() for name in entry.modules}
    for module in iter_modules(cli.__path__):
        source = Path(cli.__path__[0], f"{module.name}.py").read_text()
        assert module.name in listed or not re.search(r"^@\w+\.command\(", source, re.MULTILINE), module.name
    assert typer.main.get_command(build_app()).commands.keys() == COMMANDS.keys()


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_an_example_that_it_accepts(name, sh):
    alone, everything = (dict(leaves(typer.main.get_command(app))) for app in (build_app(name), build_app()))
    own = [words for words in everything if words[0] == name]
    for words in own:
        assert alone[words].help, words
        examples = [
            each for each in COMMANDS[name].examples if tuple(each.split()[: len(words) - 1]) == words[1:]
        ]
        assert examples, words
        given, left, _ = (
            alone[words]
            .make_parser(typer.Context(alone[words]))
            .parse_args(shlex.split(examples[0].partition(" > ")[0])[len(words) - 1 :])
        )
        assert not left
        assert [each.name for each in alone[words].params if each.required and not given.get(each.name)] == []
    shown = sh(f"{' '.join(own[-1])} --help")
    assert f"Example: twosettle {name}" in shown
    assert "<bool>" not in shown


def test_the_version_is_the_packages(sh):
    assert sh("--version") == f"twosettle {version('twosettle')}\n"


@pytest.mark.parametrize(
    ("typed", "offered"), [("res", "results"), ("auction canc", "cancel"), ("results --mar", "--market")]
)
def test_a_shell_is_offered_completions(typed, offered):
    asked = {
        "_TWOSETTLE_COMPLETE": "complete_bash",
        "COMP_WORDS": f"twosettle {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    code = "import sys; from twosettle.cli import main; sys.argv = ['twosettle']; main()"
    assert subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | asked, text=True
    ).split() == [offered]
