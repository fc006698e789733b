"""The six processors, and the wiring that joins them to a store and a runner."""
