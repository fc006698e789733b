"""Settles portfolios. `changes` notes which periods an event concerns, and `periods` settles them."""
