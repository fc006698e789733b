"""Sells one history of output in several ways, to the same buyers, and compares them. It needs no store."""
