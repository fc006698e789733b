"""Drives a history of forecasts and output, real or synthetic, through a market."""
