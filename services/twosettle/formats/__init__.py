"""Reads meter data, prices, forecasts and bids from the files that people really have."""
