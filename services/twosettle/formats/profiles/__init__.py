"""Providers' layouts as data: a TOML file each, which says how to recognise it and what reads it."""
