"""Copies a store, and brings Kafka into line with one that was restored."""
