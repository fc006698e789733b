"""Tells buyers what to take while a period runs, from the plants' live output. It moves no money."""
