import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data files. Their licences keep them out of the repository."""
    folder = Path(os.environ.get("TWOSETTLE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data files are absent: set TWOSETTLE_TEST_DATA to their folder")
    return folder


@pytest.fixture
def clock():
    from tests.support.market import FakeClock

    return FakeClock()


@pytest.fixture
def desk(tmp_path, clock):
    """An empty embedded market."""
    from tests.support.market import embedded_desk

    with embedded_desk(tmp_path / "market", clock) as desk:
        yield desk
