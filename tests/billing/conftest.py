from contextlib import closing

import pytest
from typer.testing import CliRunner

from tests.support.browser import chromium  # noqa: F401
from tests.support.market import Desk
from tests.support.servers import postgres  # noqa: F401
from twosettle.cli import build_app
from twosettle.operations.local import in_process
from twosettle.processors.wiring import open_platform
from twosettle.settings import Settings


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.e2e)])
def any_desk(request, clock):
    if request.param == "sqlite":
        yield request.getfixturevalue("desk")
        return
    url = request.getfixturevalue("postgres").new_database()
    with (
        closing(open_platform(Settings(database_url=url), clock)) as platform,
        in_process(platform) as remote,
    ):
        yield Desk(remote, platform)


@pytest.fixture
def command(desk, tmp_path):
    """Runs a command on the desk's store, and gives its output."""

    def run(*words):
        arguments = [*words, "--data-dir", str(tmp_path / "market")]
        result = CliRunner().invoke(build_app(words[0]), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout if "--json" in words or "--format" in words else result.output

    return run
