"""docker-compose.yml under a project name, an image name and ports of its own."""

import json
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.support import containers
from tests.support.commands import plain_environment, run

PYTHON_IMAGE = os.environ.get("TWOSETTLE_PYTHON_IMAGE") or "python:3.11-slim"


def require_compose():
    containers.require(containers.KAFKA_IMAGE, containers.POSTGRES_IMAGE, PYTHON_IMAGE)
    if (
        not shutil.which("docker")
        or subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    ):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("`docker compose` is not installed")


class Compose:
    """Call it with the arguments of `docker compose`. On exit, all that it made is removed."""

    def __init__(self):
        self.name = f"twosettle-test-{secrets.token_hex(4)}"
        api_port, kafka_port = containers.free_port(), containers.free_port()
        self.url, self.bootstrap = f"http://127.0.0.1:{api_port}", f"127.0.0.1:{kafka_port}"
        self.inbox = Path(tempfile.mkdtemp())
        self.inbox.chmod(0o755)
        self._environment = plain_environment() | {
            "TWOSETTLE_INBOX": str(self.inbox),
            "TWOSETTLE_IMAGE": self.name,
            "TWOSETTLE_PORT": str(api_port),
            "TWOSETTLE_KAFKA_PORT": str(kafka_port),
            "TWOSETTLE_KAFKA_IMAGE": containers.KAFKA_IMAGE,
            "TWOSETTLE_POSTGRES_IMAGE": containers.POSTGRES_IMAGE,
            "TWOSETTLE_PYTHON_IMAGE": PYTHON_IMAGE,
        }

    def __call__(self, *arguments, **options):
        command = ["docker", "compose", "--project-name", self.name, "--env-file", os.devnull, *arguments]
        try:
            return run(*command, environment=self._environment, cwd=ROOT, **options)
        except AssertionError as error:
            if arguments[0] != "logs":
                error.add_note(self("logs", "--tail", "15"))
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self("down", "--volumes", "--timeout", "0")
        shutil.rmtree(self.inbox)
        # Its layers stay, for the next build.
        subprocess.run(["docker", "image", "rm", "--no-prune", self.name], capture_output=True)

    def inspect(self):
        """Each service's container."""
        found = json.loads(run("docker", "inspect", *self("ps", "--all", "--quiet").split()))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}
