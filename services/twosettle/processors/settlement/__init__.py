"""Joins each award with its realisations, and works out the real-time payments."""
