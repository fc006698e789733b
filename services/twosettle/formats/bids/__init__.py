"""Reads bids from tables, JSON, reserve bid documents and the lists that market operators publish."""
