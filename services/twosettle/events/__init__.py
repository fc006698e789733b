"""The pydantic model of every message on every topic."""
