"""The ways in over HTTP: the API, the console, and what both use."""
