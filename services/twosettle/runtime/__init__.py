"""The store, the outbox, the clock and the two runners: all that stands between a handler and the world."""
