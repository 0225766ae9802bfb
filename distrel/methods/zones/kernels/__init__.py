"""The compiled loops of the search over zones."""
