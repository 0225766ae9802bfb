"""Jarvis and Shier's enumeration of single states (1994)."""
