"""Every form of the console: drawn from a model's JSON schema, read back, confirmed, and only then sent."""
