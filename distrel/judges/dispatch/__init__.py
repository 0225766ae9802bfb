"""Judges histories step by step, with their storage."""
