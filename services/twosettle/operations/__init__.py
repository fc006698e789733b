"""Everything that a person can order or ask, each written once, in a file for each subject.

The API, the commands and the console are adapters over these definitions. `executor` runs them.
"""
