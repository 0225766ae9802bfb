"""Judges single states under a DC power flow."""
