"""Splits intervals under a DC flow."""
