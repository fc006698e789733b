import pytest
from typer.testing import CliRunner

from tests.support.servers import postgres  # noqa: F401
from twosettle.cli import build_app


@pytest.fixture
def command(desk, tmp_path):
    """Runs a command on the desk's store, and gives its output."""

    def run(*words):
        arguments = [*words, "--data-dir", str(tmp_path / "market")]
        result = CliRunner().invoke(build_app(words[0]), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run
