"""Fixtures for one broker and one database server, shared by the whole session.

A folder's conftest.py imports them: `from tests.support.servers import kafka, postgres`.
pytest makes a fixture anew for each conftest.py that imports it, so the servers are kept here.
"""

from contextlib import ExitStack

import pytest

from tests.support import containers
from tests.support.cluster import Cluster

_running = {}


def _shared(request, kind, image, *arguments):
    if kind not in _running:
        containers.require(image)
        stack = ExitStack()
        _running[kind] = stack.enter_context(kind(*arguments))
        request.config.add_cleanup(stack.close)
    return _running[kind]


@pytest.fixture(scope="session")
def kafka(request):
    # A test's broker lives too briefly to repay the optimising compiler.
    quick_start = {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1"}
    return _shared(request, containers.Kafka, containers.KAFKA_IMAGE, quick_start)


@pytest.fixture(scope="session")
def postgres(request):
    """`postgres.new_database()` gives the URL of an empty database."""
    return _shared(request, containers.Postgres, containers.POSTGRES_IMAGE)


@pytest.fixture(scope="session")
def shared_cluster(request, kafka, postgres, tmp_path_factory):
    if Cluster not in _running:
        stack = ExitStack()
        _running[Cluster] = stack.enter_context(Cluster(kafka, postgres, tmp_path_factory.mktemp("cluster")))
        request.config.add_cleanup(stack.close)
    return _running[Cluster]


@pytest.fixture
def cluster(shared_cluster):
    """One of each process, ready. Tests share its store, so each uses names of its own."""
    shared_cluster.start_all()
    return shared_cluster
