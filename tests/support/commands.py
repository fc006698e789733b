"""Runs commands as a user does, free of this shell's TWOSETTLE_* settings."""

import os
import subprocess
import sys


def plain_environment():
    return {name: value for name, value in os.environ.items() if not name.startswith("TWOSETTLE_")}


def run(*command, environment=None, status=0, stdout=subprocess.PIPE, **options):
    """Standard output, or standard error where a failure is expected."""
    done = subprocess.run(
        list(map(str, command)),
        env=environment or plain_environment(),
        stdout=stdout,
        stderr=subprocess.PIPE,
        **options,
    )
    out, errors = ((text or b"").decode(errors="replace") for text in (done.stdout, done.stderr))
    assert done.returncode == status, f"{command}\n{out[-3000:]}\n{errors[-3000:]}"
    return errors if status else out


def twosettle(*arguments, **options):
    return run(sys.executable, "-m", "twosettle", *arguments, **options)
