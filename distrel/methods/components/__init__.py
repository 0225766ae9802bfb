"""Whole states of the user's own units and links, listed or drawn: who is short, why, and how two systems differ."""
