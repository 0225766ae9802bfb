"""Adequacy under a DC power flow. See docs/dc.md."""
