"""Clears each sealed book: the award and the day-ahead payments."""
