"""Draws a history of outages, and walks it."""
