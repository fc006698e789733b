"""Studies: history run through the pipeline or without it, and a network's own loads as a case."""
