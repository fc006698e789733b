from tests.support.servers import cluster, kafka, postgres, shared_cluster  # noqa: F401
