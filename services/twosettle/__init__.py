"""A two-settlement market platform for power that nobody can promise."""
