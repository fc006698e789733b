"""What `twosettle rewind` does to the broker. The whole restore is in test_compose.py."""

from contextlib import closing

import pytest

from tests.support.cluster import Cluster
from tests.support.market import Desk
from twosettle.cli.backup import rewind_platform as rewind
from twosettle.errors import Refusal
from twosettle.operations.local import in_process
from twosettle.processors.wiring import open_platform
from twosettle.settings import Settings

pytestmark = pytest.mark.e2e


@pytest.fixture
def stopped(kafka, postgres, tmp_path, clock):
    """A cluster with no worker, and an operator at its store."""
    with Cluster(kafka, postgres, tmp_path, partitions=1) as cluster:
        platform = open_platform(Settings(database_url=cluster.database_url, broker=cluster.settings), clock)
        with closing(platform), in_process(platform) as remote:
            yield cluster, Desk(remote, platform)


def test_only_what_senders_wrote_is_kept_and_due_days_are_opened(stopped, clock):
    cluster, desk = stopped
    with pytest.raises(Refusal, match="restore it first"):
        rewind(desk.platform)
    desk.wind_market(calendar={"timezone": "UTC"})
    opened = len(desk.remote.get("/auctions")["auctions"])
    for topic in ("bids", "readings", "payments", "books"):
        cluster.send("operator", {"id": topic}, topic)
    clock.advance(days=10)
    for _ in range(2):
        rewind(desk.platform)
        assert len(desk.remote.get("/auctions", limit=1000)["auctions"]) == opened + 10 * 24
        assert cluster.events("bids") + cluster.events("readings") == [{"id": "bids"}, {"id": "readings"}]
        assert cluster.events("payments") + cluster.events("books") == []
        assert sum(len(each.get("periods", ())) for each in cluster.events("operations")) == opened + 10 * 24
