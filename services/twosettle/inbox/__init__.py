"""Watches a folder, and hands each file that lands in it to a market."""
