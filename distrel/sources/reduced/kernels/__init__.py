"""Grows pockets, rates them as cuts, and draws and weighs states."""
