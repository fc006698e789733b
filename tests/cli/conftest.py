import json
import shlex
import sys

import pytest

from twosettle import cli


class Shell:
    """Runs `twosettle ...` in this process, in a scratch folder."""

    def __init__(self, monkeypatch, capsys):
        self._monkeypatch, self._capsys = monkeypatch, capsys

    def attempt(self, line):
        """The exit status or error message, and standard output."""
        self._monkeypatch.setattr(sys, "argv", ["twosettle", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        output, self.errors = self._capsys.readouterr()
        return stop.value.code, output

    def __call__(self, line):
        status, output = self.attempt(line)
        assert not status, (status, output)
        return output

    def json(self, line):
        return [json.loads(each) for each in self(f"{line} --json").splitlines()]


@pytest.fixture
def sh(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Shell(monkeypatch, capsys)
