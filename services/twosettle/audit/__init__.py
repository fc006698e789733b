"""Read-only checks of the store: is it what was signed, and are its payments right?"""
