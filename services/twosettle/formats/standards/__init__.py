"""The formats that the industry has defined: one module each."""
