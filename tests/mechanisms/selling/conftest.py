import math

import pytest

from twosettle.mechanisms.compiled import Kernel


@pytest.fixture(params=["plain", "compiled"])
def either_path(request, monkeypatch):
    monkeypatch.setattr(Kernel, "plain_steps_left", math.inf if request.param == "plain" else 0)


@pytest.fixture
def compiled(monkeypatch):
    monkeypatch.setattr(Kernel, "plain_steps_left", 0)
