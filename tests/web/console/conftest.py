from contextlib import closing
from pathlib import Path

import pytest

from tests.support.browser import chromium  # noqa: F401
from tests.support.cases import ONE_CASE_A_MECHANISM, play_case
from tests.support.market import FakeClock, embedded_desk
from tests.web.console.support import Site, busy_day


@pytest.fixture
def site(desk):
    with closing(Site(desk)) as site:
        yield site


@pytest.fixture
def busy(site, clock):
    site.auctions = busy_day(site, clock)
    return site


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """As `busy`, for tests that change nothing."""
    clock = FakeClock()
    with embedded_desk(tmp_path_factory.mktemp("console"), clock) as desk, closing(Site(desk)) as site:
        site.auctions = busy_day(site, clock)
        yield site


@pytest.fixture(scope="session")
def cases(tmp_path_factory):
    """A settled market for each mechanism. Every participant's id starts with the name of its case."""
    with embedded_desk(tmp_path_factory.mktemp("cases")) as desk, closing(Site(desk)) as site:
        site.auctions = {name: play_case(desk, name, f"{Path(name).name}.") for name in ONE_CASE_A_MECHANISM}
        yield site
