"""Common outages that are too many for a case each."""
