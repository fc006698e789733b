"""The double-entry ledger: both parts of every payment, posted once and never changed."""
