"""Keeps every version of every reading, and adds the current ones up to periods."""
