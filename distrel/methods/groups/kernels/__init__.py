"""The compiled loops of the method of groups."""
