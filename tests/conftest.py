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
