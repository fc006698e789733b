"""What every other folder may use: money, limits, the base model, JSON, signing and logs."""
