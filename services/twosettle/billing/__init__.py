"""Statements: an account's entries for a billing period, in the currency's minor unit, never changed."""
