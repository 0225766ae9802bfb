"""Rates cuts, and draws states and histories."""
