"""Runs operations: the roles, the lock, the log, the outbox, previews, confirmations and repeats."""
