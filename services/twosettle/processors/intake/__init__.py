"""Checks bids and forecasts, answers each with a receipt, and seals the book at the gate."""
