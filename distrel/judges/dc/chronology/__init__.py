"""Walks histories under a DC flow. Many windows go step by step together, so that each call solves many states."""
