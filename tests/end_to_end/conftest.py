import secrets

import pytest

from tests.support.browser import chromium  # noqa: F401
from tests.support.servers import cluster, kafka, postgres, shared_cluster  # noqa: F401
from tests.support.stall import Stall


@pytest.fixture
def stall(cluster):  # noqa: F811
    """A small market of the test's own in the shared cluster."""
    return Stall(cluster, f"m{secrets.token_hex(3)}")
