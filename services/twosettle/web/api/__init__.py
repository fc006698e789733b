"""The HTTP API: a route for each operation and query, the event stream, and the probes."""
