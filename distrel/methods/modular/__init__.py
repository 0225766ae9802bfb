"""Shogan's block-modular decomposition (1978)."""
