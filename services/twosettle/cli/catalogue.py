"""What `commands.toml` says of each command, and the help that is built from it."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import typer
from typer.core import TyperGroup


class CommandEntry(NamedTuple):
    users: str
    about: str
    modules: list[str]
    examples: list[str]
    """One for each command in the group, less the words `twosettle NAME`."""


COMMANDS = {
    name: CommandEntry(users, **entry)
    for users, listed in tomllib.loads(Path(__file__).with_name("commands.toml").read_text("utf-8")).items()
    for name, entry in listed.items()
}
_GROUPS: dict[str, typer.Typer] = {}


def group(app: typer.Typer, name: str, about: str) -> typer.Typer:
    """Modules that name the same group share it."""
    commands = _GROUPS.setdefault(name, typer.Typer(help=about, no_args_is_help=True))
    app.add_typer(commands, name=name)
    return commands


def group_has(name: str, command: str) -> bool:
    """Among the modules imported so far."""
    known = _GROUPS[name].registered_commands if name in _GROUPS else ()
    return command in {each.name or getattr(each.callback, "__name__", "") for each in known}


def _hide_switch_types(command: Any, context: Any) -> None:
    for parameter in command.get_params(context):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


def _describe(command: Any, words: list[str], context: Any) -> None:
    _hide_switch_types(command, context)
    if inner := getattr(command, "commands", None):
        for name, each in inner.items():
            _describe(each, [*words, name], context)
    own = [each for each in COMMANDS[words[0]].examples if each.split()[: len(words) - 1] == words[1:]]
    if own:
        command.epilog = f"Example: twosettle {words[0]} {own[0]}".rstrip()


class Root(TyperGroup):
    """Lists the commands by who uses them, and gives each its example."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for name in {**COMMANDS, **self.commands} if name in self.commands]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if (command := super().get_command(ctx, cmd_name)) and cmd_name in COMMANDS:
            command.rich_help_panel = COMMANDS[cmd_name].users  # type: ignore[attr-defined]
            _describe(command, [cmd_name], ctx)
        return command

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_switch_types(self, ctx)
        super().format_help(ctx, formatter)
