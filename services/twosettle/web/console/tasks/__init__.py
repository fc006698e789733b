"""What operators do. Each task names a route of the API, and gets its form and its checks from that route."""
