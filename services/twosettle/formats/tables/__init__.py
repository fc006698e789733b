"""Reads tables in two steps: `layout.py` works out what each column is, and `applying.py` reads by that."""
