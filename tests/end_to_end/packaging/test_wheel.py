"""A wheel, installed where the checkout cannot be seen."""

import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.util import find_spec
from pathlib import Path

import httpx
import pytest

from tests.conftest import ROOT
from tests.support.commands import plain_environment, run
from tests.support.containers import free_port, wait_for


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    offline = ["--no-build-isolation"] if find_spec("hatchling") else []
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", *offline, "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def install(wheel, folder):
    """The dependencies are borrowed by a .pth file, which does not follow the editable install's own."""
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-compile", wheel)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(ROOT / "services") not in run(python, "-c", "import sys; print(sys.path)", cwd=folder)
    return folder / "bin" / "twosettle"


def test_the_wheel_holds_every_file_of_the_package(wheel):
    source = ROOT / "services"
    files = (path for path in source.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    with zipfile.ZipFile(wheel) as archive:
        assert {path.relative_to(source) for path in files} - set(map(Path, archive.namelist())) == set()


def test_the_demo_and_the_console_run_outside_the_checkout(wheel, tmp_path):
    command = install(wheel, tmp_path / "venv")
    assert "Trial balance: 0.000000 EUR" in run(command, "demo", cwd=tmp_path)
    port, store = free_port(), tmp_path / "twosettle-demo"
    serve = [command, "serve", "--data-dir", store, "--port", str(port)]
    with (
        subprocess.Popen(serve, env=plain_environment(), cwd=tmp_path) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as browser,
    ):

        def answers():
            assert server.poll() is None
            try:
                return browser.get("/readyz").is_success
            except httpx.ConnectError:
                return False

        try:
            wait_for(answers, "the server")
            browser.post("/sign-in", data={"token": (store / "operator.key").read_text()})
            assert "wind-farm" in browser.get("/ledger").raise_for_status().text
            browser.get("/static/console.css").raise_for_status()
        finally:
            server.terminate()
    assert server.returncode == 0
