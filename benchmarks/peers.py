"""Runs other people's programs as subprocesses. None is a dependency of ours, and ASSUME is AGPL.

The first run installs each in an environment of its own, under the user's cache folder.
"""

import json
import os
import subprocess
import tempfile
import time
import venv
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
VERSIONS = {"assume": "0.6.0", "pypsa": "1.4.0", "pandapower": "3.5.6"}
_PACKAGES = {"assume": "assume-framework"}
PUBLIC_DATA = Path(os.environ.get("TWOSETTLE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def _python(peer: str) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "twosettle" / f"{peer}-{VERSIONS[peer]}"
    python, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():
        print(f"installing {peer} in {folder}", flush=True)
        venv.create(folder, with_pip=True, symlinks=True)
        package = f"{_PACKAGES.get(peer, peer)}=={VERSIONS[peer]}"
        subprocess.run([python, "-m", "pip", "install", "-q", package], check=True)
        installed.touch()
    return python


def peer_answer(peer: str, script: str, task: str, data: object) -> dict[str, Any]:
    """`script`, beside this file, reads `data` as JSON and ends with a line of JSON."""
    command: list[str | Path] = [_python(peer), "-I", Path(__file__).resolve().with_name(script), task]
    # Importing ASSUME starts a log file in the working folder.
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(command, input=json.dumps(data), text=True, cwd=folder)
    answer: dict[str, Any] = json.loads(output.splitlines()[-1])
    return answer


def public_data(name: str) -> Path | None:
    if (PUBLIC_DATA / name).is_dir():
        return PUBLIC_DATA / name
    print(f"skipped: set TWOSETTLE_TEST_DATA to the folder that holds {name}/", flush=True)
    return None


def cpu_timed(work: Callable[[], T], repeats: int) -> tuple[float, T]:
    """The least CPU time of `repeats` runs, in seconds, and the last answer."""
    best = float("inf")
    for _ in range(repeats):
        started = time.process_time()
        answer = work()
        best = min(best, time.process_time() - started)
    return best, answer
