"""Judges single states by a maximum flow."""
